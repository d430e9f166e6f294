import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import { flatClip } from 'privgrad/clipping';
import train from './task.cjs';

const options = { epsilon: 3, delta: 1e-5, steps: 8, batchSize: 128, plugins: [flatClip()] };
await train(tf, (model, x, y) => fitPrivate(model, x, y, options));

import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import train from './task.cjs';

await train(tf, (model, x, y) =>
  fitPrivate(model, x, y, { epsilon: 3, delta: 1e-5, steps: 8, batchSize: 128 }),
);

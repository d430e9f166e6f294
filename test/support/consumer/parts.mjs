import { flatClip } from '@privgrad/clipping';
import { createTrainer } from '@privgrad/core';
import { poisson } from '@privgrad/samplers';
import * as tf from '@tensorflow/tfjs';
import train from './task.cjs';

const plugins = [poisson({ batchSize: 128 }), flatClip()];
await train(tf, (model, x, y) =>
  createTrainer({ model, plugins, budget: { epsilon: 3, delta: 1e-5 }, steps: 8 }).fit(x, y),
);

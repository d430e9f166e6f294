const { flatClip } = require('@privgrad/clipping');
const { createTrainer } = require('@privgrad/core');
const { poisson } = require('@privgrad/samplers');
const tf = require('@tensorflow/tfjs');

const plugins = [poisson({ batchSize: 128 }), flatClip()];
require('./task.cjs')(tf, (model, x, y) =>
  createTrainer({ model, plugins, budget: { epsilon: 3, delta: 1e-5 }, steps: 8 }).fit(x, y),
);

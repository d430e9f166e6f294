const tf = require('@tensorflow/tfjs');
const { fitPrivate } = require('privgrad');

require('./task.cjs')(tf, (model, x, y) =>
  fitPrivate(model, x, y, { epsilon: 3, delta: 1e-5, steps: 8, batchSize: 128 }),
);

// A CommonJS plugin registers a rule, and an ESM program trains.
import { createRequire } from 'node:module';
import * as tf from '@tensorflow/tfjs';
import { fitPrivate } from 'privgrad';
import train from './task.cjs';

const { registerRule, blocks } = createRequire(import.meta.url)('@privgrad/gradients');

await train(tf, (model, x, y) => {
  registerRule(model.layers[0].constructor, (layer, [rows]) =>
    tf.sigmoid(tf.add(blocks.dense(rows, layer.kernel.read()), layer.bias.read())),
  );
  return fitPrivate(model, x, y, { epsilon: 3, delta: 1e-5, steps: 8, batchSize: 128 });
});

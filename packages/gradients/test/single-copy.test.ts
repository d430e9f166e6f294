// The package evaluated twice from one folder, as after a hot reload or within one bundle.
import * as tf from '@tensorflow/tfjs';
import { expect, it, vi } from 'vitest';

async function evaluateAgain() {
  vi.resetModules();
  return import('../src');
}

function customModel() {
  class Scale extends tf.layers.Layer {
    static className = 'Scale';
    build() {
      this.kernel = this.addWeight('kernel', [2, 2], 'float32', tf.initializers.ones());
    }
    call(x) {
      return tf.matMul([x].flat()[0], this.kernel.read());
    }
  }
  const model = tf.sequential({ layers: [new Scale({ inputShape: [2] })] });
  const addRule = ({ registerRule, blocks }) =>
    registerRule(Scale, (layer, [x]) => blocks.dense(x, layer.kernel.read()));
  return { model, addRule };
}

it('refuses a model whose rule is in the other evaluation, until it is given the rule too', async () => {
  const [first, second] = [await evaluateAgain(), await evaluateAgain()];
  const { model, addRule } = customModel();
  expect(second.checkModel(model).verdict).toBe('slow');
  addRule(first);
  expect(first.checkModel(model).verdict).toBe('fast');
  expect(() => second.checkModel(model)).toThrow(
    /^More than one copy of @privgrad\/gradients[^]*rule for Scale/,
  );
  addRule(second);
  for (const each of [first, second]) expect(each.checkModel(model).verdict).toBe('fast');
});

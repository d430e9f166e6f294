// `checkRule`: the model checks, run strictly on one custom layer, for use in its author's tests.
import { type RowSpec, createObjective } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { inferExampleSpec } from './example-spec';
import { throwIfRefused } from './findings';
import { generator } from './generator';
import { probeModel } from './probe';

/**
 * Checks that a custom layer takes the fast path, and that its outputs and all its gradients agree
 * with its own `call` on one example at a time, to 1 part in 10,000. It throws if not.
 *
 * @param create Makes a new layer. Its weights are randomised, since zeros would hide mistakes.
 * @param inputs The shape and type of one row of each input. The type is `float32` unless set.
 */
export function checkRule(
  create: () => tf.layers.Layer,
  ...inputs: (Pick<RowSpec, 'shape'> & Partial<RowSpec>)[]
): void {
  if (inputs.length === 0) throw new Error('checkRule needs an input, such as { shape: [5, 8] }.');
  const modelInputs = inputs.map(({ shape, dtype }) => tf.input({ shape: [...shape], dtype }));
  // The gradient of a trainable layer in front depends on the tested layer's gradient with respect
  // to its input, so that gets checked too.
  const layerInputs = modelInputs.map((x) =>
    x.dtype === 'float32' ? (tf.layers.prelu().apply(x) as tf.SymbolicTensor) : x,
  );
  const layer = create();
  const outputs = layer.apply(
    layerInputs.length === 1 ? layerInputs[0] : layerInputs,
  ) as tf.SymbolicTensor;
  const model = tf.model({ inputs: modelInputs, outputs });
  try {
    const objective = createObjective(model, { loss: 'meanSquaredError' });
    const next = generator(1);
    for (const variable of objective.variables) {
      const values = variable.dataSync().map((value) => value + 0.4 * next() - 0.2);
      tf.tidy(() => variable.assign(tf.tensor(values, variable.shape)));
    }
    const findings = probeModel(objective, inferExampleSpec(objective), { tolerance: 1e-4 });
    throwIfRefused(findings);
    const faults = [...findings.slow].map(([variable, reason]) => `${variable.name} ${reason}`);
    if (findings.unbatchable) faults.unshift(findings.unbatchable);
    if (faults.length > 0) {
      throw new Error(`The layer "${layer.name}" fails the check: ${faults.join('; ')}.`);
    }
  } finally {
    model.dispose();
  }
}

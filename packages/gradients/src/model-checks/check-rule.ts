import { type RowSpec, createObjective } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { specOf } from './check-model';
import { probe, refuse } from './probe';
import { generator } from './generator';

/**
 * Checks that a custom layer takes the fast path, and that its outputs and all its gradients agree
 * with its own `call` on one example at a time, to 1 part in 10,000. It throws if not.
 *
 * @param create Makes a new layer. Its weights are randomised, since zeros would hide mistakes.
 * @param inputs What one row of each input holds; `float32` unless set.
 */
export function checkRule(
  create: () => tf.layers.Layer,
  ...inputs: (Pick<RowSpec, 'shape'> & Partial<RowSpec>)[]
): void {
  if (inputs.length === 0) throw new Error('checkRule needs an input, such as { shape: [5, 8] }.');
  const sources = inputs.map(({ shape, dtype }) => tf.input({ shape: [...shape], dtype }));
  // A trained layer in front puts the gradient with respect to the input to the test.
  const fed = sources.map((x) =>
    x.dtype === 'float32' ? (tf.layers.prelu().apply(x) as tf.SymbolicTensor) : x,
  );
  const layer = create();
  const outputs = layer.apply(fed.length === 1 ? fed[0] : fed) as tf.SymbolicTensor;
  const model = tf.model({ inputs: sources, outputs });
  try {
    const objective = createObjective(model, { loss: 'meanSquaredError' });
    const next = generator(1);
    for (const variable of objective.variables) {
      const values = variable.dataSync().map((value) => value + 0.4 * next() - 0.2);
      tf.tidy(() => variable.assign(tf.tensor(values, variable.shape)));
    }
    const findings = probe(objective, specOf(objective), { tolerance: 1e-4 });
    refuse(findings);
    const faults = [...findings.slow].map(([variable, reason]) => `${variable.name} ${reason}`);
    if (findings.unbatchable) faults.unshift(findings.unbatchable);
    if (faults.length > 0)
      throw new Error(`The layer "${layer.name}" fails the check: ${faults.join('; ')}.`);
  } finally {
    model.dispose();
  }
}

import * as tf from '@tensorflow/tfjs';

/**
 * Runs `work` with each variable registered under its present name. Optimizers look variables up by
 * name in one table for the whole process. In a resumed run, a name taken from the checkpoint may be
 * registered to an earlier build of the model. `work` is synchronous, so no other model sees the change.
 */
export function withRegistered(variables: readonly tf.Variable[], work: () => void): void {
  const table = tf.engine().registeredVariables;
  const borrowers = variables.filter((variable) => table[variable.name] !== variable);
  const owners = borrowers.map(({ name }): tf.Variable | undefined => table[name]);
  for (const variable of borrowers) table[variable.name] = variable;
  try {
    work();
  } finally {
    borrowers.forEach(({ name }, i) => {
      const owner = owners[i];
      if (owner) table[name] = owner;
      else delete table[name];
    });
  }
}

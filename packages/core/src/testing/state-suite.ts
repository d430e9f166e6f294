import * as tf from '@tensorflow/tfjs';
import type { Snapshot } from '../checkpoint/snapshot';
import { type Harness, demand, train } from './harness';

/** A run that is saved half way and restored into new plugins ends where the unbroken one does. */
export async function stateSuite(harness: Harness): Promise<void> {
  let snapshot: Snapshot | undefined;
  const whole = await train(harness, {
    async afterStep(run, { step }) {
      if (step <= harness.steps / 2 && run.status === 'running') snapshot = await run.snapshot();
    },
  });
  demand(snapshot !== undefined, 'The run is too short to be interrupted. Give it more steps.');
  const resumed = await train(harness, { snapshot });
  demand(
    whole.every((value, i) => Math.abs(value - resumed[i]) <= 1e-6 * (1 + Math.abs(value))),
    'A restored run ended with other weights. save() and restore() must carry all the state.',
  );
}

/** A run leaves no tensor behind. */
export async function memorySuite(harness: Harness): Promise<void> {
  const leakOfRun = async (): Promise<number> => {
    const before = tf.memory().numTensors;
    await train(harness);
    return tf.memory().numTensors - before;
  };
  // TensorFlow.js keeps a few constants from their first use, so only a second leak counts.
  const leaked = (await leakOfRun()) && (await leakOfRun());
  demand(leaked === 0, `A run left ${leaked} tensors behind. Free what you keep in dispose().`);
}

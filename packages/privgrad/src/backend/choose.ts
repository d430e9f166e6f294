import * as tf from '@tensorflow/tfjs';

/** A backend that may or may not work here. */
export interface Candidate {
  /** Its name in TensorFlow.js. */
  readonly name: string;
  /** Registers it. It throws, with the reason, if it cannot be used. */
  load(): void | Promise<void>;
}

/** The backend that was chosen, and why better ones were not. */
export interface Choice {
  readonly name: string;
  readonly passedOver: ReadonlyMap<string, string>;
}

/** Switches to the first candidate that loads and starts. */
export async function useFirst(candidates: readonly Candidate[]): Promise<Choice> {
  const passedOver = new Map<string, string>();
  for (const { name, load } of candidates) {
    try {
      await load();
      if (await tf.setBackend(name)) return { name, passedOver };
      passedOver.set(name, 'it did not start');
    } catch (error) {
      passedOver.set(name, String((error as Error)?.message ?? error).split('\n')[0]);
    }
  }
  const reasons = [...passedOver].map(([name, reason]) => `${name}: ${reason}`);
  throw new Error(`No backend could be started (${reasons.join('; ')}).`);
}

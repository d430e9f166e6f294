import { checkBackend } from '@privgrad/core';
import { silenceSlowBackendAdvice } from '@privgrad/core/ops';
import { completeWasmBackend } from '@privgrad/kernels/wasm';
import * as tf from '@tensorflow/tfjs';

/** A backend that may or may not work here. */
export interface Candidate {
  /** Its name in TensorFlow.js. */
  readonly name: string;
  /** Registers it. It throws, with the reason, if it cannot be used. */
  load(): void | Promise<void>;
}

/** The backend that was chosen, and why better ones were not. */
interface Choice {
  readonly name: string;
  readonly passedOver: ReadonlyMap<Candidate, string>;
}

export const wasm: Candidate = {
  name: 'wasm',
  async load() {
    await import('@tensorflow/tfjs-backend-wasm');
    completeWasmBackend();
  },
};

export const cpu: Candidate = { name: 'cpu', load: () => {} };

function reasonOf(error: unknown): string {
  return String((error as Error)?.message ?? error).split('\n')[0];
}

/** Switches to the first candidate that loads, starts and computes soundly. */
export async function useFirst(candidates: readonly Candidate[]): Promise<Choice> {
  const passedOver = new Map<Candidate, string>();
  const before = tf.getBackend();
  silenceSlowBackendAdvice();
  for (const candidate of candidates) {
    try {
      await candidate.load();
      if (!(await tf.setBackend(candidate.name))) throw new Error('it did not start');
      await checkBackend().catch((error: Error) => Promise.reject(error.cause ?? error));
      return { name: candidate.name, passedOver };
    } catch (error) {
      passedOver.set(candidate, reasonOf(error));
    }
  }
  await tf.setBackend(before ?? cpu.name);
  const reasons = [...passedOver].map(([{ name }, reason]) => `${name}: ${reason}`);
  throw new Error(`No backend could be started (${reasons.join('; ')}).`);
}

/** Readies the backend that the user chose, or refuses it if it would break the clipping bound. */
export async function keepCurrent(): Promise<void> {
  silenceSlowBackendAdvice();
  if (tf.getBackend() === wasm.name) completeWasmBackend();
  await checkBackend();
}

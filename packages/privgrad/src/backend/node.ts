import { registerNativeBackend } from '@privgrad/kernels';
import { completeWasmBackend } from '@privgrad/kernels/wasm';
import * as tf from '@tensorflow/tfjs';
import { type Candidate, useFirst } from './choose';

const native: Candidate = {
  name: 'privgrad',
  load() {
    const result = registerNativeBackend();
    if (!result.ok) throw new Error(result.reason);
  },
};

const wasm: Candidate = {
  name: 'wasm',
  async load() {
    await import('@tensorflow/tfjs-backend-wasm');
    completeWasmBackend();
  },
};

const CANDIDATES: readonly Candidate[] = [native, wasm, { name: 'cpu', load: () => {} }];

// TensorFlow.js does not record whether its backend was chosen or fell to the default. With ours
// registered at import it becomes the default, so that a later `cpu` must be the user's choice.
const cpuIsAChoice = tf.engine().backendName === undefined && registerNativeBackend().ok;
let chosen = false;

async function choose(warn: (message: string) => void): Promise<string> {
  const wanted = process.env.PRIVGRAD_BACKEND;
  const candidates = wanted ? CANDIDATES.filter(({ name }) => name === wanted) : CANDIDATES;
  if (candidates.length === 0) {
    const names = [...new Set(CANDIDATES.map(({ name }) => name))].join(', ');
    throw new Error(`PRIVGRAD_BACKEND is "${wanted}". Unset it, or use one of: ${names}.`);
  }
  const { name, passedOver } = await useFirst(candidates);
  if (!chosen && passedOver.has(native.name)) {
    warn(`privgrad: training on ${name}, which is slower, because ${passedOver.get(native.name)}`);
  }
  chosen = true;
  return name;
}

/**
 * Switches TensorFlow.js to the fastest backend that works here, and gives its name. The environment
 * variable `PRIVGRAD_BACKEND` overrides the choice.
 */
export function useBestBackend(): Promise<string> {
  return choose(console.warn);
}

/** As {@link useBestBackend}, unless the user has chosen a backend. */
export async function useDefaultBackend(
  warn: (message: string) => void = console.warn,
): Promise<void> {
  await tf.ready();
  const current = tf.getBackend();
  const byDefault = current === native.name || (current === 'cpu' && !cpuIsAChoice);
  if (!chosen && byDefault) await choose(warn);
  else if (current === wasm.name) completeWasmBackend();
}

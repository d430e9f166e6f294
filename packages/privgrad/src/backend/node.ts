import { registerNativeBackend } from '@privgrad/kernels';
import * as tf from '@tensorflow/tfjs';
import { type Candidate, cpu, keepCurrent, useFirst, wasm } from './choose';
import { TENSORFLOW, prepareTensorflow, tensorflowOnCpu, tensorflowOnGpu } from './tensorflow';

const native: Candidate = {
  name: 'privgrad',
  load() {
    const result = registerNativeBackend();
    if (!result.ok) throw new Error(result.reason);
  },
};

const CANDIDATES: readonly Candidate[] = [tensorflowOnGpu, native, tensorflowOnCpu, wasm, cpu];

// TensorFlow.js does not record whether its backend was chosen or fell to the default. With ours
// registered at import it becomes the default, so that a later `cpu` must be the user's choice.
const cpuIsAChoice = tf.getBackend() == null && registerNativeBackend({ deferPatches: true }).ok;
let chosen = false;

async function choose(warn: (message: string) => void): Promise<string> {
  const wanted = process.env.PRIVGRAD_BACKEND;
  const candidates = wanted ? CANDIDATES.filter(({ name }) => name === wanted) : CANDIDATES;
  if (candidates.length === 0) {
    const names = [...new Set(CANDIDATES.map(({ name }) => name))].join(', ');
    throw new Error(`PRIVGRAD_BACKEND is "${wanted}". Unset it, or use one of: ${names}.`);
  }
  const { name, passedOver } = await useFirst(candidates);
  if (!chosen && passedOver.has(native)) {
    warn(`privgrad: training on ${name}, which is slower, because ${passedOver.get(native)}`);
  }
  chosen = true;
  return name;
}

/**
 * Switches TensorFlow.js to the fastest backend that works here, and gives its name: `tensorflow` if
 * `@tensorflow/tfjs-node-gpu` has a GPU, else `privgrad`, else `tensorflow` on the CPU, else `wasm`.
 * The environment variable `PRIVGRAD_BACKEND` overrides the choice.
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
  if (current === TENSORFLOW) prepareTensorflow();
  const byDefault = current === native.name || (current === cpu.name && !cpuIsAChoice);
  await (!chosen && byDefault ? choose(warn) : keepCurrent());
}

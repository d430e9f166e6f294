// TensorFlow.js does not record whether a kernel, gradient or method is its own or a user's.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import * as tf from '@tensorflow/tfjs';

const atRegistration = new WeakSet<object>();
let sources: Buffer[] | undefined;

/** The files that define the functions of the running TensorFlow.js; none if it was bundled. */
function readSources(): Buffer[] {
  try {
    const main = createRequire(import.meta.url).resolve('@tensorflow/tfjs');
    const { resolve } = createRequire(main);
    const files = [
      resolve('@tensorflow/tfjs-backend-cpu'),
      resolve('@tensorflow/tfjs-layers'),
      main,
    ];
    const [cpu, layers, all] = files.map((file) => readFileSync(file));
    const areRunning = cpu.includes(String(tf.MathBackendCPU)) && layers.includes(String(tf.model));
    return areRunning ? [cpu, layers, all] : [];
  } catch {
    return [];
  }
}

/** Notes what is in place when the backend is registered, for {@link isStock} to fall back on. */
export function rememberStock(functions: readonly (object | undefined)[]): void {
  for (const each of functions) if (each) atRegistration.add(each);
}

/**
 * Whether a function is TensorFlow.js's own, which is so if its text is in that library's files. In
 * a bundle there are no such files, and a function counts as stock if it was there at registration.
 */
export function isStock(candidate: object): boolean {
  sources ??= readSources();
  if (sources.length === 0) return atRegistration.has(candidate);
  const text = Function.prototype.toString.call(candidate);
  return sources.some((source) => source.includes(text));
}

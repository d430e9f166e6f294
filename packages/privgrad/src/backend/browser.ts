import * as tf from '@tensorflow/tfjs';
import { type Candidate, cpu, keepCurrent, useFirst, wasm } from './choose';

const webgpu: Candidate = {
  name: 'webgpu',
  load() {
    // The page imports this optional package itself: a bundler would fail on ours if it is missing.
    if (!tf.findBackendFactory('webgpu')) throw new Error('it is not loaded');
  },
};

const hasWebGl = (): boolean => !!tf.findBackendFactory('webgl') && tf.env().getBool('HAS_WEBGL');

const webgl: Candidate = {
  name: 'webgl',
  load() {
    if (!hasWebGl()) throw new Error('this browser has no WebGL');
  },
};

let chosen = false;

async function choose(warn: (message: string) => void): Promise<string> {
  const { name, passedOver } = await useFirst([webgpu, webgl, wasm, cpu]);
  if (!chosen && passedOver.has(wasm)) {
    warn(
      `privgrad: training on ${name}, which is much slower, because wasm failed ` +
        `(${passedOver.get(wasm)}); serve its files and name them with setWasmPaths`,
    );
  }
  chosen = true;
  return name;
}

/**
 * Switches TensorFlow.js to the first backend that works here, and gives its name: `webgpu` if the
 * page has imported `@tensorflow/tfjs-backend-webgpu`, else `webgl`, else `wasm`, else `cpu`.
 */
export function useBestBackend(): Promise<string> {
  return choose(console.warn);
}

/** As {@link useBestBackend}, if TensorFlow.js has fallen back on `cpu` for want of WebGL. */
export async function useDefaultBackend(
  warn: (message: string) => void = console.warn,
): Promise<void> {
  await tf.ready();
  const byDefault = tf.getBackend() === cpu.name && !hasWebGl();
  await (!chosen && byDefault ? choose(warn) : keepCurrent());
}

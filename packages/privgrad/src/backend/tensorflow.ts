// The optional peers @tensorflow/tfjs-node and tfjs-node-gpu. Both register the backend `tensorflow`.
import { createRequire } from 'node:module';
import { convertSharedCasts } from '@privgrad/kernels';
import * as tf from '@tensorflow/tfjs';
import { restoreRemovedUtilities } from '../patches/node-util';
import type { Candidate } from './choose';

export const TENSORFLOW = 'tensorflow';

/** Makes the patches that the bindings need, once they are loaded. */
export function prepareTensorflow(): void {
  restoreRemovedUtilities();
  convertSharedCasts(TENSORFLOW);
}

/** A package that threw while loading is not run twice: it would register its kernels again. */
const failures = new Map<string, unknown>();

function load(peer: string): void {
  // Two copies of libtensorflow cannot share a process, and either package can run on the CPU.
  if (tf.findBackendFactory(TENSORFLOW)) return prepareTensorflow();
  if (failures.has(peer)) throw failures.get(peer);
  // Unlike `import()`, this is not followed by bundlers, which would fail on a missing peer.
  const requirePeer = createRequire(import.meta.url);
  try {
    requirePeer.resolve(peer);
  } catch {
    throw new Error(`${peer} is not installed`);
  }
  restoreRemovedUtilities();
  // Recent NVIDIA cards otherwise multiply with 10 bits of precision, too few for the clipping bound.
  process.env.NVIDIA_TF32_OVERRIDE ??= '0';
  try {
    requirePeer(peer);
  } catch (error) {
    failures.set(peer, error);
    throw error;
  }
  prepareTensorflow();
}

export const tensorflowOnGpu: Candidate = {
  name: TENSORFLOW,
  load() {
    load('@tensorflow/tfjs-node-gpu');
    const backend = tf.findBackend(TENSORFLOW) as { isUsingGpuDevice?: boolean } | null;
    if (!backend?.isUsingGpuDevice) throw new Error('it has no GPU');
  },
};

export const tensorflowOnCpu: Candidate = {
  name: TENSORFLOW,
  load: () => load('@tensorflow/tfjs-node'),
};

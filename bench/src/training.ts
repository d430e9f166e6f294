import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { CASES } from './cases';
import { type Contender, startContender } from './contender';
import { median } from './median';
import type { Row } from './row';

/** A slow case takes two steps a round, and the size of a Poisson batch of 32 varies by a fifth. */
const ROUNDS = 20;
const ROUND_SECONDS = 0.4;
/** Lets the last contender's threads stop spinning. */
const PAUSE_MS = 60;
/** Keeps freed blocks in the process, which spares PyTorch its page faults. */
const WARM_ALLOCATOR = {
  MALLOC_MMAP_THRESHOLD_: String(2 ** 32),
  MALLOC_TRIM_THRESHOLD_: String(2 ** 34),
  MALLOC_TOP_PAD_: String(2 ** 26),
};

const path = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));

/** Each contender's name, and how to start it. */
function entrants(name: string, python?: string): [string, () => Promise<Contender>][] {
  const { oursOnly, inJax, plugins } = CASES[name];
  const ours =
    (mode: string, env?: Record<string, string>, of = name) =>
    () =>
      startContender(process.execPath, [...process.execArgv, path('worker.ts'), of, mode], env);
  const peer =
    (script: string, ...args: string[]) =>
    () =>
      startContender(python!, [path(`../peers/${script}`), name, ...args], WARM_ALLOCATOR);
  const compared = !oursOnly && python;
  return Object.entries({
    private: ours('private'),
    plain: ours('plain'),
    flat: plugins && oursOnly ? ours('private', {}, name.split('-')[0]) : undefined,
    avx2: oursOnly ? undefined : ours('private', { PRIVGRAD_SIMD: 'avx2' }),
    oneThread: oursOnly ? undefined : ours('private', { PRIVGRAD_THREADS: '1' }),
    peer: compared ? peer('training.py', 'peer') : undefined,
    peerPlain: compared ? peer('training.py', 'peerPlain') : undefined,
    jax: compared && inJax ? peer('training_jax.py') : undefined,
  }).flatMap(([key, start]) => (start ? [[key, start] as [string, typeof start]] : []));
}

/** Times one case: every contender in turn, round after round, so that all meet the same machine. */
export async function trainingBench(name: string, python?: string): Promise<Row> {
  const contenders = new Map<string, Contender>();
  try {
    for (const [key, start] of entrants(name, python)) contenders.set(key, await start());
    const times = new Map([...contenders.keys()].map((key) => [key, [] as number[]]));
    const details: Record<string, number> = {};
    for (let round = 0; round < ROUNDS; round++) {
      for (const [key, contender] of contenders) {
        await sleep(PAUSE_MS);
        const result = await contender.round(ROUND_SECONDS);
        times.get(key)!.push(...result.times);
        details[`${key}PeakMb`] = result.peakMb;
      }
    }
    for (const [key, { tensorMb }] of contenders) {
      details[`${key}Ms`] = median(times.get(key)!);
      if (tensorMb !== undefined) details[`${key}TensorMb`] = tensorMb;
    }
    const { privateMs, plainMs, peerMs = null } = details;
    const note = ['private', 'peer', 'jax']
      .flatMap((key) => contenders.get(key)?.label ?? [])
      .join('; ');
    const { multiplyAdds, batchSize = 256, oursOnly } = CASES[name];
    if (multiplyAdds && !oursOnly) details.gflops = (2e-6 * multiplyAdds * batchSize) / privateMs;
    return { name, ...details, privateMs, plainMs, peerMs, note };
  } finally {
    for (const contender of contenders.values()) contender.stop();
  }
}

import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { CASES } from './cases';
import { type Contender, startContender } from './contender';
import type { Row } from './row';

const ROUNDS = 7;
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
const median = (values: readonly number[]): number =>
  values.toSorted((a, b) => a - b)[values.length >> 1];

/** Times one case: every contender in turn, round after round, so that all meet the same machine. */
export async function trainingBench(name: string, python?: string): Promise<Row> {
  const contenders = new Map<string, Contender>();
  try {
    for (const mode of ['private', 'plain']) {
      const args = [...process.execArgv, path('worker.ts'), name, mode];
      contenders.set(mode, await startContender(process.execPath, args));
    }
    if (python && !CASES[name].oursOnly) {
      for (const mode of ['peer', 'peerPlain']) {
        const args = [path('../peers/training.py'), name, mode];
        contenders.set(mode, await startContender(python, args, WARM_ALLOCATOR));
      }
    }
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
    const note = ['private', 'peer'].flatMap((key) => contenders.get(key)?.label ?? []).join('; ');
    return { name, ...details, privateMs, plainMs, peerMs, note };
  } finally {
    for (const contender of contenders.values()) contender.stop();
  }
}

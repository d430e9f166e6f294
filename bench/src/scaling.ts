import { fileURLToPath } from 'node:url';
import { type Contender, startContender } from './contender';
import { median } from './median';
import type { Row } from './row';

const WORKER = [...process.execArgv, fileURLToPath(new URL('worker.ts', import.meta.url))];
const ROUNDS = 5;
const ROUND_SECONDS = 0.4;
const LONG_RUN = 10_000;

/** Each is a row's name, then a case, a batch size and a number of rows. */
type Variant = readonly [name: string, of: string, batchSize: number, rows: number];

const PAIRS: readonly (readonly Variant[])[] = [
  [
    ['cnn, batch 256', 'cnn', 256, 32_768],
    ['cnn, batch 16,384', 'cnn', 16_384, 32_768],
  ],
  [
    ['mlp, 8,192 rows', 'mlp', 256, 8192],
    ['mlp, 81,920 rows', 'mlp', 256, 81_920],
  ],
  [
    ['deep, flat', 'deep', 256, 1024],
    ['deep, layer-wise', 'deep-layerwise', 256, 1024],
  ],
];

const start = ([, of, batchSize, rows]: Variant): Promise<Contender> =>
  startContender(process.execPath, [...WORKER, of, 'private', `${batchSize}`, `${rows}`]);

const rowOf = (
  name: string,
  times: readonly number[],
  details: Record<string, number | undefined>,
): Row => ({
  name,
  privateMs: median(times),
  plainMs: null,
  peerMs: null,
  ...details,
});

async function inTurns(variants: readonly Variant[]): Promise<Row[]> {
  const contenders: Contender[] = [];
  try {
    for (const variant of variants) contenders.push(await start(variant));
    const [times, peaks] = [variants.map((): number[] => []), variants.map(() => 0)];
    for (let round = 0; round < ROUNDS; round++) {
      for (const [i, contender] of contenders.entries()) {
        const result = await contender.round(ROUND_SECONDS);
        times[i].push(...result.times);
        peaks[i] = result.peakMb;
      }
    }
    return variants.map(([name], i) =>
      rowOf(name, times[i], { privateTensorMb: contenders[i].tensorMb, privatePeakMb: peaks[i] }),
    );
  } finally {
    for (const contender of contenders) contender.stop();
  }
}

async function longRun(): Promise<Row[]> {
  const contender = await start(['', 'cnn', 256, 8192]);
  try {
    const rounds = [await contender.round(2)];
    for (let steps = 0; steps < LONG_RUN; steps += rounds.at(-1)!.times.length) {
      rounds.push(await contender.round(2));
    }
    return Object.entries({
      'cnn, at first': rounds[0],
      'cnn, 10,000 steps on': rounds.at(-1)!,
    }).map(([name, { times, peakMb }]) => rowOf(name, times, { privatePeakMb: peakMb }));
  } finally {
    contender.stop();
  }
}

/** How time and memory follow the batch, the data, the grouping of the clip and the run's length. */
export async function scalingBench(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const pair of PAIRS) rows.push(...(await inTurns(pair)));
  return [...rows, ...(await longRun())];
}

import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { epsilonFor, noiseMultiplierFor, type Segment } from '@privgrad/accounting';

const PEER = fileURLToPath(new URL('../peers/accounting.py', import.meta.url));
const RUN = { samplingRate: 256 / 60_000, steps: 14_062 };
const DELTA = 1e-5;

interface Case {
  readonly name: string;
  readonly query: { segments: Segment[]; delta: number } | Parameters<typeof noiseMultiplierFor>[0];
  readonly runs: number;
  readonly peerRuns: number;
}

interface Timing {
  readonly ms: number;
  readonly value: number;
}

/** The same run, with σ falling geometrically from 1.5 to 0.8 in 1,000 stages. */
function schedule(): Segment[] {
  const stepsBefore = (stage: number): number => Math.round((stage * RUN.steps) / 1000);
  return Array.from({ length: 1000 }, (_, stage) => ({
    noiseMultiplier: 1.5 * (0.8 / 1.5) ** (stage / 999),
    samplingRate: RUN.samplingRate,
    steps: stepsBefore(stage + 1) - stepsBefore(stage),
  }));
}

function timeOurs({ query, runs }: Case): Timing {
  const solve = (): number => ('segments' in query ? epsilonFor(query) : noiseMultiplierFor(query));
  // The accountant keeps no results, so every run does all the work.
  const value = solve();
  const times = Array.from({ length: runs }, () => {
    const start = performance.now();
    solve();
    return performance.now() - start;
  });
  return { ms: times.sort((a, b) => a - b)[runs >> 1], value };
}

function timePeer({ query, peerRuns }: Case, python: string): Timing {
  const input = JSON.stringify({ query, runs: peerRuns });
  return JSON.parse(execFileSync(python, [PEER], { input, encoding: 'utf8' })) as Timing;
}

/** Times one ε, a calibration and a schedule, beside dp_accounting if `python` has it. */
export async function accountingBench(
  python: string | undefined,
): Promise<
  { name: string; privateMs: number; plainMs: null; peerMs: number | null; note?: string }[]
> {
  const constant = [{ ...RUN, noiseMultiplier: 1.1 }];
  const cases: Case[] = [
    {
      name: 'accounting-epsilon',
      query: { segments: constant, delta: DELTA },
      runs: 15,
      peerRuns: 7,
    },
    {
      name: 'accounting-calibration',
      query: { ...RUN, epsilon: 3, delta: DELTA },
      runs: 5,
      peerRuns: 3,
    },
    {
      name: 'accounting-schedule',
      query: { segments: schedule(), delta: DELTA },
      runs: 3,
      peerRuns: 1,
    },
  ];
  return cases.map((each) => {
    const ours = timeOurs(each);
    const peer = python === undefined ? undefined : timePeer(each, python);
    const symbol = 'segments' in each.query ? 'ε' : 'σ';
    const theirs = peer ? `; dp_accounting gives ${peer.value.toFixed(6)}` : '';
    return {
      name: each.name,
      privateMs: ours.ms,
      plainMs: null,
      peerMs: peer?.ms ?? null,
      note: `${symbol} = ${ours.value.toFixed(6)}${theirs}`,
    };
  });
}

import type { Plugin } from '../contracts/plugin';
import { holderOf } from '../plan/check-plugins';
import { createRandom } from '../step/random';
import { PER_RUN, type View, directionsOf } from './directions';
import { type Game, refute } from './game';
import { ContractError, type Harness, instrumented, start } from './harness';
import { createDraws, preparesAtRandom } from './participation';
import { type PlannedRun, planRun } from './planned-run';
import { type Recording, createRecorder } from './recorder';
import { standInSampler, standInShuffle } from './stand-ins';
import { range } from './statistics';

/** The chance that one simulated run refutes a true analysis. The suite makes fewer than ten. */
const FAILURE = 1e-7;
/** At a high noise multiplier, a fault shows only when it adds up over this many steps. */
const LONG_RUN = 32;
const PILOT_RUNS = 8;
const PILOT_RUNS_OF_CLIP = 2;

/** One run to simulate. */
interface Scenario {
  /** Describes it in an error message, after the word "With". */
  readonly name: string;
  readonly harness: Harness;
  /** Multiplies the deviations that the noise stage is given, as another clip norm would. */
  readonly rescale: number;
}

type Views = Pick<Game, 'pilots' | 'next'> & { readonly names: readonly string[] };
/** The runs of each sampler, which scenarios share because drawing them takes most of the time. */
type DrawCache = Map<string, Game['draw']>;

const fallingNoise: Plugin = {
  name: 'standInNoiseSchedule',
  slots: ['noiseSchedule'],
  setup: () => ({ noiseSchedule: { factor: (step) => (step === 0 ? 1 : 1 / 4) } }),
};

const givenRun = (harness: Harness): Scenario => ({
  name: `noise multiplier ${harness.noiseMultiplier}`,
  harness,
  rescale: 1 / 16,
});

/**
 * A low multiplier exposes faults in the sampler, and a high one faults in the noise and the
 * bounds.
 */
function otherRuns(harness: Harness, given?: PlannedRun): Scenario[] {
  const { plugins } = harness;
  const vary = (name: string, change: Partial<Harness>, rescale = 1): Scenario => ({
    name,
    harness: { ...harness, ...change },
    rescale,
  });
  const scenarios = [
    vary('noise multiplier 3 and a clip norm 16 times as large', { noiseMultiplier: 3 }, 16),
    vary('noise multiplier 0.3', { noiseMultiplier: 0.3 }),
    vary('2 steps at noise multiplier 0.5', { noiseMultiplier: 0.5, steps: 2 }),
  ];
  // A random bound takes a pass of the model at each simulated step, too slow for a long run.
  if (harness.steps < LONG_RUN && given?.declaration.bound.kind !== 'custom') {
    const change = { noiseMultiplier: 3, steps: LONG_RUN };
    scenarios.push(vary(`${LONG_RUN} steps at noise multiplier 3`, change));
  }
  if (!holderOf(plugins, 'noiseSchedule')) {
    const change = { noiseMultiplier: 4, plugins: [...plugins, fallingNoise] };
    scenarios.push(vary('a noise multiplier that falls from 4 to 1', change));
  }
  if (plugins.includes(standInSampler)) {
    const shuffled = plugins.map((plugin) => (plugin === standInSampler ? standInShuffle : plugin));
    scenarios.push(vary('shuffled batches', { noiseMultiplier: 0.5, plugins: shuffled }));
  }
  return scenarios;
}

/** Noise of a custom law comes from the plugin's own stage. */
async function viewsOfNoise(record: () => Promise<Recording>): Promise<Views> {
  const pilot: Recording[] = [];
  while (pilot.length < PILOT_RUNS) pilot.push(await record());
  const directions = directionsOf(pilot);
  return {
    names: directions.map(({ name }) => ` whose gradient lies ${name}`),
    pilots: directions.map(({ view }) => pilot.map(view)),
    async next() {
      const run = await record();
      return directions.map(({ view }) => view(run));
    },
  };
}

/**
 * The standard noise is isotropic, which the noise suite tests, so one direction stands for all.
 */
async function viewsOfShifts(shifts: () => Promise<number[]>, pilotRuns: number): Promise<Views> {
  const random = createRandom('analysis suite');
  const view = async (directions: number): Promise<View> => {
    const shift = await shifts();
    return { shift, noise: range(directions).map(() => [...random.normals(shift.length)]) };
  };
  const pilot: View[] = [];
  while (pilot.length < pilotRuns) pilot.push(await view(16 * PER_RUN));
  return { names: [''], pilots: [pilot], next: async () => [await view(PER_RUN)] };
}

function viewsOf({ harness, rescale }: Scenario, plan: PlannedRun): Promise<Views> {
  const outlier = plan.declaration.bound.kind === 'custom';
  const record = createRecorder(harness, { outlier, rescale: () => rescale });
  if (plan.declaration.noise.kind === 'custom') return viewsOfNoise(record);
  if (!outlier) return viewsOfShifts(async () => plan.multipliers.map((sigma) => 1 / sigma), 1);
  const lengthOf = (parts: Recording[number]): number =>
    Math.hypot(...[...parts.values()].map(({ shift }) => shift));
  return viewsOfShifts(async () => (await record()).map(lengthOf), PILOT_RUNS_OF_CLIP);
}

async function simulate(scenario: Scenario, plan: PlannedRun, cache: DrawCache): Promise<void> {
  const { declaration, mechanism, claims, multipliers, makeSampler } = plan;
  if (multipliers.includes(0)) return;
  const replaces = mechanism.adjacency === 'replace-one';
  // Noise on the examples can hide a replaced value, and the simulation has no values to hide.
  if (replaces && (await preparesAtRandom(makeSampler, scenario.harness.data))) return;
  const key = JSON.stringify([declaration.sampling, multipliers.length]);
  if (!cache.has(key)) cache.set(key, createDraws(makeSampler, multipliers.length));
  const views = await viewsOf(scenario, plan);
  const found = await refute({
    ...views,
    claims,
    replaces,
    randomShifts: declaration.bound.kind === 'custom',
    draw: cache.get(key)!,
    failure: FAILURE,
  });
  if (!found) return;
  const { claim, delta, row, directions } = found;
  throw new ContractError(
    `The run is less private than its analysis says. With ${scenario.name}, the analysis and the ` +
      `accountant give δ = ${claim.delta.toPrecision(2)} at ε = ${claim.epsilon.toPrecision(2)}, ` +
      `but a simulated attack on row ${row}${views.names[directions]} shows that δ is at least ` +
      `${delta.toPrecision(2)}. Check the size of the noise and of the bounds, how often the ` +
      'sampler uses a row, and the mechanism that analyse() gives for them.',
  );
}

/** Plugins may refuse a run that their author did not ask for, and a refused run claims nothing. */
async function simulateUnlessRefused(scenario: Scenario, cache: DrawCache): Promise<void> {
  const plan = await planRun(scenario.harness).catch(() => undefined);
  if (plan) await simulate(scenario, plan, cache);
}

/** The test of {@link analysisSuite}, in the run as it was given and no other. */
export function checkAnalysisOfGivenRun(harness: Harness): Promise<void> {
  return simulateUnlessRefused(givenRun(harness), new Map());
}

async function bringsAnalysis(harness: Harness): Promise<boolean> {
  let brings = false;
  const plugins = instrumented(harness.plugins, ({ analysis, accountant }) => {
    if (analysis || accountant) brings = true;
    return { verify: undefined };
  });
  return start(harness, { plugins }, () => brings);
}

/**
 * Analysis and accountant: no attack on the real sampler, bounds and noise tells neighbouring data
 * sets apart better than the claimed privacy curve allows.
 */
export async function analysisSuite(harness: Harness): Promise<void> {
  if (!(await bringsAnalysis(harness))) return;
  const cache: DrawCache = new Map();
  const plan = await planRun(harness);
  if (plan) await simulate(givenRun(harness), plan, cache);
  for (const scenario of otherRuns(harness, plan)) await simulateUnlessRefused(scenario, cache);
}

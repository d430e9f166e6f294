import { type Opening, openRun } from '../checkpoint/resume';
import { restoreSnapshot } from '../checkpoint/snapshot';
import { BudgetError } from '../contracts/errors';
import { type BorrowedNames, borrowNames } from '../model/borrowed-names';
import { checkBackend } from '../ops/check-backend';
import { type Assembly, assemble } from '../plan/assemble';
import { type SecureRandom, randomFromKey } from '../step/random';
import { claimOptimizer } from '../tfjs/optimizer-state';
import { type Checkpointer, createCheckpointer } from './checkpointer';
import { preflight } from './preflight';
import { type PreparedRun, prepareRun } from './prepare';
import { type InnerRun, createRun } from './run';
import type { RunSettings } from './settings';

const RUNNING = { status: 'running' } as const;

function setUpPlugins(settings: RunSettings, random: SecureRandom, names: BorrowedNames): Assembly {
  const { objective, plugins, data, budget, noiseMultiplier, ledger, warn } = settings;
  return assemble({
    objective,
    plugins: plugins.map(names.adapt),
    data,
    budget: { epsilon: budget.epsilon ?? ledger.budget?.epsilon, delta: budget.delta },
    noiseMultiplier,
    warn,
    random: random.fork('plugins'),
    stepsFor: (perEpoch) =>
      settings.steps ?? Math.max(1, Math.ceil(settings.epochs! * perEpoch - 1e-9)),
  });
}

function warnOfLargeDelta({ sampler }: Assembly, { budget, data, warn }: RunSettings): void {
  if (budget.delta >= 1 / (sampler.units ?? data.size)) {
    warn(
      `delta = ${budget.delta} is not below 1/N, where N is the number of protected records. A ` +
        'guarantee that weak would allow publishing some of them whole; choose a far smaller delta.',
    );
  }
}

/** Reserves the whole plan on the ledger. */
async function reserve(run: PreparedRun, checkpointer: Checkpointer): Promise<void> {
  const { resumed } = run.plan;
  // The key is stored first. Without it, a crash just after reserving would leave a run that is paid
  // for and cannot be resumed.
  if (!resumed) await checkpointer.save(RUNNING);
  try {
    run.account.open(run.opening.origin.id, run.caveats);
  } catch (error) {
    // Another run took the budget after this one was planned, so the next attempt must plan anew.
    if (!resumed && error instanceof BudgetError) await checkpointer.save(RUNNING, true);
    throw error;
  }
  claimOptimizer(run.optimizer, run.objective.variables);
  // The process may have taken steps after its last checkpoint, so charge the whole plan.
  if (resumed) run.account.chargeInFull();
}

/** Loads the steps, weights and state that the run continues from, and says whether it has any. */
async function restore(run: PreparedRun, checkpointer: Checkpointer): Promise<boolean> {
  const { saved } = run.opening;
  const snapshot = saved?.snapshot ?? run.settings.snapshot;
  if (!snapshot) return false;
  for (const { noiseMultiplier, steps } of snapshot.taken)
    run.account.record(noiseMultiplier, steps);
  await restoreSnapshot(run, snapshot);
  // A caveat that this process adds is stored before any step, so that a later resume keeps it.
  if (saved && run.caveats.length > (saved.caveats?.length ?? 0)) await checkpointer.save(RUNNING);
  return true;
}

async function begin(
  settings: RunSettings,
  opening: Opening,
  names: BorrowedNames,
): Promise<InnerRun> {
  const random = randomFromKey(opening.origin.key).fork(opening.origin.stream);
  const assembly = setUpPlugins(settings, random, names);
  try {
    warnOfLargeDelta(assembly, settings);
    const prepared = prepareRun(assembly, random, opening, settings);
    await preflight(prepared);
    const checkpointer = createCheckpointer(prepared);
    await reserve(prepared, checkpointer);
    const restored = await restore(prepared, checkpointer);
    return await createRun(prepared, checkpointer, names, restored);
  } catch (error) {
    assembly.dispose();
    throw error;
  }
}

/** Sets up, plans and checks a run, reserves its budget, and resumes it if it has a checkpoint. */
export async function startRun(settings: RunSettings): Promise<InnerRun> {
  await checkBackend();
  const opening = await openRun(settings);
  const names = borrowNames(settings.objective, opening.naming?.names);
  return names.during(() => begin(settings, opening, names));
}

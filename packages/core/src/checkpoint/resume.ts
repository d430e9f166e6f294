import { withCode } from '../contracts/errors';
import type { Workers } from '../contracts/plugin';
import type { Named } from '../contracts/values';
import { newLineId } from '../ledger/entries';
import { weightsOf } from '../model/objective';
import type { RunSettings } from '../run/settings';
import { createKey } from '../step/random';
import { followFirst, gather } from '../step/workers';
import { toHost } from '../tfjs/host-tensor';
import { hashOf } from './binary';
import { type Naming, type Origin, type Saved, decodeCheckpoint } from './format';
import { differences, fingerprintOf, identityOf } from './identity';
import { setWeights } from './snapshot';

/** How a run begins: afresh or from a checkpoint, alone or with other workers. */
export interface Opening {
  readonly origin: Origin;
  readonly identity: Named<string>;
  readonly naming?: Naming;
  readonly saved?: Saved;
  readonly workers?: Workers;
}

/** Throws, on every worker, unless they all have the same values. */
export async function checkAgreement(
  workers: Workers | undefined,
  own: Named<string>,
): Promise<void> {
  const all = await gather(workers, own);
  const differing = new Set(all.flatMap((other) => differences(all[0], other)));
  if (differing.size > 0) {
    throw new Error(`The workers differ in ${[...differing].join('; ')}. Run one script on all.`);
  }
}

/**
 * Only the first worker reads the checkpoint. It passes an error on, or the others would wait
 * forever.
 */
async function loadSaved(
  { checkpoint }: RunSettings,
  workers?: Workers,
): Promise<Saved | undefined> {
  if (!checkpoint) return undefined;
  let found: { saved?: Saved; error?: string } = {};
  try {
    const bytes = (workers?.rank ?? 0) === 0 ? await checkpoint.load() : undefined;
    found = { saved: bytes && (await decodeCheckpoint(bytes, checkpoint.name)) };
  } catch (error) {
    if (!workers) throw error;
    found = { error: (error as Error).message };
  }
  const [{ saved, error }] = await gather(workers, found);
  if (error !== undefined) throw new Error(error);
  return saved?.refused ? undefined : saved;
}

/**
 * Finds the run's key, from a checkpoint if there is one, and shares it among the workers.
 *
 * Guarantee: a stored key is used again only with the same data and settings. The steps after the
 * checkpoint may have been released once already. Replaying them releases the same values, which
 * costs nothing, but the same noise on a different gradient would reveal the difference.
 */
export async function openRun(settings: RunSettings): Promise<Opening> {
  const { checkpoint, ledger, seed, objective } = settings;
  const workers = settings.plugins.find((plugin) => plugin.workers)?.workers;
  // Two runs with one seed on one ledger must get different noise, so each takes its own stream.
  const stream = ledger.commitments().length;
  const fresh: Origin = {
    id: newLineId(),
    key: createKey(seed),
    stream,
    seeded: seed !== undefined,
  };
  if (!checkpoint && !workers) return { origin: fresh, identity: {} };

  const own = await identityOf(settings, 'this build');
  const first = await identityOf(settings, 'first build');
  await checkAgreement(workers, {
    ...first.hashes,
    'the use of checkpoints': String(!!checkpoint),
  });
  let data: Named<string> = {};
  if (checkpoint || workers?.sameData) {
    const shards = await gather(workers, await fingerprintOf(settings.data));
    if (workers?.sameData && new Set(shards).size > 1) {
      throw new Error(
        'The workers differ in their data or its order, so a row could be drawn by two of them. ' +
          'Give all the same rows in the same order or, if each has rows of its own, say that they ' +
          'are sharded.',
      );
    }
    data = { 'the data': await hashOf(shards) };
  }
  const identity = { ...first.hashes, ...data };
  // Workers take the first one's names too, since noise may be drawn by name.
  const here = await followFirst(workers, () => ({
    identity: { ...own.hashes, ...data },
    naming: { names: own.names, identity },
  }));
  const saved = await loadSaved(settings, workers);
  if (!saved) {
    if (workers) {
      const weights = workers.rank === 0 ? weightsOf(objective).map(toHost) : [];
      setWeights(objective, (await gather(workers, weights))[0]);
    }
    return { origin: (await gather(workers, fresh))[0], ...here, workers };
  }
  // A checkpoint without `naming` hashed the names that its model happened to have. Those were
  // either this build's or a first build's, so compare with both and take the closer.
  const changedHere = differences(saved.identity, here.identity);
  const changedFirst = differences(saved.naming?.identity ?? saved.identity, identity);
  const asHere = !saved.naming && changedHere.length <= changedFirst.length;
  const changed = asHere ? changedHere : changedFirst;
  if (changed.length > 0) {
    throw withCode(
      'PRIVGRAD_CHECKPOINT_MISMATCH',
      new Error(
        `The checkpoint ${checkpoint!.name} cannot be resumed, since these have changed: ` +
          `${changed.join('; ')}. Its noise must not be used on other gradients. Undo the change, or ` +
          'start a new run in another place, which spends budget of its own.',
      ),
    );
  }
  const naming = saved.naming ?? (asHere ? here.naming : { names: first.names, identity });
  return { origin: saved.origin, identity: saved.identity, naming, saved, workers };
}

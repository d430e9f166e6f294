import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { expectRefusedOrHarmless } from '../../../test/support/damage';
import { scratch } from '../../tables/test/helpers';
import { readJob, sha256 } from '../src/cli/state';
import { factsOf } from '../src/report/facts';
import state from './cli/fixtures/state-v1/job.json';
import report from './report/fixtures/report-v1.json';

const { fresh, save } = scratch();
const folder = fresh();
mkdirSync(folder);
const readState = (json) => (save(JSON.stringify(json), join(folder, 'job.json')), readJob(folder));

it("a command's state with one damaged field is refused", async () => {
  const message = /job\.json is damaged: .* Restore it/;
  await expectRefusedOrHarmless(state, readState, { message });
});

it('names the damaged field of a state, and never quotes its key', () => {
  const job = { ...state.job, key: [state.job.key] };
  const read = () => readState({ ...state, job, checksum: sha256(JSON.stringify(job)) });
  expect(read).toThrow(/its field job\.key is not valid/);
  expect(read).not.toThrow(state.job.key);
});

it('a stored report with one damaged field is refused, or read as before', async () => {
  const full = {
    ...report,
    entries: report.entries.map((entry) => ({ ...entry, plan: 1, name: 'A run', caveats: ['A'] })),
    ...{ ownEntry: 0, unit: 'any one example', countIsPublic: true, caveats: ['B'], trial: false },
    ...{ cap: { epsilon: 3, delta: 1e-5 }, subject: { target: 'y' }, date: '2025-01-01' },
    model: { file: 'weights.bin', sha256: 'ab' },
  };
  const read = (json) => ({ ...factsOf(json), format: undefined, version: undefined });
  const optional =
    'noiseMultiplier|status|samplingRate|plan|name|caveats|ownEntry|unit|countIsPublic|trial|cap|subject|target|date|model';
  await expectRefusedOrHarmless(full, read, {
    message: /report is damaged: .* Restore/,
    // The fields of a single event are for the accountant to refuse.
    valid: new RegExp(`(${optional}) → removed|event\\.event\\.(samplingRate|event)`),
  });
});

import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../../src/cli/run';
import { csv } from '../../../tables/test/helpers';

/** Runs the command in this process. Text is split at spaces; an array is taken as it is. */
export async function privgrad(...parts) {
  const args = parts.flatMap((part) => (Array.isArray(part) ? part : part.split(' ')));
  const result = { out: '', err: '' };
  const code = await run(args, {
    out: (text) => (result.out += text),
    err: (text) => (result.err += text),
  });
  return { ...result, code, json: args.includes('--json') ? JSON.parse(result.out) : undefined };
}

/** A long table of daily visits with a weekly cycle. */
export function visits(wards = ['north', 'south', 'east']) {
  const week = [12, 15, 14, 15, 19, 6, 4];
  const rows = wards.flatMap((ward, i) =>
    Array.from({ length: 84 }, (_, day) => [
      ward,
      new Date(Date.UTC(2024, 0, 1 + day)).toISOString().slice(0, 10),
      week[day % 7] + i + (day % 3),
    ]),
  );
  return csv([['ward', 'date', 'visits'], ...rows]);
}

export const PUBLISHED = {
  train: ['model.json', 'privacy.json', 'report.html', 'schema.json', 'weights.bin'],
  forecast: ['forecaster.json', 'privacy.json', 'report.html'],
};

/** What a reader finds under the names that either command publishes. */
export function published(folder) {
  const names = [...new Set(Object.values(PUBLISHED).flat())].sort();
  const present = names.filter((name) => existsSync(join(folder, name)));
  return Object.fromEntries(present.map((n) => [n, readFileSync(join(folder, n), 'latin1')]));
}

/** The lines of a ledger, read from its newest file without the library. */
export function ledgerLines(folder) {
  const names = existsSync(folder) ? readdirSync(folder) : [];
  const newest = names
    .filter((name) => /^\d+\.json$/.test(name))
    .sort()
    .at(-1);
  return newest ? JSON.parse(readFileSync(join(folder, newest), 'utf8')).lines : [];
}

export const ONE_CHARGE = {
  train: [
    { label: 'table schema', open: false },
    { label: 'training', open: false },
  ],
  forecast: [{ label: 'training', open: false }],
};

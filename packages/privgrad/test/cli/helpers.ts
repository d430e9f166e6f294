import { run } from '../../src/cli/run';
import { csv } from '../table/helpers';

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

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

/** A folder that goes when the test file ends, and a way to put a new file in it. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'privgrad-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  let count = 0;
  const fresh = () => join(folder, `file-${count++}`);
  const save = (contents, path = fresh()) => (writeFileSync(path, contents), path);
  return { folder, fresh, save };
}

export const HEADER = ['outcome', 'age', 'dose', 'ward', 'admitted', 'cost'];

/** Made-up patients. Age and ward settle the outcome; age and dose settle the cost. */
export function patients(count, seed = 1) {
  const next = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  return Array.from({ length: count }, () => {
    const [age, dose] = [20 + Math.floor(60 * next()), 0.5 + 3 * next()];
    const ward = ['North', 'South', 'Zürich'][Math.floor(3 * next())];
    const day = new Date(Date.UTC(2024, 0, 1 + Math.floor(365 * next())));
    const outcome = age + (ward === 'South' ? 20 : 0) > 57 ? 'Ill' : 'Well';
    const cost = 20 * age + 300 * dose;
    return [
      outcome,
      `${age}`,
      dose.toFixed(3),
      ward,
      day.toISOString().slice(0, 10),
      cost.toFixed(2),
    ];
  });
}

export const csv = (rows, delimiter = ',') =>
  `${rows.map((row) => row.join(delimiter)).join('\n')}\n`;

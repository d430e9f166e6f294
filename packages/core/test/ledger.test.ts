import { cpSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { BudgetError, createLedger } from '../src';
import { openLedger } from '../src/node';

const root = mkdtempSync(join(tmpdir(), 'privgrad-'));
afterAll(() => rmSync(root, { recursive: true }));
const newFolder = () => mkdtempSync(join(root, 'ledger-'));
const newest = (folder) => join(folder, readdirSync(folder).at(-1));
const delta = 1e-5;
const budget = { epsilon: 4.4, delta };
const gaussian = (noiseMultiplier, label = 'a count') => ({
  label,
  mechanism: { adjacency: 'add-remove', event: { kind: 'gaussian', noiseMultiplier } },
});
/** One Gaussian release at σ = 1, or four at σ = 2. */
const AT_SIGMA_1 = 4.37718;

describe('a ledger in a folder', () => {
  it('adds up over processes, and keeps its budget', () => {
    const folder = newFolder();
    openLedger(folder, { budget });
    for (let i = 0; i < 4; i++) openLedger(folder).spend(gaussian(2));
    expect(openLedger(folder).epsilon(delta)).toBeCloseTo(AT_SIGMA_1, 3);
    expect(() => openLedger(folder).spend(gaussian(2))).toThrow(BudgetError);
    expect(() => openLedger(folder, { budget: { epsilon: 9, delta } })).toThrow(
      /cannot be changed/,
    );
  });

  it('gives its last part to one of two writers that both saw it free', () => {
    const folder = newFolder();
    const [first, second] = [openLedger(folder, { budget }), openLedger(folder)];
    // The other writer gets in between this one's check and its write.
    let raced = false;
    const accountant = {
      ...first.accountant(),
      refusal() {
        if (!raced) second.spend(gaussian(1, 'second'));
        raced = true;
      },
    };
    expect(() => first.spend(gaussian(1, 'first'), { accountant })).toThrow(BudgetError);
    expect(first.entries().map(({ label }) => label)).toEqual(['second']);
  });

  it('counts another process’s open run in full, until that gives its rest back', () => {
    const folder = newFolder();
    const reservation = openLedger(folder).reserve(gaussian(1));
    reservation.record(() => gaussian(2).mechanism);
    expect(openLedger(folder).entries()).toEqual([gaussian(1)]);
    reservation.close();
    expect(openLedger(folder).entries()).toEqual([gaussian(2)]);
  });

  it.each([
    [/is damaged/, (text) => text.slice(0, -9)],
    [/is damaged/, (text) => text.replace('"noiseMultiplier":1', '"noiseMultiplier":7')],
    [/newer privgrad/, (text) => text.replace('"version":2', '"version":3')],
  ])('is refused and left alone: %s', (message, spoil) => {
    const folder = newFolder();
    openLedger(folder).spend(gaussian(1));
    const [path, spoilt] = [newest(folder), spoil(readFileSync(newest(folder), 'utf8'))];
    writeFileSync(path, spoilt);
    expect(() => openLedger(folder)).toThrow(message);
    expect([newest(folder), readFileSync(path, 'utf8')]).toEqual([path, spoilt]);
  });

  it('opens format 1', () => {
    const folder = newFolder();
    cpSync(new URL('fixtures/ledger-1', import.meta.url), folder, { recursive: true });
    const ledger = openLedger(folder);
    expect([ledger.budget, ledger.entries()]).toEqual([
      budget,
      [gaussian(2), gaussian(3, 'training')],
    ]);
  });
});

it('refuses an entry that it cannot account for', () => {
  const ledger = createLedger();
  const event = { kind: 'custom', name: 'mystery', parameters: null };
  expect(() => ledger.spend({ label: 'x', mechanism: { adjacency: 'add-remove', event } })).toThrow(
    /mystery/,
  );
  expect(ledger.entries()).toEqual([]);
});

it('refuses to add up releases that protect different units', () => {
  const ledger = createLedger();
  ledger.spend({ ...gaussian(9), unit: 'any one example' });
  expect(() => ledger.reserve({ ...gaussian(9), unit: 'any one person' })).toThrow(
    /cannot be added/,
  );
  expect(ledger.commitments()).toHaveLength(1);
});

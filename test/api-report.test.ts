// Which changes to a package show in its API report.
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { apiReports } from '../scripts/api-surface.mjs';
import { SOURCE, writeFile } from '../scripts/workspace.mjs';

const FILES = `
=== index.ts
export { fit, Run, LIMITS, defaults } from './fit';
export * as blocks from './blocks';
=== extra.ts
export const version = (): string => '1';
=== blocks.ts
export function dense(units: number): void {}
=== options.ts
interface Schedule { readonly decay: 'linear' | 'cosine' }
export interface Options { readonly epochs?: number; readonly schedule: Schedule }
export const make = (): Options => ({ schedule: { decay: 'linear' } });
export interface Unreached { a: number }
=== fit.ts
import { type Options, make } from './options';
/** Trains. */
export function fit(rate: number, { epochs }: Options): number { return 1; }
export class Run { private step = 0; protected stop(): void {} }
export const LIMITS = { rows: 5 };
export const defaults = make();
`;

const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'api-')));
afterAll(() => rmSync(scratch, { recursive: true }));

const CHANGES = {
  'a removed export': ['{ fit, Run', '{ Run'],
  'a renamed export': ['{ fit, Run', '{ fit as train, Run'],
  'a class that is exported only as a type': ['fit, Run', 'fit, type Run'],
  'a changed parameter': ['rate: number', 'rate: string'],
  'an added parameter': ['}: Options)', '}: Options, seed: number)'],
  'a changed result': ['number { return 1', 'void { return'],
  'an option that becomes required': ['epochs?', 'epochs'],
  'a changed type of an option': ['epochs?: number', 'epochs?: 1 | 2'],
  'a narrowed type that is not exported': [" | 'cosine'", ''],
  'a changed inferred type': ['rows: 5', "rows: '5'"],
  'a removed protected method': ['protected stop(): void {}', ''],
  'a change in a namespace': ['units: number', 'units: bigint'],
  'a change in a second entry point': ['version = ()', 'version = (long: boolean)'],
};
const NO_CHANGES = {
  'a comment': ['/** Trains. */', '/** Fits. */ // Slowly.'],
  'a moved file': [/(=== |\.\/)options/g, '$1settings/index'],
  'the body of a function': ['return 1', 'return 2'],
  'a private member': ['private step = 0', 'private count = 0; #secret = 1'],
  'the way an argument is taken apart': ['{ epochs }', '{ schedule }'],
  'the local name of an import': [/type Options(,[^]*\}: )Options/, 'type Options as O$1O'],
  'the order of exports': ['fit, Run', 'Run, fit'],
  'the order of a union': ["'linear' | 'cosine'", "'cosine' | 'linear'"],
  'a type that nothing exported reaches': ['a: number', 'b: string'],
};

// Each variant is a package of its own, so that one run of the compiler serves them all.
const exports = { '.': { [SOURCE]: 'src/index.ts' }, './extra': { [SOURCE]: 'src/extra.ts' } };
const variants = Object.entries({ original: ['', ''], ...CHANGES, ...NO_CHANGES });
const reports = apiReports(
  variants.map(([name, [from, to]], index) => {
    const [folder, text] = [join(scratch, String(index)), FILES.replace(from, to)];
    if (index > 0 && text === FILES) throw new Error(`Nothing was replaced for ${name}.`);
    for (const [, file, source] of text.matchAll(/=== (.+)\n((?:(?!===).*\n)*)/g)) {
      writeFile(join(folder, 'src', file), source);
    }
    return { folder, manifest: { name, exports } };
  }),
);
const reportAfter = (name) => reports.get(name).replaceAll(`Exports of ${name}`, 'Exports');

it.each(Object.keys(CHANGES))('shows %s', (name) => {
  expect(reportAfter(name)).not.toBe(reportAfter('original'));
});

it.each(Object.keys(NO_CHANGES))('does not show %s', (name) => {
  expect(reportAfter(name)).toBe(reportAfter('original'));
});

import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { packages } from '../scripts/workspace.mjs';
import { circlesOf, importGraph } from './support/import-graph';

const circlesIn = (folder) =>
  circlesOf(importGraph(folder)).map((circle) =>
    circle.map((file) => relative(folder, file)).join(' → '),
  );

// Circles between packages are ruled out by test/layering.test.ts.
it.each(packages().map(({ manifest, folder }) => [manifest.name, folder]))(
  '%s has no import circle',
  (_name, folder) => expect(circlesIn(join(folder, 'src'))).toEqual([]),
);

it.each([
  ["import { a } from './a';", true],
  ["import './a';", true],
  ["import type { A } from './a';", true],
  ["export type { A } from './a';", true],
  ["export * as a from './a';", true],
  ["export const load = () => import('./a');", true],
  ["export type C = import('./a').A;", true],
  ["// import { a } from './a';", false],
])('judges whether `%s` closes a circle', (line, closes) => {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'circles-')));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const files = { a: "import './b'; import './c';", b: "import './c';", c: line };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, `${name}.ts`), text);
  expect(circlesIn(folder)).toEqual(closes ? ['a.ts → b.ts → c.ts → a.ts'] : []);
});

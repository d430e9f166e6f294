import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { COMMANDS } from '../../src/cli/commands';
import { dashed } from '../../src/cli/flags';
import { HEADER, csv, patients, scratch } from '../../../tables/test/helpers';
import { privgrad, visits } from './helpers';

const manual = ['command-line', 'tables', 'report']
  .map((page) => readFileSync(new URL(`../../../../docs/${page}.md`, import.meta.url), 'utf8'))
  .join('\n');
const blocks = (kind) =>
  [...manual.matchAll(new RegExp(`^\`\`\`${kind}\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code);
const { folder, save } = scratch();
const home = process.cwd();

beforeAll(() => {
  save(csv([HEADER, ...patients(1500)]), join(folder, 'patients.csv'));
  save(csv([HEADER, ...patients(50, 7)]), join(folder, 'held-out.csv'));
  save(visits(), join(folder, 'visits.csv'));
  save(blocks('json')[0], join(folder, 'columns.json'));
  process.chdir(folder);
});
afterAll(() => process.chdir(home));

it.each(blocks('sh').flatMap((code) => code.trim().split('\n')))('%s', async (line) => {
  expect(line).toMatch(/^privgrad /);
  const { code, err } = await privgrad(line.slice('privgrad '.length));
  expect(code, err).toBe(0);
});

it.each(Object.entries(COMMANDS))(
  'the manual and the help name every flag of %s',
  async (name, { flags }) => {
    const { out } = await privgrad(name, '--help');
    for (const key of Object.keys(flags)) {
      expect(manual).toContain(`--${dashed(key)}`);
      expect(out).toContain(`--${dashed(key)}`);
    }
  },
);

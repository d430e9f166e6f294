import { mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, describe, expect, it } from 'vitest';

const root = fileURLToPath(new URL('..', import.meta.url));
const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'), { recursive: true }).map((page) => join('docs', page)),
  ...readdirSync(join(root, 'packages')).map((name) => join('packages', name, 'README.md')),
].filter((page) => page.endsWith('.md') && existsSync(join(root, page)));

// Inside the repository, so that the blocks find the packages as a user's code would.
mkdirSync(join(root, '.cache'), { recursive: true });
const scratch = mkdtempSync(join(root, '.cache', 'docs-'));
process.chdir(scratch);
afterAll(() => {
  process.chdir(root);
  rmSync(scratch, { recursive: true });
});

describe.each(pages)('%s', (page) => {
  const text = readFileSync(join(root, page), 'utf8');

  [...text.matchAll(/^```(?:ts|js)\n(.*?)^```/gms)].forEach(([, code], index) => {
    it(`runs block ${index + 1}`, async () => {
      const file = join(scratch, `${page.replace(/\W/g, '-')}-${index}.ts`);
      writeFileSync(file, code);
      await expect(import(file)).resolves.toBeDefined();
    });
  });

  it('links to files that exist', () => {
    const links = [...text.matchAll(/\]\((?!https?:|#)([^)#\s]+)/g)].map(([, link]) => link);
    expect(links.filter((link) => !existsSync(join(root, dirname(page), link)))).toEqual([]);
  });
});

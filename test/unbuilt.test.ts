// The root of the repository, as a package manager leaves it when it does not run scripts.
import { cpSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as privgrad from 'privgrad';
import { expect, it, onTestFinished } from 'vitest';
import { ROOT, readJson } from '../scripts/workspace.mjs';
import { exec } from './support/tools';

const manifest = join(ROOT, 'package.json');

it('explains itself whichever name of privgrad is imported', async () => {
  const script = `import { ${Object.keys(privgrad)} } from './${readJson(manifest).main}'`;
  const importing = exec(process.execPath, ['--input-type=module', '-e', script], { cwd: ROOT });
  await expect(importing).rejects.toThrow('Error: privgrad was installed without being built');
});

it("is left as it is by the root's prepare script, outside a package manager's own clone", async () => {
  const clone = mkdtempSync(join(tmpdir(), 'privgrad-clone-'));
  onTestFinished(() => rmSync(clone, { recursive: true }));
  const files = ['package.json', 'scripts'];
  for (const file of files) cpSync(join(ROOT, file), join(clone, file), { recursive: true });
  const result = await exec(process.execPath, ['scripts/git-install/prepare.mjs'], { cwd: clone });
  expect(result).toEqual({ stdout: '', stderr: '' });
  expect(readdirSync(clone).sort()).toEqual(files);
});

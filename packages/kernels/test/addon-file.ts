import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ADDON = fileURLToPath(
  new URL(`../privgrad.${process.platform}-${process.arch}.node`, import.meta.url),
);

export const hasGlibc = Boolean(process.report.getReport().header.glibcVersionRuntime);

/** A folder that is removed after the test. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'privgrad-addon-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The path of a copy of the addon whose bytes `change` has edited. */
export function changedAddon(change) {
  const [bytes, file] = [readFileSync(ADDON), join(scratchFolder(), 'changed.node')];
  change(bytes);
  writeFileSync(file, bytes);
  return file;
}

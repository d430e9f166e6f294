// Which glibc a Linux addon needs, by what `readelf` of binutils reports. It reads any architecture.
import { spawnSync } from 'node:child_process';

/** The oldest glibc that Node 20 supports, and so the newest that a released addon may need. */
export const OLDEST_GLIBC = '2.28';

const byVersion = new Intl.Collator('en', { numeric: true }).compare;

/** Why `file` may not load with that glibc, or undefined if it will. */
export function glibcProblem(file) {
  const elf = spawnSync('readelf', ['--wide', '--version-info', '--dyn-syms', file], {
    encoding: 'utf8',
    env: { ...process.env, LC_ALL: 'C' },
  });
  if (elf.error) return `Checking ${file} needs readelf, from the package binutils.`;
  if (elf.status !== 0) return `${file} cannot be read as a Linux library.`;

  // A name that is no number, such as GLIBC_ABI_DT_RELR, sorts last and so counts as too new.
  const versions = [...elf.stdout.matchAll(/Name: GLIBC_(\S+)/g)].map(([, version]) => version);
  const newest = versions.sort(byVersion).at(-1);
  if (newest === undefined) return `${file} is not linked against glibc.`;
  if (byVersion(newest, OLDEST_GLIBC) > 0) {
    return `${file} needs glibc ${newest}, and a release may need at most ${OLDEST_GLIBC}. Build it with build-native.mjs --portable.`;
  }

  // The linker accepts a function that the old glibc lacks, and leaves it with no version.
  const unversioned = [...elf.stdout.matchAll(/ GLOBAL .* UND ([^@\s]+)$/gm)];
  if (unversioned.length === 0) return undefined;
  return `${file} needs ${unversioned.map(([, name]) => name).join(', ')}, which no library that it was linked with has.`;
}

// Fails unless an MPI is installed and each usable one starts two ranks that see each other.
// Without it, CI would pass with the tests of MPI skipped.
import { rmSync } from 'node:fs';
import { LAUNCHERS, launch, scratch } from './launch';

const usable = LAUNCHERS.filter(({ missing }) => !missing);
if (usable.length === 0) {
  const reasons = LAUNCHERS.map(({ name, missing }) => `${name}: ${missing}`).join('; ');
  console.error(`No MPI can be used (${reasons}). Install Open MPI or MPICH.`);
  process.exitCode = 1;
}
for (const launcher of usable) {
  const folder = scratch(launcher);
  const { status, output, ranks } = launch(launcher, 2, 'collectives', folder);
  rmSync(folder, { recursive: true });
  if (status === 0 && ranks.length === 2 && ranks.every(({ count }) => count === 2)) {
    console.log(`${launcher.name} makes a world of two ranks.`);
  } else {
    console.error(`${output}\n${launcher.command} -n 2 did not make a world of two ranks.`);
    process.exitCode = 1;
  }
}

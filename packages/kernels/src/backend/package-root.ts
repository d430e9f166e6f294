import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The folder of this package, which holds a local build of the addon and the script that makes one. */
export function packageRoot(): string {
  const file = fileURLToPath(import.meta.url);
  // This file is in `src/backend`, or else has been bundled into `dist`.
  return join(dirname(file), file.endsWith('.ts') ? '../..' : '..');
}

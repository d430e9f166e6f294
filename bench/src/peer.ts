import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const VENV = fileURLToPath(new URL('../../.cache/peers', import.meta.url));
const PYTHON = join(VENV, process.platform === 'win32' ? 'Scripts/python.exe' : 'bin/python');

/** Installs the newest release of each peer into a virtual environment of the benchmark's own. */
export function installPeers(): void {
  const stdio: ['ignore', number, number] = ['ignore', 2, 2];
  if (!existsSync(PYTHON)) execFileSync('python3', ['-m', 'venv', VENV], { stdio });
  const peers = ['opacus', 'dp-accounting', 'jax-privacy', 'transformers'];
  execFileSync(PYTHON, ['-m', 'pip', 'install', '--upgrade', ...peers], { stdio });
}

/** The Python that has the peers, if there is one. */
export function findPython(): string | undefined {
  return process.env.PRIVGRAD_BENCH_PYTHON ?? (existsSync(PYTHON) ? PYTHON : undefined);
}

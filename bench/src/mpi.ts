import { spawnSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { startContender } from './contender';
import { median } from './median';
import type { Row } from './row';

const BATCH_SIZES = [256, 1024];
const ROUNDS = 3;
const ROUND_SECONDS = 1;
/** Lets the last contender exit. */
const PAUSE_MS = 300;
const WORKER = [...process.execArgv, fileURLToPath(new URL('mpi-worker.ts', import.meta.url))];
/** They keep the job in this machine's shared memory and loopback. */
const FLAGS = {
  MPICH: '-launcher fork -hosts 127.0.0.1 -localhost 127.0.0.1 -genv UCX_TLS self,sm',
  'Open MPI': '--mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include 127.0.0.0/8',
};

function findLauncher(): { command: string; family: keyof typeof FLAGS } | undefined {
  for (const command of ['mpirun.mpich', 'mpirun']) {
    const { stdout } = spawnSync(command, ['--version'], { encoding: 'utf8' });
    if (stdout) return { command, family: stdout.includes('HYDRA') ? 'MPICH' : 'Open MPI' };
  }
  return undefined;
}

/** A waiting rank spins, and would slow its rival, so each round has processes of its own. */
async function meanStep([command, ...args]: readonly string[]): Promise<number> {
  const contender = await startContender(command, args, { PRIVGRAD_THREADS: '1' });
  try {
    const { times } = await contender.round(ROUND_SECONDS);
    // The mean, since ranks wait for each other's slow steps and a median would hide those.
    return times.reduce((a, b) => a + b) / times.length;
  } finally {
    contender.stop();
    await sleep(PAUSE_MS);
  }
}

/** Times `cnn` on two one-thread ranks against one one-thread process, at the same total batch. */
export async function mpiBench(): Promise<Row[]> {
  const launcher = findLauncher();
  if (!launcher) {
    console.error('There is no mpirun. Install MPICH or Open MPI to time it.');
    return [];
  }
  const { command, family } = launcher;
  const mpirun = [command, ...FLAGS[family].split(' '), '-n', '2'];
  const rows: Row[] = [];
  for (const batchSize of BATCH_SIZES) {
    const [alone, ranks]: number[][] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      alone.push(await meanStep([process.execPath, ...WORKER, 'alone', `${batchSize}`]));
      ranks.push(await meanStep([...mpirun, process.execPath, ...WORKER, 'ranks', `${batchSize}`]));
    }
    const [oneProcessMs, privateMs] = [median(alone), median(ranks)];
    const efficiency = oneProcessMs / (2 * privateMs);
    const note =
      `two ranks of ${family} are ${(100 * efficiency).toFixed(0)}% efficient; ` +
      `one process takes ${oneProcessMs.toPrecision(3)} ms`;
    const name = `cnn-mpi-${batchSize}`;
    rows.push({ name, privateMs, plainMs: null, peerMs: null, oneProcessMs, efficiency, note });
  }
  return rows;
}

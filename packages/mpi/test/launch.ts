import { spawnSync } from 'node:child_process';
import { chownSync, existsSync, mkdtempSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const NOBODY = 65534;
const RANK = fileURLToPath(new URL('rank.ts', import.meta.url));
const NODE = [process.execPath, '--conditions=@privgrad/source', '--import', 'tsx'];

// The flags keep a job on this machine, in shared memory and on loopback.
const FAMILIES = [
  {
    name: 'MPICH',
    commands: ['mpirun.mpich', 'mpirun'],
    banner: /HYDRA/,
    flags: [
      '-launcher',
      'fork',
      '-hosts',
      '127.0.0.1',
      '-localhost',
      '127.0.0.1',
      '-genv',
      'UCX_TLS',
      'self,sm',
    ],
    alone: { PRIVGRAD_MPI_LIBRARY: 'libmpich.so.12', UCX_TLS: 'self,sm' },
    user: {},
  },
  {
    name: 'Open MPI',
    commands: ['mpirun.openmpi', 'mpirun'],
    banner: /Open MPI|OpenRTE/,
    flags: [
      '--oversubscribe',
      '--mca',
      'pml',
      'ob1',
      '--mca',
      'btl',
      'self,vader',
      '--mca',
      'oob_tcp_if_include',
      '127.0.0.0/8',
    ],
    alone: {
      PRIVGRAD_MPI_LIBRARY: 'libmpi.so.40',
      ...{ OMPI_MCA_ess_singleton_isolated: '1', OMPI_MCA_pml: 'ob1', OMPI_MCA_btl: 'self' },
    },
    // Open MPI does not run as root.
    user: process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {},
  },
];

/** Each family of MPI, with its launcher or the reason why it cannot be tried. */
export const LAUNCHERS = FAMILIES.map((family) => {
  const versionOf = (command) => String(spawnSync(command, ['--version']).stdout ?? '');
  const command = family.commands.find((each) => family.banner.test(versionOf(each)));
  if (command && /HYDRA[^]*--with-pmix=\//.test(versionOf(command))) {
    const missing = 'it was built for PMIx, as on Ubuntu 24.04, and starts each rank alone';
    return { ...family, missing };
  }
  const readable =
    spawnSync(process.execPath, ['-e', 'fs.accessSync(process.argv[1])', RANK], family.user)
      .status === 0;
  const missing = !command ? 'it is not installed' : !readable && 'it needs a user other than root';
  return { ...family, command, missing };
});

export function scratch({ user }) {
  const folder = mkdtempSync(join(tmpdir(), 'privgrad-mpi-'));
  if (user.uid) chownSync(folder, user.uid, user.gid);
  return folder;
}

/** Runs a scenario of rank.ts, and gives what each rank wrote. */
export function launch({ command, flags, user }, count, scenario, folder) {
  const { status, error, stdout, stderr } = spawnSync(
    command,
    [...flags, '-n', String(count), ...NODE, RANK, scenario, folder],
    { ...user, env: { ...process.env, HOME: folder }, encoding: 'utf8', timeout: 100_000 },
  );
  if (error) throw error;
  const paths = Array.from({ length: count }, (_, rank) => join(folder, `${rank}.json`));
  const ranks = paths.filter(existsSync).map((path) => JSON.parse(readFileSync(path, 'utf8')));
  return { status, output: stdout + stderr, ranks };
}

/** Runs a scenario of rank.ts in one process, with no launcher but these variables. */
export function launchAlone({ alone, user }, env, scenario, folder) {
  const [node, ...flags] = NODE;
  const options = {
    ...user,
    env: { ...process.env, HOME: folder, ...alone, ...env },
    encoding: 'utf8',
    timeout: 100_000,
  };
  return spawnSync(node, [...flags, RANK, scenario, folder], options);
}

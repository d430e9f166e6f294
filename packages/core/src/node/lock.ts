import { createHash, randomInt, randomUUID } from 'node:crypto';
import {
  closeSync,
  existsSync,
  openSync,
  readFileSync,
  readdirSync,
  readlinkSync,
  rmSync,
  statSync,
  utimesSync,
} from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';

/** The right to change a folder. */
export interface Lock {
  /** False once the lock is released, or another machine has taken this process for dead. */
  held(): boolean;
  release(): void;
}

const LOCK_NAME = /^\.privgrad-(\w+)-(\d+)-(\d*)-\w+\.lock$/;
/** A process on another machine counts as alive for this long after it last touched its lock. */
const LEASE_MS = 5000;

function orEmpty(read: () => string): string {
  try {
    return read();
  } catch {
    return '';
  }
}

/** Names the machine, boot and container within which a process id means something. */
function machineId(): string {
  const boot = orEmpty(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8'));
  const container = orEmpty(() => readlinkSync('/proc/self/ns/pid'));
  return createHash('sha256').update(`${hostname()} ${boot} ${container}`).digest('hex').slice(-12);
}

/** On Linux, when a running process started, since ids are reused. Otherwise it is empty. */
function startOf(pid: number): string {
  const stat = orEmpty(() => readFileSync(`/proc/${pid}/stat`, 'utf8'));
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields[0] === 'Z' ? '' : (fields[19] ?? '');
}

function isRunning(pid: number, start: string): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
  return startOf(pid) === start;
}

/** Removes the locks of dead processes, and says where the living holders are. */
function otherHolders(folder: string, own: string, machine: string): ('here' | 'elsewhere')[] {
  return readdirSync(folder).flatMap((name) => {
    const [, place, pid, start] = LOCK_NAME.exec(name) ?? [];
    if (place === undefined || name === own) return [];
    const path = join(folder, name);
    if (place !== machine) {
      const touched = statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
      if (Math.abs(Date.now() - touched) < LEASE_MS) return 'elsewhere';
    } else if (isRunning(Number(pid), start)) return 'here';
    rmSync(path, { force: true });
    return [];
  });
}

/**
 * Locks a folder, or gives `undefined` if another process still holds it after `patienceMs`. Each
 * contender writes a file of its own and then looks for others, so two can never both succeed, and
 * the file of a killed process blocks nobody.
 */
export function lockFolder(folder: string, patienceMs: number): Lock | undefined {
  const machine = machineId();
  const token = randomUUID().slice(0, 8);
  const name = `.privgrad-${machine}-${process.pid}-${startOf(process.pid)}-${token}.lock`;
  const path = join(folder, name);
  for (const began = performance.now(); ;) {
    closeSync(openSync(path, 'w', 0o600));
    let holders: string[] | undefined;
    try {
      holders = otherHolders(folder, name, machine);
    } finally {
      if (holders?.length !== 0) rmSync(path, { force: true });
    }
    if (holders.length === 0) break;
    const limit = patienceMs + (holders.includes('here') ? 0 : LEASE_MS);
    if (performance.now() - began > limit) return undefined;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, randomInt(5, 50));
  }
  const heartbeat = setInterval(() => {
    try {
      utimesSync(path, new Date(), new Date());
    } catch {
      clearInterval(heartbeat);
    }
  }, LEASE_MS / 5).unref();
  return {
    held: () => existsSync(path),
    release() {
      clearInterval(heartbeat);
      rmSync(path, { force: true });
    },
  };
}

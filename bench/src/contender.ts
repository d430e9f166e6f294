import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';

/** What a contender says about itself once it is warm. */
export interface Ready {
  /** Its version and mode. */
  readonly label: string;
  readonly tensorMb?: number;
}

/** One round of timing. */
export interface Round {
  readonly times: readonly number[];
  /** The most memory that the process has held. */
  readonly peakMb: number;
}

/** A process that takes steps on request. One each, so that peak memory is its own. */
export interface Contender extends Ready {
  round(seconds: number): Promise<Round>;
  stop(): void;
}

/** Starts a process that answers each line of input, a number of seconds, with a {@link Round}. */
export async function startContender(
  command: string,
  args: readonly string[],
  env: Readonly<Record<string, string>> = {},
): Promise<Contender> {
  const child = spawn(command, args, {
    env: { ...process.env, ...env },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  child.on('error', () => child.stdout.push(null));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  async function answer<T>(): Promise<T> {
    for (let line = await lines.next(); !line.done; line = await lines.next()) {
      if (line.value.startsWith('{')) return JSON.parse(line.value) as T;
    }
    throw new Error(`${[command, ...args].join(' ')} ended without an answer.`);
  }
  return {
    ...(await answer<Ready>()),
    round(seconds) {
      child.stdin.write(`${seconds}\n`);
      return answer<Round>();
    },
    stop: () => child.stdin.end(),
  };
}

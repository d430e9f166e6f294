import { formatEpsilon } from '../report/statement';

interface Terminal {
  readonly isTTY?: boolean;
  write(text: string): unknown;
}

/** Shows how far a run has come. */
interface Progress {
  update(done: number): void;
  end(): void;
}

const WIDTH = 24;
const REDRAW_MS = 100;
/** ε takes a while to compute, so it is refreshed this many times in a run. */
const STAGES = 10;

/**
 * A bar on a terminal; elsewhere, if it is asked for, a line for each tenth of the run. It shows
 * public values only.
 */
export function createProgress(steps: number, epsilon: () => number, wanted?: boolean): Progress {
  const stream = (globalThis as { process?: { stderr?: Terminal } }).process?.stderr;
  const live = stream?.isTTY === true;
  if (!(wanted ?? live)) return { update: () => {}, end: () => {} };
  const started = performance.now();
  let [drawn, stage, spent] = [-Infinity, 0, ''];
  return {
    update(done) {
      const now = performance.now();
      const reached = Math.floor((STAGES * done) / steps);
      if (reached > stage) spent = `  ε = ${formatEpsilon(epsilon())} at step ${done}`;
      else if (!live || now - drawn < REDRAW_MS) return;
      [drawn, stage] = [now, reached];
      const bar = '█'.repeat(Math.floor((WIDTH * done) / steps)).padEnd(WIDTH, '░');
      const line = `${bar} ${done}/${steps}  ${Math.round((now - started) / 1000)} s${spent}`;
      if (stream) stream.write(live ? `\r${line}\x1b[K` : `${line}\n`);
      else console.log(line);
    },
    end() {
      if (live && drawn > -Infinity) stream.write('\n');
    },
  };
}

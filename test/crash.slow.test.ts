import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { createRandom } from '@privgrad/core';
import { afterAll, expect, it } from 'vitest';

const WORKER = fileURLToPath(new URL('support/crash-worker.mjs', import.meta.url));
const [KILLS, ROUNDS] = [50, 6];
const STEPS = KILLS * ROUNDS + 10;

const root = mkdtempSync(join(tmpdir(), 'privgrad-'));
afterAll(() => rmSync(root, { recursive: true }));

/** Runs the built packages in a new process; `onLine` may kill it. */
async function live(args, onLine = () => {}) {
  const child = spawn(process.execPath, [WORKER, ...args.map(String)], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const lines = [];
  createInterface({ input: child.stdout }).on('line', (line) => onLine(lines.push(line), child));
  const [code, signal] = await once(child, 'close');
  const resumed = Number(lines.find((line) => line.startsWith('resumed'))?.split(' ')[1]);
  return { end: signal ?? code, resumed };
}

it('ends with the same weights and ε after 50 SIGKILLs', { timeout: 400_000 }, async () => {
  const [calm, killed] = ['calm', 'killed'].map((name) => join(root, name));
  const random = createRandom('kills');
  expect((await live([calm, STEPS])).end).toBe(0);
  for (let kill = 0; kill < KILLS; kill++) {
    // The first lines come during set-up and the rest during training; the delay falls in between.
    const [line, delay] = [1 + random.integer(6 + ROUNDS), 20 * random.uniform()];
    const { end } = await live([killed, STEPS, ROUNDS], (count, child) => {
      if (count === line) setTimeout(() => child.kill('SIGKILL'), delay);
    });
    expect(end).toBe('SIGKILL');
  }
  const last = await live([killed, STEPS]);
  expect(last.end).toBe(0);
  expect(last.resumed).toBeGreaterThan(10);

  for (const method of ['dp-sgd', 'adasig', 'rgp', 'blt', 'forecasting']) {
    const read = (folder, file) => readFileSync(join(folder, method, 'public', file));
    expect(read(killed, 'weights.bin'), method).toEqual(read(calm, 'weights.bin'));
    const report = JSON.parse(read(killed, 'privacy.json'));
    expect(report).toEqual(JSON.parse(read(calm, 'privacy.json')));
    expect(report).toMatchObject({
      steps: STEPS,
      status: 'completed',
      entries: [{ label: 'training' }],
    });
  }
});

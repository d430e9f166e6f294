// The built packages, bundled and run in headless Chromium.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { noiseMultiplierFor } from '@privgrad/accounting';
import * as esbuild from 'esbuild';
import { chromium } from 'playwright-core';
import * as vite from 'vite';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { ROOT } from '../scripts/workspace.mjs';
import { lacks, onPath } from './support/tools';

const executablePath =
  process.env.CHROME_BIN ?? onPath('chromium', 'chromium-browser', 'google-chrome');
const FLAGS = [
  ...['--disable-gpu', '--disable-quic', '--no-first-run', '--disable-background-networking'],
  ...['--disable-component-update', '--disable-sync'],
];
const timeout = 600_000;

describe.skipIf(lacks('Chromium', executablePath, 'the browser tests'))(
  'in Chromium',
  { timeout },
  () => {
    let scratch, browser, server, origin;
    const [requests, errors, warnings] = [[], [], []];

    beforeAll(async () => {
      scratch = mkdtempSync(join(tmpdir(), 'privgrad-browser-'));
      await vite.build({
        root: join(ROOT, 'examples/browser'),
        logLevel: 'error',
        // Tree-shaking TensorFlow.js takes most of the time, and test/packages.slow.test.ts covers ours.
        build: {
          outDir: join(scratch, 'example'),
          minify: false,
          rollupOptions: { treeshake: false },
        },
      });
      await esbuild.build({
        entryPoints: ['index.html', 'main.js'].map((file) => join(ROOT, 'test/support/page', file)),
        loader: { '.html': 'copy', '.wasm': 'file' },
        ...{ outdir: join(scratch, 'kit'), bundle: true, format: 'esm', logLevel: 'error' },
      });
      const address = { host: '127.0.0.1', port: 0 };
      server = await vite.preview({
        configFile: false,
        appType: 'mpa',
        build: { outDir: scratch },
        preview: address,
      });
      origin = `http://127.0.0.1:${server.httpServer.address().port}`;
      browser = await chromium.launch({ executablePath, args: FLAGS });
    }, timeout);

    afterEach(async () => {
      for (const context of browser.contexts()) await context.close();
      warnings.length = 0;
      expect(errors.splice(0)).toEqual([]);
      // No data leaves the tab: all that it asks for is its own files, by their bare names.
      const isOwnFile = new RegExp(`^GET ${origin}/\\w+/(assets/)?[\\w.-]*$`);
      expect(requests.length).toBeGreaterThan(0);
      expect(requests.splice(0).filter((request) => !isOwnFile.test(request))).toEqual([]);
    });

    afterAll(async () => {
      await browser?.close();
      await server?.close();
      rmSync(scratch, { recursive: true, force: true });
    });

    /** Opens a page with storage of its own. WebGL is drawn in software and slow, so it is hidden. */
    async function open(name, { webgl = false } = {}) {
      const context = await browser.newContext({ viewport: { width: 1200, height: 900 } });
      context.setDefaultTimeout(timeout / 2);
      context.on('request', (request) => requests.push(`${request.method()} ${request.url()}`));
      const page = await context.newPage();
      page.on('pageerror', (error) => errors.push(error.message));
      page.on('websocket', (socket) => requests.push(socket.url()));
      page.on(
        'console',
        (line) => line.text().startsWith('privgrad:') && warnings.push(line.text()),
      );
      if (!webgl) {
        await page.addInitScript(() => {
          for (const { prototype } of [HTMLCanvasElement, OffscreenCanvas]) {
            const { getContext } = prototype;
            prototype.getContext = function (kind, ...rest) {
              return kind.includes('webgl') ? null : getContext.call(this, kind, ...rest);
            };
          }
        });
      }
      await page.goto(`${origin}/${name}/`);
      return page;
    }

    describe('the example page', () => {
      const picture = (page, id) =>
        page.locator(`#${id} canvas`).evaluate((canvas) => canvas.toDataURL());

      it('replans and redraws as the settings change', async () => {
        const page = await open('example');
        const pictures = [];
        for (const epsilon of [2, 0.5]) {
          await page.fill('[name=epsilon]', `${epsilon}`);
          const sigma = noiseMultiplierFor({
            epsilon,
            delta: 1e-5,
            samplingRate: 0.05,
            steps: 200,
          });
          await page
            .getByText(`200 steps, with a noise multiplier of ${sigma.toFixed(2)}`)
            .waitFor();
          pictures.push(await picture(page, 'spending'), await picture(page, 'attack'));
        }
        expect(new Set(pictures).size).toBe(4);
        await page.fill('[name=batchSize]', '9000');
        await page.getByText('A batch cannot be larger than the data').waitFor();
        await page.fill('[name=epochs]', '');
        await page.getByText(/^Epochs: ./).waitFor();
      });

      it('trains in the tab, and goes on after a stop and after a reload', async () => {
        const page = await open('example');
        // Watched from inside the page, so that a fast machine cannot finish before it is interrupted.
        const trainAWhile = (thenClick) =>
          page.evaluate(
            (button) =>
              new Promise((resolve, reject) => {
                const progress = document.getElementById('progress');
                let first;
                const observer = new MutationObserver(() => {
                  if (progress.textContent === 'Starting…') return;
                  const step = Number(/^Step (\d+) of 200 on wasm/.exec(progress.textContent)?.[1]);
                  if (!step) reject(new Error(progress.textContent));
                  if (step < (first ??= step) + 15) return;
                  observer.disconnect();
                  if (button) document.getElementById(button).click();
                  resolve(first);
                });
                observer.observe(progress, { childList: true });
                document.getElementById('train').click();
              }),
            thenClick,
          );
        const idle = () => page.locator('#train:enabled').waitFor();

        const steps = [await trainAWhile('stop')];
        await idle();
        steps.push(await trainAWhile());
        await page.reload();
        await idle();
        steps.push(await trainAWhile());
        await idle();
        expect(steps[1]).toBeGreaterThan(steps[0]);
        expect(steps[2]).toBeGreaterThan(steps[1]);
        const [, epsilon, accuracy] = /^Step 200 .*ε ≤ (\S+), accuracy (\S+)%/.exec(
          await page.textContent('#progress'),
        );
        expect(epsilon).toBe('2.00');
        expect(Number(accuracy)).toBeGreaterThan(85);
        expect(warnings).toEqual([]);
        expect(await page.textContent('#statement')).toContain('Poisson');
        mkdirSync(join(ROOT, 'out'), { recursive: true });
        await page.screenshot({ path: join(ROOT, 'out/browser-example.png'), fullPage: true });
      });
    });

    describe('the library', () => {
      const train = (page, options) =>
        page.evaluate((given) => (kit.serveWasm(), kit.train(given)), options);

      it('resumes from IndexedDB after a crash, to the same weights and ε', async () => {
        const page = await open('kit');
        const calm = await train(page);
        expect(calm).toMatchObject({ backend: 'wasm', taken: { length: 12 } });

        await page.reload();
        await page.evaluate(
          () => (kit.serveWasm(), void kit.train({ checkpoint: 'run', hangAt: 6 })),
        );
        await page.waitForFunction('globalThis.hung');
        await page.reload();
        await expect(train(page, { checkpoint: 'run', shift: 1 })).rejects.toThrow(
          'changed: the data',
        );
        await page.reload();
        expect(await train(page, { checkpoint: 'run' })).toEqual({
          ...calm,
          taken: calm.taken.slice(4),
        });

        const kept = await page.evaluate(async () => {
          const store = kit.indexedDbCheckpoints('run');
          await store.forgetSecret();
          const { model, report } = await store.published();
          const loaded = await kit.tf.loadLayersModel(kit.tf.io.fromMemory(model));
          const weights = loaded.getWeights().flatMap((weight) => [...weight.dataSync()]);
          return { secret: await store.load(), weights, epsilon: JSON.parse(report).epsilon };
        });
        expect(kept).toEqual({ secret: undefined, weights: calm.weights, epsilon: calm.epsilon });
        expect(warnings.filter((line) => line.includes('slower'))).toEqual([]);
      });

      it('trains on cpu, after one line, if the wasm files are not served', async () => {
        const page = await open('kit');
        const result = await page.evaluate(() => (kit.serveWasm('missing.wasm'), kit.train()));
        expect(result.backend).toBe('cpu');
        expect(warnings.filter((line) => line.includes('slower'))).toEqual([
          expect.stringContaining('setWasmPaths'),
        ]);
      });

      it('prefers WebGL to wasm, and trains to the same weights on both', async ({ skip }) => {
        const page = await open('kit', { webgl: true });
        skip(!(await page.evaluate(() => kit.tf.env().getBool('HAS_WEBGL'))), 'no WebGL here');
        expect(await page.evaluate(() => kit.privgrad.useBestBackend())).toBe('webgl');
        const [gpu, wasm] = [
          await train(page, { steps: 3 }),
          await train(await open('kit'), { steps: 3 }),
        ];
        expect(gpu).toMatchObject({ backend: 'webgl', epsilon: wasm.epsilon });
        const gaps = gpu.weights.map((weight, i) => Math.abs(weight - wasm.weights[i]));
        expect(Math.max(...gaps)).toBeLessThan(1e-4);
      });

      it('passes over WebGL in half precision, and prefers WebGPU once that is registered', async ({
        skip,
      }) => {
        const page = await open('kit', { webgl: true });
        skip(!(await page.evaluate(() => kit.tf.env().getBool('HAS_WEBGL'))), 'no WebGL here');
        const chosen = await page.evaluate(async () => {
          const { tf, privgrad, serveWasm } = kit;
          serveWasm();
          tf.env().set('WEBGL_FORCE_F16_TEXTURES', true);
          const first = await privgrad.useBestBackend();
          // A stand-in, for want of a GPU.
          tf.copyRegisteredKernels('cpu', 'webgpu');
          tf.registerBackend('webgpu', tf.findBackendFactory('cpu'));
          return [first, await privgrad.useBestBackend()];
        });
        expect(chosen).toEqual(['wasm', 'webgpu']);
      });
    });
  },
);

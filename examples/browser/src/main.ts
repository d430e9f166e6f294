import type { Curve, Plan, Settings } from './planner';
import { linePlot, paintMap } from './plot';

const byId = <T extends HTMLElement>(id: string): T => document.getElementById(id) as T;
const form = byId<HTMLFormElement>('settings');
const [trainButton, stopButton] = ['train', 'stop'].map(byId<HTMLButtonElement>);

const drawSpending = linePlot(byId('spending'), { x: 'Step', y: 'ε' });
const drawAttack = linePlot(
  byId('attack'),
  { x: 'False alarms, %', y: 'Found, % at most' },
  [0, 100],
);
const drawAccuracy = linePlot(byId('accuracy'), { x: 'Step', y: 'Accuracy, %' }, [40, 100]);

function readSettings(): Settings {
  const values = new FormData(form);
  const read = (name: keyof Settings): number => Number(values.get(name));
  return {
    epsilon: read('epsilon'),
    delta: read('delta'),
    examples: read('examples'),
    batchSize: read('batchSize'),
    epochs: read('epochs'),
  };
}

// One question at a time goes to the planner, and the newest settings follow its answer.
const planner = new Worker(new URL('./planner.ts', import.meta.url), { type: 'module' });
let [planning, outdated] = [false, false];

function replan(): void {
  byId('epsilon-shown').textContent = String(readSettings().epsilon);
  outdated = planning;
  if (planning) return;
  const invalid = form.querySelector<HTMLInputElement>(':invalid');
  if (invalid) {
    byId('plan').textContent =
      `${invalid.labels![0].textContent!.trim()}: ${invalid.validationMessage}`;
    return;
  }
  planning = true;
  planner.postMessage(readSettings());
}

planner.onmessage = ({ data: plan }: MessageEvent<Plan | string>): void => {
  planning = false;
  if (typeof plan === 'string') byId('plan').textContent = plan;
  else {
    byId('plan').textContent =
      `${plan.steps} steps, with a noise multiplier of ${plan.noiseMultiplier.toFixed(2)}. ` +
      `A test that wrongly accuses 1% of outsiders finds at most ${Math.ceil(plan.attack[1][1])}% ` +
      'of the people in the data.';
    drawSpending(plan.spending);
    drawAttack(plan.attack);
  }
  if (outdated) replan();
};

async function run(): Promise<void> {
  if (!form.reportValidity()) return;
  const stop = new AbortController();
  stopButton.onclick = (): void => stop.abort();
  [trainButton.disabled, stopButton.disabled] = [true, false];
  const [progress, statement] = [byId('progress'), byId('statement')];
  [progress.textContent, statement.hidden] = ['Starting…', true];
  const history: Curve = [[], []];
  try {
    const settings = readSettings();
    const { train } = await import('./train');
    const report = await train(settings, stop.signal, (now) => {
      history[0].push(now.step);
      history[1].push(100 * now.accuracy);
      drawAccuracy(history);
      paintMap(byId('map'), now.grid, now.held);
      progress.textContent =
        `Step ${now.step} of ${now.steps} on ${now.backend}: ε ≤ ${(Math.ceil(100 * now.epsilon) / 100).toFixed(2)}, ` +
        `accuracy ${(100 * now.accuracy).toFixed(1)}%`;
    });
    [statement.textContent, statement.hidden] = [report.statement, false];
  } catch (error) {
    progress.textContent = (error as Error).message;
  } finally {
    [trainButton.disabled, stopButton.disabled] = [false, true];
  }
}

form.oninput = replan;
form.onsubmit = (event): void => event.preventDefault();
trainButton.onclick = run;
trainButton.disabled = false;
replan();

// A worker, so that the sliders stay smooth. The accountant needs no TensorFlow.js.
import {
  type Mechanism,
  epsilonFor,
  noiseMultiplierFor,
  tradeOffCurve,
} from '@privgrad/accounting';

export interface Settings {
  readonly epsilon: number;
  readonly delta: number;
  readonly examples: number;
  readonly batchSize: number;
  readonly epochs: number;
}

export type Curve = [x: number[], y: number[]];

export interface Plan {
  readonly steps: number;
  readonly noiseMultiplier: number;
  /** ε by step. */
  readonly spending: Curve;
  /** The most members that a test can find, by its share of false alarms, both in percent. */
  readonly attack: Curve;
}

const POINTS = 12;

function plan({ epsilon, delta, examples, batchSize, epochs }: Settings): Plan {
  if (batchSize > examples) throw new RangeError('A batch cannot be larger than the data.');
  const samplingRate = batchSize / examples;
  const steps = Math.ceil((epochs * examples) / batchSize);
  const noiseMultiplier = noiseMultiplierFor({ epsilon, delta, samplingRate, steps });
  // ε rises fastest at the start, so the points crowd there.
  const marks = [
    ...new Set(Array.from({ length: POINTS + 1 }, (_, i) => Math.ceil(steps * (i / POINTS) ** 2))),
  ];
  const spent = marks.map((at) => epsilonFor({ noiseMultiplier, samplingRate, steps: at, delta }));
  const mechanism: Mechanism = {
    adjacency: 'add-remove',
    event: {
      kind: 'repeated',
      count: steps,
      event: { kind: 'poisson', samplingRate, event: { kind: 'gaussian', noiseMultiplier } },
    },
  };
  const missed = tradeOffCurve(mechanism);
  const alarms = Array.from({ length: 101 }, (_, percent) => percent);
  const found = alarms.map((percent) => 100 * (1 - missed(percent / 100)));
  return { steps, noiseMultiplier, spending: [marks, spent], attack: [alarms, found] };
}

onmessage = ({ data }: MessageEvent<Settings>): void => {
  try {
    postMessage(plan(data));
  } catch (error) {
    postMessage((error as Error).message);
  }
};

import type { LstmAttributes, Signatures } from '../../../ops/signatures';
import { type HostArray, at, dot, numericGradient, sample, sumOf, tabulate } from '../arrays';
import type { Cases } from './case';

type Lstm = Signatures<HostArray>['PrivgradLstm'];

const SIZES: [rows: number, steps: number, units: number][] = [
  [0, 2, 3],
  [1, 1, 1],
  [3, 4, 3],
  [2, 2, 17],
];

const ACTIVATIONS: Record<LstmAttributes['recurrentActivation'], (x: number) => number> = {
  sigmoid: (x) => 1 / (1 + Math.exp(-x)),
  hardSigmoid: (x) => Math.min(Math.max(0.2 * x + 0.5, 0), 1),
};

function recur({ z, kernel, h0, c0 }: Lstm['inputs'], attrs: Lstm['attrs']): Lstm['outputs'] {
  const [[rows, steps], [units]] = [z.shape, kernel.shape];
  const history: Record<'h' | 'c' | 'gates', HostArray>[] = [];
  for (let t = 0; t < steps; t++) {
    const before = history[t - 1] ?? { h: h0, c: c0 };
    const gates = tabulate([rows, 4, units], (row, gate, unit) => {
      const column = gate * units + unit;
      const recurrent = sumOf(units, (i) => at(before.h, row, i) * at(kernel, i, column));
      const activate = gate === 2 ? Math.tanh : ACTIVATIONS[attrs.recurrentActivation];
      return activate(at(z, row, t, column) + recurrent);
    });
    const c = tabulate(c0.shape, (row, unit) => {
      const [input, forget, candidate] = [0, 1, 2].map((gate) => at(gates, row, gate, unit));
      return forget * at(before.c, row, unit) + input * candidate;
    });
    const h = tabulate(c0.shape, (row, i) => at(gates, row, 3, i) * Math.tanh(at(c, row, i)));
    history.push({ h, c, gates });
  }
  const stacked = (key: 'h' | 'c' | 'gates', width: number): HostArray =>
    tabulate([rows, steps, width], (row, t, i) => history[t][key].values[row * width + i]);
  return [stacked('h', units), stacked('c', units), stacked('gates', 4 * units)];
}

function problems(): Omit<Lstm, 'outputs'>[] {
  return SIZES.flatMap(([rows, steps, units]) => {
    const inputs = {
      // Large enough to saturate some hard sigmoids.
      z: sample('z', [rows, steps, 4 * units], 3),
      kernel: sample('kernel', [units, 4 * units], 0.5),
      h0: sample('h0', [rows, units]),
      c0: sample('c0', [rows, units]),
    };
    return (['sigmoid', 'hardSigmoid'] as const).map((recurrentActivation) => ({
      inputs,
      attrs: { recurrentActivation },
    }));
  });
}

export const lstmCases: Cases<'PrivgradLstm'> = {
  byRow: ['z', 'h0', 'c0'],
  list: () =>
    problems().map(({ inputs, attrs }) => ({ inputs, attrs, expected: recur(inputs, attrs) })),
};

export const lstmGradCases: Cases<'PrivgradLstmGrad'> = {
  byRow: ['dh', 'dc', 'gates', 'c', 'c0'],
  list: () =>
    problems().map(({ inputs, attrs }) => {
      const [h, c, gates] = recur(inputs, attrs);
      const [dh, dc] = [sample('dh', h.shape), sample('dc', inputs.c0.shape)];
      const last = h.shape[1] - 1;
      const dcByStep = tabulate(c.shape, (row, t, i) => (t === last ? at(dc, row, i) : 0));
      const gradient = (key: 'z' | 'h0' | 'c0'): HostArray =>
        numericGradient(inputs[key], (moved) => {
          const [movedH, movedC] = recur({ ...inputs, [key]: moved }, attrs);
          return dot(dh, movedH) + dot(dcByStep, movedC);
        });
      return {
        inputs: { dh, dc, gates, c, c0: inputs.c0, kernel: inputs.kernel },
        attrs,
        expected: [gradient('z'), gradient('h0'), gradient('c0')],
      };
    }),
};

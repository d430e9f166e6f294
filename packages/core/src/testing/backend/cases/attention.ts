import type { Signatures } from '../../../ops/signatures';
import { type HostArray, at, dot, numericGradient, sample, sumOf, tabulate } from '../arrays';
import type { Cases } from './case';

type Attention = Signatures<HostArray>['PrivgradAttention'];

const SIZES: [rows: number, queries: number, keys: number, heads: number, width: number][] = [
  [0, 2, 2, 1, 2],
  [1, 1, 1, 1, 1],
  [3, 3, 5, 2, 3],
  [2, 4, 4, 3, 2],
  [2, 2, 17, 1, 5],
  [2, 3, 2, 1, 17],
];

function attend(
  { q, k, v, bias }: Attention['inputs'],
  { heads, causal }: Attention['attrs'],
): Attention['outputs'] {
  const [[rows, queries, features], keys] = [q.shape, k.shape[1]];
  const width = features / heads;
  const weights = tabulate([rows, heads, queries, keys], (row, head, query, key) => {
    if (causal && key > query) return 0;
    const term = (i: number): number =>
      at(q, row, query, head * width + i) * at(k, row, key, head * width + i);
    return Math.exp(sumOf(width, term) / Math.sqrt(width) + at(bias, row, key));
  });
  const totals = tabulate([rows, heads, queries], (row, head, query) =>
    sumOf(keys, (key) => at(weights, row, head, query, key)),
  );
  const probs = tabulate(
    weights.shape,
    (row, head, query, key) => at(weights, row, head, query, key) / at(totals, row, head, query),
  );
  const y = tabulate(q.shape, (row, query, i) =>
    sumOf(keys, (key) => at(probs, row, Math.floor(i / width), query, key) * at(v, row, key, i)),
  );
  return [y, probs];
}

function problems(): Omit<Attention, 'outputs'>[] {
  return SIZES.map(([rows, queries, keys, heads, width], index) => {
    const features = (label: string, positions: number): HostArray =>
      sample(label, [rows, positions, heads * width]);
    // Some keys are masked, but never the first, so that every query sees one.
    const bias = tabulate([rows, keys], (row, key) =>
      key > 0 && (row + key) % 3 === 0 ? -1e9 : key / 8,
    );
    return {
      inputs: { q: features('q', queries), k: features('k', keys), v: features('v', keys), bias },
      attrs: { heads, causal: index % 2 === 1 },
    };
  });
}

export const attentionCases: Cases<'PrivgradAttention'> = {
  byRow: ['q', 'k', 'v', 'bias'],
  list: () =>
    problems().map(({ inputs, attrs }) => ({ inputs, attrs, expected: attend(inputs, attrs) })),
};

export const attentionGradCases: Cases<'PrivgradAttentionGrad'> = {
  byRow: ['q', 'k', 'v', 'probs', 'dy'],
  list: () =>
    problems().map(({ inputs, attrs }) => {
      const [{ q, k, v }, dy] = [inputs, sample('dy', inputs.q.shape)];
      const gradient = (key: 'q' | 'k' | 'v'): HostArray =>
        numericGradient(inputs[key], (x) => dot(dy, attend({ ...inputs, [key]: x }, attrs)[0]));
      return {
        inputs: { q, k, v, probs: attend(inputs, attrs)[1], dy },
        attrs: { heads: attrs.heads },
        expected: [gradient('q'), gradient('k'), gradient('v')],
      };
    }),
};

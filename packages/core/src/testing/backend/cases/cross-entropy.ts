import { type HostArray, at, mapped, sample, sumOf, tabulate } from '../arrays';
import type { Cases } from './case';

const clip = (p: number): number => Math.min(Math.max(p, 1e-7), 1 - 1e-7);

export function crossEntropyOf(labels: HostArray, p: HostArray): HostArray {
  const [rows, classes] = p.shape;
  return tabulate([rows], (row) => {
    const label = Math.floor(at(labels, row));
    if (label < 0 || label >= classes) return 0;
    return -Math.log(clip(clip(at(p, row, label)) / sumOf(classes, (i) => clip(at(p, row, i)))));
  });
}

/** Labels, and probabilities that do not add up to 1 and lie well inside the clipped range. */
export function labelled(rows: number, classes: number): Record<'labels' | 'p', HostArray> {
  return {
    labels: tabulate([rows], (row) => (5 * row + 1) % classes),
    p: mapped(sample('p', [rows, classes], 0.4), (value) => 0.5 + value),
  };
}

export const crossEntropyCases: Cases<'PrivgradSparseCrossEntropy'> = {
  byRow: ['labels', 'p'],
  list() {
    // Every row is certain of class 0. The labels are right, wrong, fractional and out of range.
    const extremes = {
      labels: tabulate([5], (row) => [0, 1, 1.5, -1, 3][row]),
      p: tabulate([5, 3], (_, i) => Number(i === 0)),
    };
    return [labelled(0, 3), labelled(1, 2), labelled(3, 7), labelled(5, 33), extremes].map(
      (inputs) => ({ inputs, expected: crossEntropyOf(inputs.labels, inputs.p) }),
    );
  },
};

import { type HostArray, at, mapped, sample, sumOf, tabulate } from '../arrays';
import { type Cases, MATRIX_SHAPES } from './case';

export type Factors = Record<'a' | 's', HostArray>;

/** [rows, positions, d, p]. */
const SIZES = [
  [0, 2, 3, 4],
  [1, 1, 1, 1],
  [3, 1, 7, 5],
  [3, 5, 17, 33],
  [2, 9, 67, 3],
  [4, 3, 70, 16],
  [2, 3, 65, 131],
];

/** Each size twice: as it is, and with the zeros that a ReLU leaves, which a kernel may skip. */
function factors(): Factors[] {
  return SIZES.flatMap(([rows, positions, d, p]) => {
    const [a, s] = [sample('a', [rows, positions, d]), sample('s', [rows, positions, p])];
    return [a, mapped(a, (value) => Math.max(value, 0))].map((left) => ({ a: left, s }));
  });
}

export function squaredNorms(x: HostArray): HostArray {
  const [rows, width] = x.shape;
  return tabulate([rows], (row) => sumOf(width, (i) => x.values[row * width + i] ** 2));
}

function productsOf({ a, s }: Factors): HostArray {
  const [[rows, positions, d], p] = [a.shape, s.shape[2]];
  const { values } = tabulate([rows, d, p], (row, i, j) =>
    sumOf(positions, (t) => at(a, row, t, i) * at(s, row, t, j)),
  );
  return { shape: [rows, d * p], values };
}

/** Adds each row's terms of a ghost norm. */
export function addTerms([terms]: HostArray[], rows: number): HostArray[] {
  const count = terms.values.length / rows;
  // Terms that do not divide among the rows stay as they are, and fail by their shape.
  if (!Number.isInteger(count)) return [terms];
  return [tabulate([rows], (row) => sumOf(count, (i) => terms.values[row * count + i]))];
}

export const rowNormCases: Cases<'PrivgradRowSquaredNorms'> = {
  byRow: ['x'],
  carriesNonFinite: 0,
  list: () =>
    MATRIX_SHAPES.map((shape) => sample('x', shape)).map((x) => ({
      inputs: { x },
      expected: squaredNorms(x),
    })),
};

export const productCases: Cases<'PrivgradProducts'> = {
  byRow: ['a', 's'],
  carriesNonFinite: 1,
  list: () =>
    factors().map((inputs) => {
      const products = productsOf(inputs);
      return { inputs, expected: [products, squaredNorms(products)] };
    }),
};

function withSquaredNorms(): { inputs: Factors; expected: HostArray }[] {
  return factors().map((inputs) => ({ inputs, expected: squaredNorms(productsOf(inputs)) }));
}

export const productNormCases: Cases<'PrivgradProductSquaredNorms'> = {
  byRow: ['a', 's'],
  carriesNonFinite: 0,
  list: withSquaredNorms,
};

export const ghostNormCases: Cases<'PrivgradGhostSquaredNorms'> = {
  byRow: ['a', 's'],
  carriesNonFinite: 0,
  normalise: addTerms,
  list: withSquaredNorms,
};

// Tries the error bounds that clipping relies on, with inputs that make float32 sums as wrong as we
// know how. A backend with no kernel for a norm is held to the bound that is assumed of the twin.
import { currentDeclaration } from '../../ops/current-backend';
import type { Rounding } from '../../ops/declaration';
import * as norms from '../../ops/operations/norms';
import { MOST_SUM_ROUNDINGS } from '../../ops/read-declaration';
import { demand } from '../harness';
import { type HostArray, at, mapped, onBackend, sample, sumOf, tabulate } from './arrays';
import { type Factors, addTerms, squaredNorms } from './cases/norms';

const ROUNDOFF = 2 ** -24;
const UNDERFLOW = 2 ** -126;

const WIDTHS = [2, 64, 131, 1024, 4099];
/** Long enough for even sixteen float32 accumulators to pass the largest bound that is allowed. */
const LONG = 70_001;

/** Squares that are just under and just over half a unit in the last place of 1. */
const [LOST, DOUBLED] = [0.999, 1.001].map((share) => share * Math.sqrt(ROUNDOFF));

/** Each gives a vector by its index. Leading ones fill the lanes of a vector of accumulators. */
const PATTERNS: ((i: number) => number)[] = [
  ...[1, 8, 16, 64].map((ones) => (i: number) => (i < ones ? 1 : LOST)),
  (i) => (i < 1 ? 1 : DOUBLED),
  (i) => (i % 64 < 1 ? 1 : LOST),
  () => 0.1,
  // Their squares are subnormal, vanish and overflow.
  ...[1e-20, 1e-25, 1e20].map((size) => () => size),
];

function hardRows(width: number): HostArray {
  return tabulate([PATTERNS.length, width], (row, i) => Math.fround(PATTERNS[row](i)));
}

function repeated(x: HostArray, positions: number): HostArray {
  return tabulate(
    [x.shape[0], positions, x.shape[1]],
    (row, _, i) => x.values[row * x.shape[1] + i],
  );
}

/** Long sums along `a` and along `s`, each beside a factor of ones. */
function longFactors(positions: number, widths: readonly number[]): Factors[] {
  const ones = tabulate([PATTERNS.length, positions, 1], () => 1);
  return widths
    .map((width) => repeated(hardRows(width), positions))
    .flatMap((hard) => [
      { a: hard, s: ones },
      { a: ones, s: hard },
    ]);
}

/** Pairs of positions whose products all but cancel, so that the errors dwarf the result. */
function cancellingFactors(): Factors[] {
  const sizes = [
    [2, 131, 67],
    [40, 9, 5],
    [130, 2, 3],
  ];
  return sizes.map(([positions, d, p]) => {
    const [a, s] = [sample('a', [3, positions / 2, d]), sample('s', [3, positions / 2, p])];
    const twice = (x: HostArray, second: (row: number) => number): HostArray =>
      mapped(
        tabulate(
          [3, positions, x.shape[2]],
          (row, t, i) => at(x, row, t >> 1, i) * (t % 2 ? second(row) : 1),
        ),
        (value) => value,
      );
    return { a: twice(a, (row) => 1 + 2 ** (-8 * (row + 1))), s: twice(s, () => -1) };
  });
}

/** One large position and then many small ones, which a float32 sum over the positions drops. */
function fadingFactors(): Factors {
  const a = tabulate([1, 150, 1], (_, t) => (t < 1 ? 1 : Math.fround(LOST)));
  return { a, s: a };
}

/** A row's ‖aᵀs‖² in float64, its m = Σₜ‖aₜ‖‖sₜ‖, and what underflow may take from the first. */
function truthOf({ a, s }: Factors, row: number): Record<'square' | 'mass' | 'lost', number> {
  const [positions, d, p] = [a.shape[1], a.shape[2], s.shape[2]];
  const gram = ({ shape: [, , width], values }: HostArray, t: number, u: number): number => {
    const [left, right] = [t, u].map((position) => (row * positions + position) * width);
    return sumOf(width, (i) => values[left + i] * values[right + i]);
  };
  const crossed = sumOf(positions, (t) => d * gram(s, t, t) + p * gram(a, t, t));
  return {
    square: sumOf(positions, (t) => sumOf(positions, (u) => gram(a, t, u) * gram(s, t, u))),
    mass: sumOf(positions, (t) => Math.sqrt(gram(a, t, t) * gram(s, t, t))),
    lost: UNDERFLOW * (positions * crossed + positions ** 2 + d * p),
  };
}

function demandWithin(found: number, truth: number, allowed: number, sizes: string): void {
  // Clipping trusts no norm that is not finite.
  if (!Number.isFinite(found)) return;
  const error = Math.abs(found - truth);
  demand(
    error <= allowed,
    `on ${sizes} it gives ${found} for ${truth}, an error ${(error / allowed).toPrecision(3)} ` +
      'times its bound',
  );
}

function sumRoundings(name: Exclude<keyof Rounding, 'PrivgradGhostSquaredNorms'>): number {
  return currentDeclaration().rounding[name] ?? MOST_SUM_ROUNDINGS;
}

function demandSumsOfSquares(found: HostArray, x: HostArray, roundings: number): void {
  squaredNorms(x).values.forEach((truth, row) => {
    const allowed = roundings * ROUNDOFF * truth + x.shape[1] * UNDERFLOW;
    demandWithin(found.values[row], truth, allowed, `a row of ${x.shape[1]}`);
  });
}

const sizesOf = ({ a, s }: Factors): string => `a [${a.shape}], s [${s.shape}]`;

async function rowSquaredNorms(): Promise<void> {
  for (const x of [...WIDTHS, LONG].map(hardRows)) {
    const [found] = await onBackend({ x }, norms.rowSquaredNorms);
    demandSumsOfSquares(found, x, sumRoundings('PrivgradRowSquaredNorms'));
  }
}

async function products(): Promise<void> {
  for (const factors of [...longFactors(1, [...WIDTHS, LONG]), ...cancellingFactors()]) {
    const [returned, found] = await onBackend(factors, norms.products);
    demandSumsOfSquares(found, returned, sumRoundings('PrivgradProducts'));
  }
}

async function productSquaredNorms(): Promise<void> {
  const relative = sumRoundings('PrivgradProductSquaredNorms') * ROUNDOFF;
  for (const factors of [...longFactors(1, [...WIDTHS, LONG]), ...cancellingFactors()]) {
    const [found] = await onBackend(factors, norms.productSquaredNorms);
    found.values.forEach((value, row) => {
      const { square, mass, lost } = truthOf(factors, row);
      // Float32 sums over T positions move the product by at most T·u·m.
      const largest = (Math.sqrt(Math.max(square, 0)) + factors.a.shape[1] * ROUNDOFF * mass) ** 2;
      demandWithin(value, square, largest * (1 + relative) - square + lost, sizesOf(factors));
    });
  }
}

async function ghostSquaredNorms(): Promise<void> {
  const bothHard = WIDTHS.map((width) => repeated(hardRows(width), 2)).map((a) => ({ a, s: a }));
  const all = [...longFactors(2, WIDTHS), ...bothHard, ...cancellingFactors(), fadingFactors()];
  for (const factors of all) {
    const [[rows, positions, d], p] = [factors.a.shape, factors.s.shape[2]];
    const [found] = addTerms(await onBackend(factors, norms.ghostSquaredNorms), rows);
    const relative = norms.ghostRoundings(positions, d, p) * ROUNDOFF;
    for (let row = 0; row < rows; row++) {
      const { square, mass, lost } = truthOf(factors, row);
      demandWithin(found.values[row], square, relative * mass ** 2 + lost, sizesOf(factors));
    }
  }
}

/** The check of each rounding that a backend declares. */
export const ROUNDING_CHECKS: Record<keyof Rounding, () => Promise<void>> = {
  PrivgradRowSquaredNorms: rowSquaredNorms,
  PrivgradProducts: products,
  PrivgradProductSquaredNorms: productSquaredNorms,
  PrivgradGhostSquaredNorms: ghostSquaredNorms,
};

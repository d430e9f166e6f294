import type { Accountant, EventDefinition } from '../accountant';
import { indexDefinitions, innermost } from '../pairs';
import { type Bounds, defineAccountant } from '../define-accountant';
import { type RenyiConversion, renyiToDelta, renyiToEpsilon } from '../numerics/renyi-conversion';
import { type Analysed, analyse, customLacking } from '../analyse';
import { check, checkOrder, Refusal } from '../validate';
import { divergenceOf } from './moment';

/** Options of {@link rdpAccountant}. */
export interface RdpOptions {
  /** The custom events that the accountant should know. */
  readonly definitions?: readonly EventDefinition[];
  /** The orders to try, each above 1. The default runs from 1.01 to 4096. */
  readonly orders?: readonly number[];
  /** `tight` by default. */
  readonly conversion?: RenyiConversion;
}

function range(length: number, at: (i: number) => number): number[] {
  return Array.from({ length }, (_, i) => at(i));
}

export function defaultOrders(): number[] {
  return [
    ...[1.01, 1.02, 1.05],
    ...range(99, (i) => (11 + i) / 10),
    ...range(53, (i) => 11 + i),
    ...range(25, (i) => Math.round(64 * 2 ** (i / 4))),
  ];
}

/** The orders of the `renyi` events, at which alone they are of full use. */
export function ownOrders(analysed: readonly Analysed[]): number[] {
  return analysed
    .map(({ pair }) => innermost(pair))
    .flatMap((p) => (p.form === 'renyi' ? [p.order] : []));
}

export function requireRenyi(analysed: readonly Analysed[]): void {
  const name = customLacking(analysed, 'renyi');
  if (name === undefined) return;
  throw new Refusal(
    `The event "${name}" has no Rényi bound. Use pldAccountant, with settings fixed in advance.`,
  );
}

export function totalDivergence(analysed: readonly Analysed[], order: number): number {
  return analysed.reduce((sum, { pair, count }) => sum + count * divergenceOf(pair, order), 0);
}

export function renyiBounds(
  analysed: readonly Analysed[],
  given: readonly number[] = defaultOrders(),
  conversion: RenyiConversion = 'tight',
): Bounds {
  requireRenyi(analysed);
  const orders = [...new Set([...given, ...ownOrders(analysed)])].sort((a, b) => a - b);
  const least = (
    convert: (bound: { order: number; divergence: number }) => number,
    stopAt: (best: number) => number,
  ): number => {
    let best = Infinity;
    for (const order of orders) {
      const divergence = totalDivergence(analysed, order);
      best = Math.min(best, convert({ order, divergence }));
      // The high orders are the costly ones, and the divergence only grows.
      if (divergence > stopAt(best)) break;
    }
    return best;
  };
  return {
    epsilon: (delta) =>
      least(
        (bound) => renyiToEpsilon(bound, delta, conversion),
        (best) => best + 1,
      ),
    delta: (epsilon) =>
      least(
        (bound) => renyiToDelta(bound, epsilon, conversion),
        () => epsilon + 10,
      ),
  };
}

/**
 * Accounts by Rényi divergence. For DP-SGD its ε is usually 5 to 20% above `pldAccountant`'s.
 *
 * Guarantee: an upper bound under the mechanism's adjacency, over both directions, provided that
 * the list of events was fixed before any output was seen.
 */
export function rdpAccountant(options: RdpOptions = {}): Accountant {
  const known = indexDefinitions(options.definitions);
  const { conversion = 'tight' } = options;
  const orders = [...(options.orders ?? defaultOrders())];
  check('The number of orders', orders.length, orders.length > 0, 'at least 1');
  orders.forEach(checkOrder);
  if (conversion !== 'tight' && conversion !== 'classic') {
    throw new RangeError(`conversion must be "tight" or "classic", not ${String(conversion)}.`);
  }
  return defineAccountant('rdp', (terms, adjacency) =>
    renyiBounds(analyse(terms, adjacency, known), orders, conversion),
  );
}

/**
 * The moments accountant as Abadi et al. published it: orders 2 to 33 and the classic conversion.
 * It is an upper bound, and a loose one: at δ = 1e-5 it never reports less than 0.36.
 */
export function momentsAccountant(options: Pick<RdpOptions, 'definitions'> = {}): Accountant {
  const orders = range(32, (i) => i + 2);
  const { definitions } = options;
  return { ...rdpAccountant({ definitions, orders, conversion: 'classic' }), name: 'moments' };
}

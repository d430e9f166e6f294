// The rules that turn a gradient's norm into its clip factor.
import { checkNumber } from '@privgrad/core';
import { checkChoice } from './options';

/**
 * The factor on a gradient of norm n, under the bound C and with stability constant γ.
 *
 * - `hard`: min(1, C/n).
 * - `automatic`: C/(n + γ).
 * - `psac`: C/(n + γ/(n + γ)).
 * - `global`: 1 if n ≤ C, and otherwise 0.
 */
export type ClipRule = 'hard' | 'automatic' | 'psac' | 'global';

/** How a gradient is brought within its bound. */
export interface RuleOptions {
  /** `hard` unless set. */
  readonly rule?: ClipRule;
  /** The γ of `automatic` (0.01 unless set) and `psac` (0.1 unless set). */
  readonly stability?: number;
}

/** A rule whose options have been checked. */
export interface Rule {
  readonly name: ClipRule;
  readonly stability: number | null;
  /** Guarantee: factor × norm ≤ bound for every finite norm, and the factor is finite. */
  factor(norm: number, bound: number): number;
}

const FACTORS: Record<ClipRule, (norm: number, bound: number, gamma: number) => number> = {
  hard: (norm, bound) => (norm > bound ? bound / norm : 1),
  automatic: (norm, bound, gamma) => bound / (norm + gamma),
  psac: (norm, bound, gamma) => bound / (norm + gamma / (norm + gamma)),
  global: (norm, bound) => (norm > bound ? 0 : 1),
};

const STABILITY: Partial<Record<ClipRule, number>> = { automatic: 0.01, psac: 0.1 };

/** Checks the options of a rule. */
export function ruleOf({ rule = 'hard', stability }: RuleOptions): Rule {
  const name = checkChoice('rule', rule, Object.keys(FACTORS) as ClipRule[]);
  const gamma = stability ?? STABILITY[name] ?? null;
  if (STABILITY[name] !== undefined) {
    // Smaller values would magnify gradients whose squares underflow in float32.
    checkNumber('stability', gamma, { atLeast: 1e-12 });
  } else if (gamma !== null) {
    throw new TypeError(
      `stability has no effect on the '${name}' rule. Leave it out, or use 'automatic' or 'psac'.`,
    );
  }
  return { name, stability: gamma, factor: (norm, bound) => FACTORS[name](norm, bound, gamma!) };
}

/** Infinity turns clipping off, for debugging, but only under a rule that never scales up. */
export function checkClipNorm(clipNorm: unknown, rule: Rule): number {
  return checkNumber('clipNorm', clipNorm, { above: 0, infinite: rule.stability === null });
}

/** Names the rule for the privacy statement. It is empty for the default rule. */
export function describeRule({ name }: Rule): string {
  return name === 'hard' ? '' : ` by the ${name} rule`;
}

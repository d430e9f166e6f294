import type { Adjacency } from '@privgrad/accounting';

/** What the statement is made of. */
export interface StatementFacts {
  readonly epsilon: number;
  readonly delta: number;
  readonly adjacency: Adjacency;
  readonly unit: string;
  readonly steps: number;
  /** The least and the greatest multiplier used. */
  readonly noise: readonly [number, number];
  readonly accountant: string;
  /** The plugins' sentences. */
  readonly notes: readonly string[];
  /** Other entries on the ledger, by label. */
  readonly earlier: readonly string[];
  readonly comparison?: { readonly name: string; readonly epsilon: number };
  /** Set if the run has taken fewer steps than were planned, and was charged only for those. */
  readonly plannedEpsilon?: number;
  /** What undoes the guarantee, for this run or an earlier one. */
  readonly caveats: readonly string[];
  readonly validated: boolean;
}

export const SEEDED =
  'A fixed seed was used. Whoever knows it can remove the noise, so do not publish this model.';
export const LOGGED = 'The non-private logs were switched on, and are not covered.';

const NEIGHBOURS: Record<Adjacency, string> = {
  'add-remove': 'adding or removing',
  'zero-out': 'blanking out the contribution of',
  'replace-one': 'replacing',
};

/** ε to four significant digits, never rounded down. */
export function formatEpsilon(epsilon: number): string {
  if (epsilon === 0 || epsilon === Infinity) return String(epsilon);
  const nearest = Number(epsilon.toPrecision(4));
  if (nearest >= epsilon) return String(nearest);
  return String(Number((nearest + 10 ** (Math.floor(Math.log10(epsilon)) - 3)).toPrecision(4)));
}

function headline({ epsilon, delta, adjacency, unit }: StatementFacts): string {
  if (epsilon === Infinity) {
    return 'This model is NOT private: ε = Infinity. Use that only for debugging.';
  }
  const [shown, slack] = [formatEpsilon(epsilon), delta.toExponential()];
  return (
    `This model is (ε = ${shown}, δ = ${slack})-differentially private: ` +
    `${NEIGHBOURS[adjacency]} ${unit} makes no outcome more than e^ε times as likely, plus δ ` +
    `(${adjacency} adjacency). This covers the weights after every step.`
  );
}

/** The guarantee and its assumptions, in words. */
export function statementOf(facts: StatementFacts): string {
  const { steps, earlier, comparison, plannedEpsilon } = facts;
  const [least, most] = facts.noise.map((sigma) => Number(sigma.toPrecision(4)));
  const how = [
    `${steps} step${steps === 1 ? '' : 's'} with noise multiplier ` +
      `${least === most ? least : `${least} to ${most}`}; ε is an upper bound from the ` +
      `${facts.accountant} accountant.`,
    ...facts.notes,
    earlier.length > 0 && `ε includes the ledger's other entries: ${earlier.join(', ')}.`,
    comparison &&
      `With ${comparison.name} and the same noise, this run would have cost ` +
        `ε = ${formatEpsilon(comparison.epsilon)}. That figure does not hold for this run.`,
  ];
  const limits = [
    ...new Set(facts.caveats),
    facts.validated && 'Validation data is treated as public: its scores have no noise.',
    plannedEpsilon !== undefined &&
      'The run is short of its plan. If it was stopped because of how the model looked, the ' +
        `guarantee is that of the whole plan, ε = ${formatEpsilon(plannedEpsilon)}.`,
    'The initial weights, preprocessing and settings must not depend on the private data, except ' +
      'through releases on this ledger. Tuning on it costs privacy that is not counted here.',
    'A person who has several of the protected units is protected less.',
    'Side channels, such as timing and the rounding of floating-point arithmetic, are not covered.',
  ];
  const bullets = (lines: readonly (string | false | undefined)[]): string =>
    lines.flatMap((line) => (line ? [`- ${line}`] : [])).join('\n');
  return `${headline(facts)}\n\nHow it was trained:\n${bullets(how)}\n\nLimits:\n${bullets(limits)}`;
}

import { type Conventions, type Readings, dateReadings, numberReadings } from './cells';

/** The lead, in rows, that settles a convention. */
const LEAD = 3;

interface Vote {
  /** Rows that fit only the first convention, less those that fit only the second. */
  readonly lead: number;
  /** A cell that the two conventions read differently. */
  readonly doubtful?: string;
}

function vote(rows: readonly (readonly string[])[], read: (cell: string) => Readings): Vote {
  let lead = 0;
  let doubtful: string | undefined;
  for (const row of rows) {
    let balance = 0;
    for (const cell of row) {
      const [first, second] = read(cell);
      const [noFirst, noSecond] = [Number.isNaN(first), Number.isNaN(second)];
      if (noFirst !== noSecond) balance += noSecond ? 1 : -1;
      else if (!noFirst && first !== second) doubtful ??= cell;
    }
    lead += Math.sign(balance);
  }
  return { lead, doubtful };
}

/**
 * Settles the conventions that were not given, or throws if a cell stays in doubt.
 *
 * Guarantee: a row has one vote, and a band of refusals lies between the two answers. So if two
 * tables that differ in one row are both accepted, the rows that they share are read alike.
 */
export function settleConventions(
  rows: readonly (readonly string[])[],
  delimiter: string,
  given: Partial<Conventions>,
): Conventions {
  const decimal = (): Conventions['decimal'] => {
    const { lead, doubtful } = vote(rows, numberReadings);
    if (doubtful === undefined || lead >= (delimiter === ',' ? 0 : LEAD)) return 'point';
    if (lead <= -LEAD) return 'comma';
    throw new Error(
      `"${doubtful}" may have a decimal mark or a thousands mark, and too few other rows tell ` +
        'which. Give --decimal point or --decimal comma.',
    );
  };
  const dates = (): Conventions['dates'] => {
    const { lead, doubtful } = vote(rows, dateReadings);
    if (doubtful === undefined || lead >= LEAD) return 'dmy';
    if (lead <= -LEAD) return 'mdy';
    throw new Error(
      `the date "${doubtful}" may have the day or the month first, and too few other rows tell ` +
        'which. Give --dates dmy or --dates mdy.',
    );
  };
  return { decimal: given.decimal ?? decimal(), dates: given.dates ?? dates() };
}

import { type Conventions, type Readings, dateReadings, numberReadings } from './cells';

/** The votes on a convention. */
interface Vote {
  /** Voters that fit only the first convention, less those that fit only the second. */
  readonly lead: number;
  /** A cell that the two conventions read differently. */
  readonly doubtful?: string;
  /** What votes, in the plural, for messages. */
  readonly voters: string;
  /** The most votes that one protected unit casts. */
  readonly votesPerUnit: number;
}

/** 1 for a cell that fits only the first convention, −1 for only the second, and otherwise 0. */
export const leanOf = ([first, second]: Readings): number =>
  Number(Number.isNaN(second)) - Number(Number.isNaN(first));

export const isDoubtful = ([first, second]: Readings): boolean =>
  !Number.isNaN(first) && !Number.isNaN(second) && first !== second;

/** Replacing a unit moves the lead by at most twice its votes, which must not span the refusals. */
const winningLead = ({ votesPerUnit }: Vote): number => 2 * votesPerUnit + 1;

function voteByRow(rows: readonly (readonly string[])[], read: (cell: string) => Readings): Vote {
  let lead = 0;
  let doubtful: string | undefined;
  for (const row of rows) {
    let balance = 0;
    for (const cell of row) {
      const readings = read(cell);
      balance += leanOf(readings);
      if (isDoubtful(readings)) doubtful ??= cell;
    }
    lead += Math.sign(balance);
  }
  return { lead, doubtful, voters: 'rows', votesPerUnit: 1 };
}

/**
 * The decimal mark, or an error if a cell stays in doubt.
 *
 * Guarantee: the band of refusals between the two answers is wider than one unit can move the lead.
 * So if two files that differ in one unit are both accepted, the cells they share are read alike.
 */
export function settleDecimal(vote: Vote, delimiter: string): Conventions['decimal'] {
  const { lead, doubtful, voters } = vote;
  if (doubtful === undefined || lead >= (delimiter === ',' ? 0 : winningLead(vote))) return 'point';
  if (lead <= -winningLead(vote)) return 'comma';
  throw new Error(
    `"${doubtful}" may have a decimal mark or a thousands mark, and too few other ${voters} tell ` +
      'which. Give --decimal point or --decimal comma.',
  );
}

function settleDates(vote: Vote): Conventions['dates'] {
  const { lead, doubtful, voters } = vote;
  if (doubtful === undefined || lead >= winningLead(vote)) return 'dmy';
  if (lead <= -winningLead(vote)) return 'mdy';
  throw new Error(
    `the date "${doubtful}" may have the day or the month first, and too few other ${voters} ` +
      'tell which. Give --dates dmy or --dates mdy.',
  );
}

/**
 * Settles the conventions that were not given, or throws if a cell stays in doubt.
 *
 * Guarantee: a row has one vote, and a band of refusals lies between the two answers. So if two
 * tables that differ in one row, added or replaced, are both accepted, the rows that they share are
 * read alike.
 */
export function settleConventions(
  rows: readonly (readonly string[])[],
  delimiter: string,
  given: Partial<Conventions>,
): Conventions {
  return {
    decimal: given.decimal ?? settleDecimal(voteByRow(rows, numberReadings), delimiter),
    dates: given.dates ?? settleDates(voteByRow(rows, dateReadings)),
  };
}

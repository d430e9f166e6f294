import { EXAMPLE_UNIT } from '@privgrad/core';
import type { ReportFacts } from './facts';

/** Plain words for what one guarantee protects. */
interface UnitWords {
  /** A sentence that says what is protected. */
  readonly protects: string;
  /** One of them, as in "one row". */
  readonly one: string;
  /** What a public count leaves unhidden. */
  readonly presence: string;
  /** What is protected less than the unit, or not at all. */
  readonly limits: readonly string[];
}

const ROW: UnitWords = {
  protects: 'Each row (one example) of the training data.',
  one: 'one row',
  presence:
    'That a row is in the data. The number of rows is treated as public; only what a row holds is hidden.',
  limits: ['A person with several rows, who is protected less than the figures here say.'],
};

const PERSON: UnitWords = {
  protects: 'Each person in the training data, with all their rows together.',
  one: 'one person’s data',
  presence:
    'That a person is in the data. The number of people is treated as public; only what their rows hold is hidden.',
  limits: [
    'A person who appears under several ids, who is protected less than the figures here say.',
  ],
};

/** The units of `describeChange` in `@privgrad/forecasting`. Stored reports hold them as text. */
const IN_SERIES =
  /^(?:the value at any one time step of one series|the values at any (\d+) (adjacent )?time steps of one series|(all) the values of any one series)(?:, changing each by at most ([^,]+),)?$/;

function seriesWords([, steps, adjacent, whole, maxChange]: RegExpExecArray): UnitWords {
  const some = steps ? `${steps} ${adjacent ? 'consecutive ' : ''}time steps` : 'one time step';
  const part = `The value${steps ? 's' : ''} at any ${some} of one series`;
  const limited = maxChange ? ` Only a change of up to ${maxChange} in each value is hidden.` : '';
  return {
    protects: `${whole ? 'All the values of any one series' : part} in the training data.${limited}`,
    one: whole ? 'one whole series' : `${some} of a series`,
    presence:
      'Which series exist, their names, the times that they cover and any side inputs (covariates).',
    limits: [
      whole
        ? 'A person who shows in several series, who is protected less than the figures here say.'
        : `A series as a whole, such as its usual level. A person who shows in more than ${some}, ` +
          'or in several series, is protected less than the figures here say.',
      'Forecasts. One made from a series’ recent values can reveal them, unless they got noise too.',
    ],
  };
}

function otherWords(unit?: string): UnitWords {
  return {
    protects:
      unit === undefined
        ? 'One unit of the training data. What counts as a unit is not recorded.'
        : `One unit of the training data, which here means “${unit.replace(/,$/, '')}”.`,
    one: 'one unit',
    presence:
      'That a unit is in the data. The number of units is treated as public; only what a unit holds is hidden.',
    limits: [
      'A person whose data spans several units, who is protected less than the figures here say.',
    ],
  };
}

/** The words for a report's unit. A unit that is not one of privgrad's is quoted as it stands. */
export function unitWords({ unit }: ReportFacts): UnitWords {
  if (unit === EXAMPLE_UNIT) return ROW;
  if (unit === 'any one person, with all their rows,') return PERSON;
  const inSeries = IN_SERIES.exec(unit ?? '');
  return inSeries ? seriesWords(inSeries) : otherWords(unit);
}

/** What an attacker tries to tell. It is presence in the data only if the guarantee hides that. */
export function attackQuestion(facts: ReportFacts): string {
  const { one } = unitWords(facts);
  if (!facts.countIsPublic) return `whether ${one} was in the training data or not`;
  const rival = facts.adjacency === 'replace-one' ? 'other values' : 'a blank';
  return `whether training used the real values of ${one} or ${rival} in their place`;
}

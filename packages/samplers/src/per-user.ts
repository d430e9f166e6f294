import { type Plugin, checkNumber } from '@privgrad/core';
import { atMost, bernoulliSubset, indicesByLabel } from './draws';
import { checkFits, samplerPlugin } from './sampler-plugin';

/** Options of {@link perUser}. */
export interface PerUserOptions {
  /** For each row of the data, the person to whom it belongs. */
  readonly users: ArrayLike<string | number>;
  /** The expected number of people in a batch. */
  readonly batchSize: number;
  /** A person with more rows gives a fresh uniform subset of this many; 32 unless set. */
  readonly maxRowsPerUser?: number;
}

function numbered(users: PerUserOptions['users']): { labels: Uint32Array; count: number } {
  const numbers = new Map<string, number>();
  const labels = Uint32Array.from({ length: users.length }, (_, row) => {
    const user = users[row];
    if (typeof user === 'string' ? user === '' : !Number.isFinite(user)) {
      throw new TypeError(`Row ${row} has no user. Give every row a string or a number.`);
    }
    // 7 and "7" are one person: taking them for two would halve that person's protection.
    const key = String(user);
    if (!numbers.has(key)) numbers.set(key, numbers.size);
    return numbers.get(key)!;
  });
  return { labels, count: numbers.size };
}

/**
 * Ids that differ only in their spelling may be one person or two. Joining two people would weaken
 * their guarantee as much as splitting one, so the user must decide. The warning names rows, not ids.
 */
function warnOfLookalikes(users: PerUserOptions['users'], warn: (message: string) => void): void {
  const firstRows = new Map<string, number>();
  for (let row = 0; row < users.length; row++) {
    const id = String(users[row]);
    const plain = id
      .normalize('NFKC')
      .toLowerCase()
      .replace(/\s+/g, '')
      .replace(/^0+(?=\d)|\.0+$/g, '');
    const first = firstRows.get(plain);
    if (first === undefined) firstRows.set(plain, row);
    else if (String(users[first]) !== id) {
      return warn(
        `the ids of rows ${first} and ${row} in users differ only in letter case, spacing or zeros, ` +
          'and count as two people. If they are one, spell them alike, or that person is protected less.',
      );
    }
  }
}

/**
 * Protects people who have many rows. Each person joins each batch independently, and the mean
 * gradient of their rows is clipped as one. An epoch is one visit to each person, on average.
 *
 * Guarantee: adding or removing all the rows of one person, with amplification.
 */
export function perUser(options: PerUserOptions): Plugin {
  const { users, batchSize, maxRowsPerUser = 32 } = options ?? {};
  if (typeof users !== 'object' || typeof users?.length !== 'number') {
    throw new TypeError('perUser needs users: an array with the id of the person behind each row.');
  }
  checkNumber('maxRowsPerUser', maxRowsPerUser, { whole: true, above: 0 });
  const plugin = samplerPlugin(
    'perUser',
    options,
    ['users', 'maxRowsPerUser'],
    ({ dataSize, warn }) => {
      if (users.length !== dataSize) {
        throw new RangeError(
          `users has ${users.length} ids for ${dataSize} rows. Give one for each.`,
        );
      }
      const { labels, count } = numbered(users);
      warnOfLookalikes(users, warn);
      checkFits(batchSize, count, 'people');
      const rowsOf = indicesByLabel(labels, count);
      const rate = batchSize / count;
      return {
        law: { kind: 'poisson', rate },
        divisor: batchSize,
        stepsPerEpoch: count / batchSize,
        unit: 'any one person, with all their rows,',
        units: count,
        manyRowsPerUnit: true,
        wording: {
          presence:
            'The number of people is public, so the guarantee hides what rows a person has, and not ' +
            'that the person is in the data.',
          overlap:
            'Each person must appear under one id. Rows under another id count as another person.',
        },
        notes: [
          `Each person joined each batch with probability ${rate.toPrecision(4)}, and up to ` +
            `${maxRowsPerUser} of their rows were clipped together.`,
          'The number of people is treated as public.',
        ],
        draw(_step, random) {
          const people = bernoulliSubset(count, rate, random).map((person) =>
            atMost(rowsOf(person), maxRowsPerUser, random),
          );
          return { rows: people.flat(), rowsPerUnit: people.map((rows) => rows.length) };
        },
      };
    },
  );
  return {
    ...plugin,
    // Who owns which row decides the gradients, so a resumed run must find it unchanged.
    get settings() {
      return { batchSize, maxRowsPerUser, users: Array.from(users) };
    },
  };
}

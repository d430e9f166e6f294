import { expect, it } from 'vitest';
import { expectRefusedOrHarmless } from '../../../test/support/damage';
import { parseStrategy, serializeStrategy } from '../src';

const read = (json) => parseStrategy(JSON.stringify(json));

it.each([
  { family: 'toeplitz', steps: 4, coefficients: [1, 0.5] },
  { family: 'inverse-toeplitz', steps: 4, coefficients: [1, -0.5] },
  { family: 'blt', steps: 4, theta: [0.9, 0.5], omega: [0.2, 0.3] },
  { family: 'matrix', steps: 2, rows: [[1], [0.5, 1]] },
  { family: 'tree', steps: 4, decoder: 'plain' },
])('a file of a $family strategy with one damaged field is refused', async (strategy) => {
  const file = JSON.parse(serializeStrategy(strategy));
  await expectRefusedOrHarmless(file, read, { message: /strategy file.*serializeStrategy/ });
  expect(read({ ...file, note: 1, strategy: { ...strategy, loss: 2 } })).toEqual(strategy);
});

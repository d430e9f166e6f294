import { expect, it, vi } from 'vitest';

vi.mock('@tensorflow/tfjs', () => {
  throw new Error('TensorFlow.js was loaded.');
});

it.each([
  'train --help',
  'epsilon --noise-multiplier 2 --sampling-rate 0.1 --steps 3 --delta 1e-5',
])('%s does not load TensorFlow.js', async (line) => {
  const { run } = await import('../../src/cli/run');
  const err = vi.fn();
  expect([await run(line.split(' '), { out: vi.fn(), err }), err.mock.calls]).toEqual([0, []]);
});

import { readFileSync } from 'node:fs';
import { checkContract } from '@privgrad/core/testing';
import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';
import { dropNoise } from '../src/index';

it('keeps the contracts', () => expect(checkContract(dropNoise())).resolves.toBeUndefined());

it('drops what lies within two deviations of zero', () => {
  const { transform } = dropNoise().setup().postprocess;
  const update = { kernel: tf.tensor([-3, -0.9, 0.5, 1.25]) };
  const { kernel } = transform(update, { means: { gradient: { deviation: 0.5 } } });
  expect(kernel.arraySync()).toEqual([-3, 0, 0, 1.25]);
});

it('refuses correlated noise and bad options', async () => {
  const partner = { name: 'partner', traits: ['correlated-noise'], setup: () => ({}) };
  await expect(checkContract([dropNoise(), partner])).rejects.toThrow('could not cancel');
  expect(() => dropNoise({ deviations: -1 })).toThrow('deviations');
});

it('takes fewer than 40 lines', () => {
  const source = readFileSync(new URL('../src/index.ts', import.meta.url), 'utf8');
  expect(source.split('\n').length).toBeLessThan(40);
});

import { checkContract } from '@privgrad/core/testing';
import { test } from 'vitest';
import { adaSig, flatClip, groupClip, jlClip, lipDp, quantileClip } from '../src';

test.each([
  ['flatClip', flatClip({ clipNorm: 0.3 })],
  ['flatClip, automatic', flatClip({ rule: 'automatic' })],
  ['groupClip by layer, PSAC', groupClip({ rule: 'psac', clipNorm: 2 })],
  ['groupClip by parameter, global', groupClip({ groups: 'parameter', rule: 'global' })],
  ['quantileClip', quantileClip()],
  ['quantileClip by layer', quantileClip({ groups: 'layer', countNoise: 2 })],
  ['adaSig', adaSig({ learningRate: 0.2 })],
  ['adaSig, tight', adaSig({ split: 'tight', clipNorm: 0.5 })],
  ['adaSig, fixed', adaSig({ learningRate: 0 })],
  ['jlClip', jlClip({ projections: 3 })],
  ['lipDp', lipDp({ inputNorm: 2 })],
  ['lipDp, fixed', lipDp({ inputNorm: 2, variant: 'fix', weightNorm: 3, temperature: 0.5 })],
])('%s keeps the contract', (_name, plugin) => checkContract(plugin));

import { basename, dirname } from 'node:path';
import { loadModel } from '@privgrad/core/node';
import { checkModel, registerLayers } from '@privgrad/gradients';
import { useDefaultBackend } from '../platform';
import type { Outcome, Warn } from './outcome';

export async function check(_: object, [path]: readonly string[], warn: Warn): Promise<Outcome> {
  await useDefaultBackend(warn);
  registerLayers();
  const model = await loadModel(basename(path) === 'model.json' ? dirname(path) : path);
  try {
    const { verdict, layers, summary } = checkModel(model);
    const details = { verdict, layers };
    return { facts: {}, text: `${summary}\n`, details, failed: verdict === 'refused' };
  } finally {
    model.dispose();
  }
}

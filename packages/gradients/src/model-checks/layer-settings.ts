// Refuses the layers whose class or settings alone rule out private training. Nothing is run.
import * as tf from '@tensorflow/tfjs';
import { type LayerEntry, isBatchNorm, layersOf } from '../model/walk';
import type { Refusal } from './findings';

function whyRefused({ layer, frozen }: LayerEntry): string | undefined {
  if (isBatchNorm(layer) && !frozen) {
    return (
      'batch normalisation mixes the examples of a batch, and keeps their statistics without ' +
      'noise. Use fixModel(model) to replace it with group normalisation, or freeze it if its ' +
      'statistics are public'
    );
  }
  if (!(layer instanceof tf.LayersModel) && layer.stateful) {
    return (
      'a stateful layer carries one example into the next batch. Set stateful: false, and put ' +
      'the history that it needs into each example'
    );
  }
  if (layer.activityRegularizer) {
    return 'an activity regulariser would escape clipping. Put the penalty in the loss';
  }
  return undefined;
}

/** A refusal for each such layer, at any depth. */
export function layerRefusals(model: tf.LayersModel): Refusal[] {
  return layersOf(model).flatMap((entry) => {
    const reason = whyRefused(entry);
    return reason ? [{ layer: entry.path, reason }] : [];
  });
}

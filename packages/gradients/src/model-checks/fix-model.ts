// `fixModel`: copies a model, with its batch normalisation replaced or frozen.
import { checkNumber, checkOptions } from '@privgrad/core';
import type * as tf from '@tensorflow/tfjs';
import { registerLayers } from '../layers';
import { GroupNormalization } from '../layers/group-normalization';
import { isBatchNorm, layersOf } from '../model/walk';
import { ownWeights } from '../tfjs/layers';

/** Options of {@link fixModel}. */
export interface FixOptions {
  /**
   * `group`, the default, replaces batch normalisation with group normalisation. `freeze` keeps it,
   * in inference mode: choose that only if its statistics come from public data.
   */
  readonly batchNorm?: 'group' | 'freeze';
  /** The largest number of groups in one layer. 32 unless set. */
  readonly groups?: number;
}

type Config = tf.serialization.ConfigDict;

/**
 * The fewest values in a group. Normalising fewer together would erase most of their information.
 */
const SMALLEST_GROUP = 8;

/** The most groups, up to `maxGroups`, that divide the channels and are large enough. */
function groupsFor(layer: tf.layers.Layer, maxGroups: number): number {
  const channels = layer.weights[0].shape[0]!;
  const shape = (layer.inboundNodes[0]?.inputShapes ?? [null, channels]).flat().slice(1);
  const size = shape.reduce<number>((total, length) => total * (length ?? SMALLEST_GROUP), 1);
  let groups = Math.max(1, Math.min(maxGroups, channels, Math.floor(size / SMALLEST_GROUP)));
  while (channels % groups !== 0) groups--;
  return groups;
}

/**
 * Copies a model's config, passing each layer's `{ className, config }` and path through `change`.
 */
function rewriteConfig(
  node: unknown,
  change: (entry: Config, path: string) => Config,
  path = '',
): unknown {
  if (Array.isArray(node)) return node.map((item) => rewriteConfig(item, change, path));
  if (node === null || typeof node !== 'object' || node.constructor !== Object) return node;
  const name = ((node as Config).config as Config | undefined)?.name;
  const nodePath = 'className' in node && name ? `${path}${path && '/'}${String(name)}` : path;
  const copy = Object.fromEntries(
    Object.entries(node).map(([key, value]) => [key, rewriteConfig(value, change, nodePath)]),
  );
  return nodePath === path ? copy : change(copy as Config, nodePath);
}

/** A new object of the same class as `original`, made from a config. */
function rebuild<T extends tf.serialization.Serializable>(original: T, config: Config): T {
  const type = original.constructor as tf.serialization.SerializableConstructor<T>;
  return type.fromConfig(type, config);
}

/**
 * A copy of a model, with its weights, in which no batch normalisation is left in training mode.
 * The original is not changed. If it was compiled, so is the copy, with a fresh optimizer of the
 * same settings. Custom layers must be registered with `tf.serialization.registerClass`.
 */
export function fixModel<Model extends tf.LayersModel>(
  model: Model,
  options: FixOptions = {},
): Model {
  checkOptions('fixModel', options, ['batchNorm', 'groups']);
  const { batchNorm = 'group', groups: maxGroups = 32 } = options;
  if (batchNorm !== 'group' && batchNorm !== 'freeze') {
    throw new Error(`batchNorm must be "group" or "freeze", not "${batchNorm}".`);
  }
  checkNumber('groups', maxGroups, { whole: true, atLeast: 1 });
  registerLayers();

  const before = layersOf(model);
  const unsafe = before.filter(({ layer, frozen }) => isBatchNorm(layer) && !frozen);
  const fixedConfig = rewriteConfig(model.getConfig(), (entry, path) => {
    const layer = unsafe.find((found) => found.path === path)?.layer;
    if (!layer || batchNorm === 'freeze') return entry;
    const config = { ...(entry.config as Config), groups: groupsFor(layer, maxGroups) };
    return { ...entry, className: GroupNormalization.className, config };
  });
  const fixed = rebuild(model, fixedConfig as Config);

  const after = layersOf(fixed);
  if (after.length !== before.length) {
    fixed.dispose();
    throw new Error(
      'fixModel cannot copy a layer that two nested models share. Use groupNormalization in the model itself.',
    );
  }
  after.forEach((copy, i) => {
    const freezes = batchNorm === 'freeze' && unsafe.includes(before[i]);
    if (freezes || !before[i].layer.trainable) copy.layer.trainable = false;
    const sources = ownWeights(before[i].layer);
    // Batch normalisation lists gamma and beta first, which are all that the replacement has.
    ownWeights(copy.layer).forEach((weight, j) => {
      weight.write(sources[j].read());
      weight.trainable = sources[j].trainable && !freezes;
    });
  });
  if (model.loss && model.optimizer) {
    const optimizer = rebuild(model.optimizer, model.optimizer.getConfig());
    fixed.compile({ optimizer, loss: model.loss, metrics: model.metrics });
  }
  return fixed;
}

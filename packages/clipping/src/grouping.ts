import type { Json } from '@privgrad/accounting';
import {
  type GradientSource,
  type Named,
  type Objective,
  type Shape,
  checkNumber,
  checkOptions,
} from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import { checkChoice } from './options';

const NAMED = ['all-layer', 'layer', 'parameter', 'type'] as const;

/**
 * Which trainable variables are clipped together.
 *
 * - `all-layer`: all of them.
 * - `layer`: those of one layer, such as a kernel and its bias.
 * - `parameter`: each on its own.
 * - `type`: those of all the layers of one class.
 * - `{ blocks }`: that many runs of consecutive layers, as equal in number as can be.
 * - A list of groups, each a list of names of layers (nested models too) or of variables.
 */
export type Grouping =
  (typeof NAMED)[number] | { readonly blocks: number } | readonly (readonly string[])[];

/** The groups that are trained at one step. */
export interface LiveGroups {
  /** The tensors of each. */
  readonly tensors: readonly (readonly string[])[];
  /** The place of each in the whole partition. */
  readonly indices: readonly number[];
}

/** A partition of a model's trainable variables. */
export interface Partition {
  readonly size: number;
  live(shapes: Named<Shape>): LiveGroups;
}

/** A trainable variable, and where the model keeps it. */
interface Place {
  readonly variable: string;
  /** The first layer that holds it. */
  readonly layer: unknown;
  readonly type: string;
  /** All that it can be called by: its own names, and those of the layers and models around it. */
  readonly names: Set<string>;
}

/** Checks the form of a grouping, and copies it as plain data. */
export function checkGrouping(groups: unknown): Grouping & Json {
  if (typeof groups === 'string') return checkChoice('groups', groups, NAMED);
  if (Array.isArray(groups)) {
    const isGroup = (group: unknown): boolean =>
      Array.isArray(group) && group.length > 0 && group.every((name) => typeof name === 'string');
    if (groups.length > 0 && groups.every(isGroup)) return groups.map((group) => [...group]);
    throw new TypeError(
      "Each group must be a list of one or more names, as in [['conv1', 'conv2'], ['head']].",
    );
  }
  checkOptions('groups', groups, ['blocks']);
  const { blocks } = groups as { blocks?: unknown };
  return { blocks: checkNumber('groups.blocks', blocks, { whole: true, above: 0 }) };
}

function placesOf(objective: Objective): Place[] {
  if (objective.kind === 'function') {
    return objective.variables.map(({ name }) => ({
      variable: name,
      layer: name,
      type: '',
      names: new Set([name]),
    }));
  }
  const trainable = new Set(objective.variables.map(({ name }) => name));
  const places = new Map<string, Place>();
  const visit = (layer: tf.layers.Layer, around: readonly string[]): void => {
    const path = [...around, layer.name];
    if (layer instanceof tf.LayersModel) return layer.layers.forEach((inner) => visit(inner, path));
    for (const weight of layer.weights) {
      const { name: variable } = weight.read() as tf.Variable;
      if (!trainable.has(variable)) continue;
      const type = layer.getClassName();
      const place = places.get(variable) ?? { variable, layer, type, names: new Set([variable]) };
      for (const name of [...path, weight.originalName]) place.names.add(name);
      places.set(variable, place);
    }
  };
  objective.model.layers.forEach((layer) => visit(layer, []));
  return [...places.values()];
}

/** Numbers the distinct keys in the order in which they first appear. */
function numbered(keys: readonly unknown[]): number[] {
  const distinct = [...new Set(keys)];
  return keys.map((key) => distinct.indexOf(key));
}

function inBlocks(layers: readonly number[], blocks: number): number[] {
  const count = Math.max(...layers) + 1;
  checkNumber('groups.blocks', blocks, {
    atMost: count,
    hint: `The model has ${count} layers with trainable weights.`,
  });
  return layers.map((layer) => Math.floor((layer * blocks) / count));
}

function asListed(places: readonly Place[], groups: readonly (readonly string[])[]): number[] {
  const unknown = groups.flat().find((name) => !places.some(({ names }) => names.has(name)));
  if (unknown !== undefined) {
    throw new Error(
      `groups names "${unknown}", which is no trainable layer or variable. Leave frozen ones out. ` +
        `The trainable variables are ${places.map(({ variable }) => variable).join(', ')}.`,
    );
  }
  return places.map(({ variable, names }) => {
    const homes = groups.flatMap((group, i) => (group.some((name) => names.has(name)) ? [i] : []));
    if (homes.length === 1) return homes[0];
    throw new Error(
      homes.length === 0
        ? `The variable ${variable} is in no group. Add it to one, or freeze it.`
        : `The variable ${variable} is in ${homes.length} groups. Keep it in one, together with ` +
            'every layer that shares it.',
    );
  });
}

function groupOfEach(objective: Objective, places: readonly Place[], groups: Grouping): number[] {
  if (groups === 'all-layer') return places.map(() => 0);
  if (groups === 'parameter') return places.map((_, i) => i);
  if (Array.isArray(groups)) return asListed(places, groups);
  if (objective.kind === 'function') {
    throw new Error(
      'A model given as variables has no layers to group by. ' +
        "Set groups to 'parameter', or to lists of the variables' names.",
    );
  }
  if (groups === 'type') return numbered(places.map(({ type }) => type));
  const layers = numbered(places.map(({ layer }) => layer));
  return groups === 'layer' ? layers : inBlocks(layers, (groups as { blocks: number }).blocks);
}

/** Puts every trainable variable in exactly one group, or says why that cannot be done. */
export function partitionOf(
  objective: Objective,
  source: GradientSource,
  groups: Grouping,
): Partition {
  const places = placesOf(objective);
  const homes = groupOfEach(objective, places, groups);
  const homeOf = new Map(places.map(({ variable }, i) => [variable, homes[i]]));
  const size = Math.max(...homes) + 1;
  return {
    size,
    live(shapes) {
      const members = Array.from({ length: size }, (): string[] => []);
      for (const name of Object.keys(shapes)) {
        const home = size === 1 ? 0 : homeOf.get(source.variableOf?.(name) ?? name);
        if (home === undefined) {
          throw new Error(
            `The gradient tensor ${name} belongs to no one variable, so it cannot be grouped. ` +
              "Set groups to 'all-layer'.",
          );
        }
        members[home].push(name);
      }
      const indices = members.flatMap((names, i) => (names.length > 0 ? [i] : []));
      return { indices, tensors: indices.map((i) => members[i]) };
    },
  };
}

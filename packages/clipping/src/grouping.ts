// Turns the `groups` option into a partition of a model's trainable variables.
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

/** The groups that have a gradient at one step. A run may train only some variables at a time. */
export interface ActiveGroups {
  /** The names of each group's tensors. */
  readonly tensors: readonly (readonly string[])[];
  /** Each group's index in the whole partition. */
  readonly indices: readonly number[];
}

/** A partition of a model's trainable variables. */
interface Partition {
  /** The number of groups. */
  readonly size: number;
  /** Sorts the tensors of one step's gradient into their groups. */
  active(shapes: Named<Shape>): ActiveGroups;
}

/** A trainable variable, and where the model keeps it. */
interface VariableEntry {
  readonly variable: string;
  /** The first layer that holds it. */
  readonly layer: unknown;
  /** The class name of that layer. */
  readonly type: string;
  /**
   * The names that select it in a list of groups: its own, and those of the layers and models
   * around it.
   */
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

function variableEntries(objective: Objective): VariableEntry[] {
  if (objective.kind === 'function') {
    return objective.variables.map(({ name }) => ({
      variable: name,
      layer: name,
      type: '',
      names: new Set([name]),
    }));
  }
  const trainable = new Set(objective.variables.map(({ name }) => name));
  const entries = new Map<string, VariableEntry>();
  const visit = (layer: tf.layers.Layer, outerNames: readonly string[]): void => {
    const path = [...outerNames, layer.name];
    if (layer instanceof tf.LayersModel) return layer.layers.forEach((inner) => visit(inner, path));
    for (const weight of layer.weights) {
      const { name: variable } = weight.read() as tf.Variable;
      if (!trainable.has(variable)) continue;
      const type = layer.getClassName();
      const entry = entries.get(variable) ?? { variable, layer, type, names: new Set([variable]) };
      for (const name of [...path, weight.originalName]) entry.names.add(name);
      entries.set(variable, entry);
    }
  };
  objective.model.layers.forEach((layer) => visit(layer, []));
  return [...entries.values()];
}

/** Numbers the distinct keys in the order in which they first appear. */
function numbered(keys: readonly unknown[]): number[] {
  const distinct = [...new Set(keys)];
  return keys.map((key) => distinct.indexOf(key));
}

/** From each variable's layer number to its block, for runs of consecutive layers. */
function inBlocks(layers: readonly number[], blocks: number): number[] {
  const count = Math.max(...layers) + 1;
  checkNumber('groups.blocks', blocks, {
    atMost: count,
    hint: `The model has ${count} layers with trainable weights.`,
  });
  return layers.map((layer) => Math.floor((layer * blocks) / count));
}

/** Each variable's index in the user's list of groups. */
function asListed(
  entries: readonly VariableEntry[],
  groups: readonly (readonly string[])[],
): number[] {
  const unknown = groups.flat().find((name) => !entries.some(({ names }) => names.has(name)));
  if (unknown !== undefined) {
    throw new Error(
      `groups names "${unknown}", which is no trainable layer or variable. Leave frozen ones out. ` +
        `The trainable variables are ${entries.map(({ variable }) => variable).join(', ')}.`,
    );
  }
  return entries.map(({ variable, names }) => {
    const groupNumbers = groups.flatMap((group, i) =>
      group.some((name) => names.has(name)) ? [i] : [],
    );
    if (groupNumbers.length === 1) return groupNumbers[0];
    throw new Error(
      groupNumbers.length === 0
        ? `The variable ${variable} is in no group. Add it to one, or freeze it.`
        : `The variable ${variable} is in ${groupNumbers.length} groups. Keep it in one, together with ` +
            'every layer that shares it.',
    );
  });
}

/** Each variable's group number. */
function groupOfEach(
  objective: Objective,
  entries: readonly VariableEntry[],
  groups: Grouping,
): number[] {
  if (groups === 'all-layer') return entries.map(() => 0);
  if (groups === 'parameter') return entries.map((_, i) => i);
  if (Array.isArray(groups)) return asListed(entries, groups);
  if (objective.kind === 'function') {
    throw new Error(
      'A model given as variables has no layers to group by. ' +
        "Set groups to 'parameter', or to lists of the variables' names.",
    );
  }
  if (groups === 'type') return numbered(entries.map(({ type }) => type));
  const layers = numbered(entries.map(({ layer }) => layer));
  return groups === 'layer' ? layers : inBlocks(layers, (groups as { blocks: number }).blocks);
}

/** Puts every trainable variable in exactly one group, or says why that cannot be done. */
export function partitionOf(
  objective: Objective,
  source: GradientSource,
  groups: Grouping,
): Partition {
  const entries = variableEntries(objective);
  const groupNumbers = groupOfEach(objective, entries, groups);
  const groupByVariable = new Map(entries.map(({ variable }, i) => [variable, groupNumbers[i]]));
  const size = Math.max(...groupNumbers) + 1;
  return {
    size,
    active(shapes) {
      const members = Array.from({ length: size }, (): string[] => []);
      for (const name of Object.keys(shapes)) {
        const group = size === 1 ? 0 : groupByVariable.get(source.variableOf?.(name) ?? name);
        if (group === undefined) {
          throw new Error(
            `The gradient tensor ${name} belongs to no one variable, so it cannot be grouped. ` +
              "Set groups to 'all-layer'.",
          );
        }
        members[group].push(name);
      }
      const indices = members.flatMap((names, i) => (names.length > 0 ? [i] : []));
      return { indices, tensors: indices.map((i) => members[i]) };
    },
  };
}

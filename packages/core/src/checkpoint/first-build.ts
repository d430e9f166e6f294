// TensorFlow.js numbers names through the whole process: a second build has dense_Dense3 for
// dense_Dense1, and a/kernel_1 for a/kernel. These functions undo that numbering.
import type * as tf from '@tensorflow/tfjs';
import type { Objective } from '../contracts/model';
import { type Names, namesOf } from '../model/borrowed-names';
import { weightsOf } from '../model/objective';
import { variableOf } from '../tfjs/layers';
import { layerStem } from '../tfjs/numbering';

/** What may be the automatic name of a layer, within a longer text. */
const LAYER_NAME = /[a-z0-9_]+_[A-Za-z][A-Za-z0-9]*\d(?![A-Za-z0-9])/g;
const INPUT_OR_MODEL_NAME = /^(input|model|sequential_)(\d+)$/;

/** Copies plain data, with other names in its strings and keys. */
export type Renamer = <T>(value: T) => T;

/** Numbers the automatic names of each class from 1, in the order in which it meets them. */
export function layerRenumberer(): Renamer {
  const counts = new Map<string, string[]>();
  const renumber = (kind: string, count: string): number => {
    const seen = counts.get(kind) ?? [];
    counts.set(kind, seen);
    return seen.indexOf(count) + 1 || seen.push(count);
  };
  const rename = (text: string): string =>
    text
      .replace(INPUT_OR_MODEL_NAME, (_, kind: string, n: string) => kind + renumber(kind, n))
      .replace(LAYER_NAME, (name) => {
        const stem = layerStem(name);
        if (stem === undefined) return name;
        return stem + renumber(stem.slice(stem.lastIndexOf('_') + 1), name.slice(stem.length));
      });
  const visit = (value: unknown): unknown => {
    if (typeof value === 'string') return rename(value);
    if (Array.isArray(value)) return value.map(visit);
    if (value?.constructor !== Object) return value;
    return Object.fromEntries(Object.entries(value).map(([k, v]) => [rename(k), visit(v)]));
  };
  return visit as Renamer;
}

/** Splits a variable's name into the requested name and the suffix that made it unique. */
function splitName(name: string): [stem: string, count: number] {
  if (/^\d+$/.test(name)) return ['', Number(name)];
  const [, stem, count = 0] = /^(.*?)(?:_(\d+))?$/s.exec(name)!;
  return [stem, Number(count)];
}

function variableNames(objective: Objective, rename: Renamer): string[] {
  const asked = new Map<tf.Variable, string>(
    objective.kind === 'layers'
      ? objective.model.weights.map((weight) => [variableOf(weight), weight.originalName])
      : [],
  );
  const parts = weightsOf(objective).map((variable, i): [string, number] => {
    const [stem, count] = asked.has(variable)
      ? [asked.get(variable)!, i]
      : splitName(variable.name);
    return [rename(stem), count];
  });
  return parts.map(([stem, count]) => {
    // Ranked by suffix and not by position, so that swapping two variables changes the result.
    const earlier = parts.filter(([other, n]) => other === stem && n < count).length;
    if (stem === '') return String(earlier);
    return earlier > 0 ? `${stem}_${earlier}` : stem;
  });
}

/** The names that a model would have, were it the first thing that a process built. */
export function firstBuildNames(objective: Objective, rename: Renamer): Names {
  const variables = variableNames(objective, rename);
  const { weights, layers } = namesOf(objective);
  return { variables, weights: rename(weights), layers: rename(layers) };
}

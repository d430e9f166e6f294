import type { ExampleSpec } from '../contracts/data';
import type { LayersObjective } from '../contracts/model';
import { targetFits } from './losses';

/** A shape in which `null` stands for any size. */
export type ModelShape = readonly (number | null)[];

/** A shape as messages show it. */
export function showShape(shape: ModelShape): string {
  return `[${shape.map((n) => n ?? 'any').join(', ')}]`;
}

/** Throws unless rows of this kind suit the model. */
export function checkShapes({ model, loss }: LayersObjective, spec: ExampleSpec): void {
  if (spec.inputs.length !== model.inputs.length || spec.targets.length !== model.outputs.length) {
    throw new Error(
      `The model has ${model.inputs.length} input(s) and ${model.outputs.length} output(s), but ` +
        `the data has ${spec.inputs.length} input(s) and ${spec.targets.length} target(s).`,
    );
  }
  model.inputs.forEach((input, i) => {
    const [wanted, { shape }] = [input.shape.slice(1), spec.inputs[i]];
    if (wanted.length !== shape.length || wanted.some((n, k) => n !== null && n !== shape[k])) {
      throw new Error(
        `The input "${model.inputNames[i]}" takes rows of shape ${showShape(wanted)}, but the data's ` +
          `rows have shape ${showShape(shape)}. Reshape the data.`,
      );
    }
  });
  model.outputs.forEach((output, i) => {
    const [wanted, { shape }] = [output.shape.slice(1), spec.targets[i]];
    if (!targetFits(loss[i], shape, wanted)) {
      throw new Error(
        `The output "${model.outputNames[i]}" has rows of shape ${showShape(wanted)}, but the targets' ` +
          `rows have shape ${showShape(shape)}, which does not suit its loss. Class indices need ` +
          'sparseCategoricalCrossentropy; the other losses need targets shaped like the output.',
      );
    }
  });
}

import * as tf from '@tensorflow/tfjs';
import type { SumSpec } from '../contracts/clip';
import { IncompatiblePluginsError } from '../contracts/errors';
import type { Postprocess, Release } from '../contracts/release';
import type { Step } from '../contracts/step';
import type { Trait } from '../contracts/traits';
import type { Named, NotRaw } from '../contracts/values';
import type { Assembly } from '../plan/assemble';
import { holderOf } from '../plan/check-plugins';

type Update = Named<NotRaw<tf.Tensor>>;

/** The trait of a plugin whose `transform` takes and gives one gradient for each variable. */
const NEEDS_GRADIENTS: Trait = 'needs-variable-shapes';

interface Transformer {
  readonly hook: Postprocess;
  readonly needsGradients: boolean;
}

function transformersOf({ plugins, parts }: Assembly): Transformer[] {
  return parts.flatMap(({ postprocess: hook }, i) =>
    hook?.transform ? { hook, needsGradients: !!plugins[i].traits?.includes(NEEDS_GRADIENTS) } : [],
  );
}

function hasVariableShapes(update: Update, { variables }: Step): boolean {
  return (
    Object.keys(update).length === variables.length &&
    variables.every(({ name, shape }) => tf.util.arraysEqual(update[name]?.shape, shape))
  );
}

/**
 * Passes the update through every `transform`, in the plugins' order. The released sum need not
 * have the variables' shapes: it may be a low-rank projection that some plugin's transform
 * rebuilds. A transform that needs the variables' shapes is put off until that has happened.
 */
export function transformUpdate(
  assembly: Assembly,
  given: Update,
  release: Release,
  step: Step,
): Update {
  let update = given;
  const waiting: Postprocess[] = [];
  const apply = (hook: Postprocess): void => {
    update = hook.transform!(update, release, step) ?? update;
  };
  const errors: unknown[] = [];
  for (const { hook, needsGradients } of transformersOf(assembly)) {
    if (hasVariableShapes(update, step)) {
      errors.length = 0;
      [...waiting.splice(0), hook].forEach(apply);
    } else if (needsGradients) waiting.push(hook);
    else {
      // A plugin may need the variables' shapes without declaring the trait, and then it throws.
      // The step is already paid for, so its transform is tried again after the rebuild.
      try {
        apply(hook);
      } catch (error) {
        errors.push(error);
        waiting.push(hook);
      }
    }
  }
  if (errors.length > 0 && !hasVariableShapes(update, step)) throw errors.at(-1);
  waiting.forEach(apply);
  return update;
}

/** Refuses a run whose gradient sum is not the variables' gradients, and is rebuilt by no plugin. */
export function checkRebuilt(assembly: Assembly, sums: readonly SumSpec[], step: Step): void {
  const { plugins, stages } = assembly;
  const transformers = transformersOf(assembly);
  if (stages.gradients?.reconstruct || transformers.some((t) => !t.needsGradients)) return;
  const { shapes } = sums.find(({ name }) => name === 'gradient')!;
  const lacking = step.variables.find(({ name, shape, size }) => {
    if (!shapes[name]) return true;
    // A filter that flattens its input gives it back in the variable's shape.
    return transformers.length > 0
      ? tf.util.sizeFromShape([...shapes[name]]) !== size
      : !tf.util.arraysEqual([...shapes[name]], shape);
  });
  if (!lacking) return;
  const source = holderOf(plugins, 'gradients') ?? holderOf(plugins, 'clip')!;
  throw new IncompatiblePluginsError(
    `${source.name} gives no update of shape [${lacking.shape}] for the variable ${lacking.name}, ` +
      'and no plugin rebuilds one. Nothing was spent. Add the plugin that turns its sum into ' +
      'gradients, with `reconstruct` or `transform`.',
  );
}

// Puts rules in the place of the layers' own `call` for one pass, so that the model itself need not
// be changed or copied.
import * as tf from '@tensorflow/tfjs';
import { once } from '../autodiff/once';
import { basicRules } from '../rules/basic';
import { convRules } from '../rules/conv';
import { noiseRules } from '../rules/noise';
import { recurrentRules } from '../rules/recurrent';
import { type Rule, type StockRule, registeredRule } from '../rules/registry';
import { type Layer, clearCachedMasks, withLayerCalls } from '../tfjs/layers';
import { isBatchNorm } from './walk';

/**
 * Which rules a pass applies. The batched engines use `all`. The one-example loop uses `essential`:
 * a layer then runs its own code, unless that is unsafe, wrong or cannot be differentiated.
 */
export type RuleSet = 'all' | 'essential';

const stockRulesByClass = once(
  () =>
    new Map<unknown, StockRule>(
      [...basicRules, ...convRules, ...noiseRules, ...recurrentRules].map((entry) => [
        entry.sample().constructor,
        entry,
      ]),
    ),
);

type Call = Layer['call'];

/** What replaces a layer's `call`, or `undefined` if the layer runs its own code. */
function replacementCall(layer: Layer, rules: RuleSet): Call | undefined {
  const own: Call = layer.call.bind(layer);
  // Batch normalisation has been refused unless it is frozen. Even then, TensorFlow.js would use
  // the statistics of the batch in training mode.
  if (isBatchNorm(layer)) return (inputs, options) => own(inputs, { ...options, training: false });
  // The user has replaced `call` on this one layer, so the rule for its class may not describe it.
  if (Object.hasOwn(layer, 'call')) return undefined;
  const stock = stockRulesByClass().get(layer.constructor);
  let rule = stock?.rule as Rule | undefined;
  if (rules === 'all') rule = registeredRule(layer) ?? rule;
  else if (!stock?.essential?.(layer as never)) return undefined;
  return (
    rule &&
    ((inputs, options) =>
      tf.tidy(() => rule(layer, [inputs].flat(), options ?? {}) ?? own(inputs, options)))
  );
}

/** Applies the rules to these layers for the duration of `run`. */
export function withRules<T>(layers: readonly Layer[], rules: RuleSet, run: () => T): T {
  const calls = new Map<Layer, Call>();
  try {
    for (const layer of layers) {
      // A mask that is reused from an earlier pass would be tied to a row's position in the batch.
      clearCachedMasks(layer);
      const call = replacementCall(layer, rules);
      if (call) calls.set(layer, call);
    }
    return withLayerCalls(calls, run);
  } finally {
    layers.forEach(clearCachedMasks);
  }
}

import { type Plugin, type Trait, IncompatiblePluginsError, checkNumber } from '@privgrad/core';
import { MomentOptimizer, type MomentSettings } from './moment-optimizer';

const UNKNOWN_NOISE =
  'the correction needs the same known, independent noise in every coordinate of the update. ' +
  'Set noiseFloor: 1 to turn it off.';

const DISTURBING: readonly Trait[] = [
  'correlated-noise',
  'moving-basis',
  'moving-scales',
  'filtered-update',
];

/** A plugin that supplies a {@link MomentOptimizer} and tells it the noise of each release. */
export function momentPlugin(name: string, settings: MomentSettings): Plugin {
  checkNumber('learningRate', settings.learningRate, { above: 0 });
  checkNumber('stabilizer', settings.stabilizer, { above: 0 });
  const corrects = checkNumber('noiseFloor', settings.floor, { above: 0, atMost: 1 }) < 1;
  return {
    name,
    slots: ['optimizer'],
    settings,
    traits: (corrects ? ['assumes-independent-noise'] : []) satisfies Trait[],
    refuses: Object.fromEntries(corrects ? DISTURBING.map((trait) => [trait, UNKNOWN_NOISE]) : []),
    setup({ objective, gradients }) {
      if (corrects && gradients?.reconstruct) {
        throw new IncompatiblePluginsError(
          `${name} cannot be combined with a plugin that rebuilds the gradient: ${UNKNOWN_NOISE}`,
        );
      }
      const optimizer = new MomentOptimizer(objective.variables, settings);
      return {
        optimizer,
        postprocess: {
          observe({ means }) {
            optimizer.noiseVariance = means.gradient.deviation ** 2;
          },
        },
        save: () => optimizer.save(),
        restore: (state) => optimizer.restore(state),
        dispose: () => optimizer.dispose(),
      };
    },
  };
}

import type { Mechanism } from '@privgrad/accounting';
import type { RunDeclaration, Segment } from '../contracts/declarations';
import { IncompatiblePluginsError } from '../contracts/errors';
import type { Slot } from '../contracts/plugin';
import { gaussianNoise } from '../step/gaussian-noise';
import { standardAnalysis } from './analysis';
import type { Assembly } from './assemble';
import { holderOf } from './check-plugins';

/** The mechanism that a run's declarations amount to. */
export interface RunMechanism {
  readonly declaration: Omit<RunDeclaration, 'segments'>;
  mechanismOf(segments: readonly Segment[]): Mechanism;
}

function unanalysed({ plugins, stages }: Assembly, run: RunDeclaration): IncompatiblePluginsError {
  const involved: [Slot, boolean, string][] = [
    ['sampler', true, 'sampling'],
    ['clip', run.bound.kind === 'custom', 'random bounds'],
    ['noise', run.noise.kind === 'custom', 'noise'],
    [
      'noiseSchedule',
      run.segments.length > 1 || !!stages.noiseSchedule?.adaptive,
      'changing noise',
    ],
  ];
  const parts = involved.flatMap(([slot, matters, what]) => {
    const holder = holderOf(plugins, slot);
    return matters && holder ? [`the ${what} of ${holder.name}`] : [];
  });
  if (run.sums > 1) parts.push(`${run.sums} sums in one step`);
  return new IncompatiblePluginsError(
    `No sound privacy analysis covers ${parts.join(' together with ')}. ` +
      'Drop one of these plugins, or use a sampler that its documentation lists.',
  );
}

/** Finds an analysis for what the stages declare. What no analysis accepts is refused. */
export function derive(assembly: Assembly, sums: number): RunMechanism {
  const { sampler, stages, parts, steps } = assembly;
  const declaration: RunMechanism['declaration'] = {
    sampling: sampler.law,
    bound: stages.clip.law ?? { kind: 'certain' },
    noise: (stages.noise ?? gaussianNoise).law,
    sums,
    horizon: steps,
  };
  // Adaptive noise relies on a Rényi filter, which is sound only if the steps compose one by one. A
  // plugin's analysis may treat the run as a whole, so only the standard one is tried then.
  const own = stages.noiseSchedule?.adaptive ? [] : parts.flatMap((part) => part.analysis ?? []);
  const analyses = [...own, standardAnalysis];
  return {
    declaration,
    mechanismOf(segments) {
      const run = { ...declaration, segments };
      for (const analysis of analyses) {
        const mechanism = analysis.analyse(run);
        if (mechanism) return mechanism;
      }
      throw unanalysed(assembly, run);
    },
  };
}

import * as tf from '@tensorflow/tfjs';
import type { Clip, Measure } from '../contracts/clip';
import type { Plugin, RunContext } from '../contracts/plugin';
import type { Noise, NoisePart } from '../contracts/release';
import type { Step } from '../contracts/step';
import { type Shape, raw } from '../contracts/values';
import { holderOf } from '../plan/check-plugins';
import { gaussianNoise } from '../step/gaussian-noise';
import { type SecureRandom, createRandom } from '../step/random';
import { OUTLIER, hardened } from './hard-rows';
import { type Harness, instrumented, train, withSampler } from './harness';
import { oneRowOf } from './participation';
import { dot } from './statistics';

/** One tensor at one step, in units of its deviation. */
export interface RecordedPart {
  /** The noise on its coordinates; for a large tensor, on the first and the last ones. */
  readonly noise: Float32Array;
  /** How far one unit moves it: the declared bound of its sum, or else an outlier's real share. */
  readonly shift: number;
}

/** One run: for each step, its tensors by key. */
export type Recording = readonly ReadonlyMap<string, RecordedPart>[];

/** What the stages are given in a recorded run. */
interface RecorderOptions {
  /** Multiplies a tensor's deviation, as another clip norm would. */
  rescale?(step: number, part: number): number;
  /** The sum in every coordinate, in deviations; 0 unless set. */
  readonly offset?: number;
  /** Whether to clip one outlier at each step. Otherwise the batches are empty. */
  readonly outlier?: boolean;
}

/** One call of the noise stage. */
interface Call {
  readonly step: Step;
  readonly scale: number;
  readonly parts: readonly { key: string; shape: Shape; deviation: number; shift: number }[];
}

/** The most coordinates that are kept from each end of a tensor. */
const KEPT = 256;

const ends = (values: Float32Array): Float32Array =>
  values.length <= 2 * KEPT
    ? values
    : Float32Array.of(...values.subarray(0, KEPT), ...values.subarray(-KEPT));

function perturb(
  noise: Noise,
  { step, scale, parts }: Call,
  offset: number,
  random: SecureRandom,
): { noisy: ReturnType<Noise['perturb']>; recorded: Recording[number] } {
  const given = parts.map(({ key, shape, deviation }): NoisePart => {
    const values = new Float32Array(tf.util.sizeFromShape([...shape])).fill(offset * deviation);
    return { key, deviation, sum: raw(tf.tensor(values, [...shape])) };
  });
  const noisy = noise.perturb(given, scale, step, random);
  const entries = parts.map(({ key, deviation, shift }, i): [string, RecordedPart] => {
    const values = ends(noisy[i].dataSync<'float32'>());
    return [key, { noise: values.map((value) => value / (scale * deviation) - offset), shift }];
  });
  return { noisy, recorded: new Map(entries) };
}

const standInNoise: Plugin = {
  name: 'standInNoise',
  slots: ['noise'],
  setup: () => ({ noise: gaussianNoise }),
};

/**
 * Records the real noise stage and, if asked, the real clip. Each call of the result gives another
 * run, whose secret keys follow from the number of the call alone.
 */
export function createRecorder(
  harness: Harness,
  { rescale = () => 1, offset = 0, outlier = false }: RecorderOptions = {},
): () => Promise<Recording> {
  const holder = holderOf(harness.plugins, 'noise') ?? standInNoise;
  const subjects = withSampler([...new Set([...harness.plugins, holder])], (sampler) => ({
    draw(step, random) {
      if (outlier) return oneRowOf(sampler, step, random);
      return { rows: [], rowsPerUnit: sampler.manyRowsPerUnit ? [] : undefined };
    },
  }));
  /**
   * Set once a whole run has shown that the noise stage gives the same draws when it is called
   * alone.
   */
  let script: { context: RunContext; calls: readonly Call[] } | undefined;

  async function recordWholeRun(seed: number): Promise<Recording> {
    const [calls, recording]: [Call[], Recording[number][]] = [[], []];
    const declarers: (Clip | Measure)[] = [];
    const shiftOf = ({ key, sum, deviation }: NoisePart, step: Step): number => {
      if (outlier) return Math.sqrt(dot(sum.dataSync(), sum.dataSync())) / deviation;
      const specs = declarers.flatMap((stage) => stage.sums(step));
      const spec = specs.find(({ name, shapes }) =>
        Object.keys(shapes).some((tensor) => key === `${name}/${tensor}`),
      );
      return spec!.bound / deviation;
    };
    const plugins = instrumented(subjects, ({ clip, measure, noise, postprocess }, context) => {
      declarers.push(...[clip ?? [], measure ?? []].flat());
      if (noise && !outlier && !postprocess && holder.slots?.length === 1) {
        script = { context, calls };
      }
      const clipOutlier: Clip['clip'] = (chunk, step) => clip!.clip(hardened(chunk, OUTLIER), step);
      const recordNoise: Noise['perturb'] = (real, scale, step, random) => {
        const parts = real.map((part, i) => ({
          key: part.key,
          shape: part.sum.shape,
          deviation: part.deviation * rescale(step.index, i),
          shift: shiftOf(part, step),
        }));
        calls.push({ step, scale, parts });
        const { noisy, recorded } = perturb(noise!, { step, scale, parts }, offset, random);
        recording.push(recorded);
        // The later stages get noise of the size that they were told, so that the weights stay finite.
        return noisy.map((tensor, i) => tf.div(tensor, rescale(step.index, i) * (1 + offset)));
      };
      return {
        clip: clip && Object.assign(Object.create(clip), { clip: clipOutlier }),
        noise: noise && { law: noise.law, perturb: recordNoise },
        // A verifier may take minutes, and nothing that a recorded run releases is kept.
        verify: undefined,
      };
    });
    await train(harness, { plugins, seed });
    return recording;
  }

  function recordNoiseAlone(
    { context, calls }: NonNullable<typeof script>,
    seed: number,
  ): Recording {
    const root = createRandom(`recorder ${seed}`);
    const stages = holder.setup!({ ...context, random: root.fork('plugin') });
    try {
      return calls.map((call) => {
        let recorded: Recording[number] | undefined;
        tf.tidy(() => {
          ({ recorded } = perturb(stages.noise!, call, offset, root.fork(call.step.index)));
        });
        return recorded!;
      });
    } finally {
      stages.dispose?.();
    }
  }

  let seed = 0;
  return async () => (script ? recordNoiseAlone(script, ++seed) : recordWholeRun(++seed));
}

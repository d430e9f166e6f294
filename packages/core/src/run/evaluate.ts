import * as tf from '@tensorflow/tfjs';
import type { DataSource, Examples } from '../contracts/data';
import type { LayersObjective, Objective } from '../contracts/model';
import { tensorsOf } from '../step/chunks';
import { compiledModelOf } from '../tfjs/layers';

function layersScores(objective: LayersObjective, examples: Examples): [string, tf.Tensor][] {
  const { model } = objective;
  const inputs = examples.inputs.map((x, i) => tf.cast(x, model.inputs[i].dtype));
  const outputs = [model.predictOnBatch(inputs)].flat();
  const compiled = compiledModelOf(model);
  // With several outputs, the list opens with each output's loss.
  const metrics = (compiled.metricsTensors ?? []).slice(outputs.length === 1 ? 0 : outputs.length);
  const names = compiled.metricsNames?.slice(compiled.metricsNames.length - metrics.length) ?? [];
  return [
    ['loss', objective.lossesOf(outputs, examples)],
    ...metrics.map(([metric, output], i): [string, tf.Tensor] => [
      outputs.length === 1 ? names[i] : `${model.outputNames[output]}_${names[i]}`,
      metric(tf.cast(examples.targets[output], 'float32'), outputs[output]),
    ]),
  ];
}

/** The mean loss and compiled metrics on PUBLIC data, as `val_loss`, `val_acc` and so on. */
export async function evaluate(
  objective: Objective,
  data: DataSource,
  chunkSize: number,
): Promise<Record<string, number>> {
  const scores: Record<string, number> = {};
  for (let from = 0; from < data.size; from += chunkSize) {
    const rows = Array.from({ length: Math.min(chunkSize, data.size - from) }, (_, i) => from + i);
    const examples = await data.read(rows);
    try {
      tf.tidy(() => {
        const values =
          objective.kind === 'layers'
            ? layersScores(objective, examples)
            : [['loss', objective.losses(examples)] as const];
        for (const [name, value] of values) {
          const share = (tf.mean(value).dataSync()[0] * rows.length) / data.size;
          scores[`val_${name}`] = (scores[`val_${name}`] ?? 0) + share;
        }
      });
    } finally {
      tf.dispose(tensorsOf(examples));
    }
  }
  return scores;
}

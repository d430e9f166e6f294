import * as tf from '@tensorflow/tfjs';
import type { Stored } from './encoder-layer';
import { type StoredTensor, floatsOf } from './safetensors';

/** Drops the prefix of a model that was saved with a head, and renames the oldest files' norms. */
export function plainNames(tensors: ReadonlyMap<string, StoredTensor>): Map<string, StoredTensor> {
  const plain = (name: string): string =>
    name
      .replace(/^(bert|roberta|distilbert)\./, '')
      .replace(/LayerNorm\.gamma$/, 'LayerNorm.weight')
      .replace(/LayerNorm\.beta$/, 'LayerNorm.bias');
  return new Map([...tensors].map(([name, tensor]) => [plain(name), tensor]));
}

/** Copies a file's tensors into the weights. */
export function loadWeights(
  stored: ReadonlyMap<string, Stored>,
  file: ReadonlyMap<string, StoredTensor>,
): void {
  for (const [name, { weight, transposed }] of stored) {
    const tensor = file.get(name);
    const shape = (transposed ? weight.shape.toReversed() : weight.shape) as number[];
    if (!tensor || String(tensor.shape) !== String(shape)) {
      throw new Error(
        `config.json calls for a tensor ${name} of shape [${shape}], but model.safetensors has ` +
          `${tensor ? `[${tensor.shape}]` : 'none'}. Take both files from one model.`,
      );
    }
    tf.tidy(() => {
      const values = tf.tensor(floatsOf(tensor, name), shape);
      weight.write(transposed ? tf.transpose(values) : values);
    });
  }
}

/** The weights as PyTorch lays them out, with LoRA's updates added in. */
export function storeWeights(stored: ReadonlyMap<string, Stored>): Map<string, StoredTensor> {
  const entries = [...stored].map(
    ([name, { weight, transposed, update }]): [string, StoredTensor] => {
      const tensor = tf.tidy(() => {
        const whole = update
          ? tf.add(weight.read(), tf.matMul(update[0].read(), update[1].read()))
          : weight.read();
        return transposed ? tf.transpose(whole) : tf.clone(whole);
      });
      const { buffer, byteOffset, byteLength } = tensor.dataSync();
      tensor.dispose();
      return [
        name,
        {
          dtype: 'F32',
          shape: tensor.shape,
          bytes: new Uint8Array(buffer, byteOffset, byteLength),
        },
      ];
    },
  );
  return new Map(entries);
}

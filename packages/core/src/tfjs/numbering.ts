// How TensorFlow.js numbers and names what it makes. Its counters run through the whole process.
import * as tf from '@tensorflow/tfjs';

/** An id above that of every tensor made so far, and below that of every later one. */
export function nextTensorId(): number {
  const probe = tf.scalar(0);
  probe.dispose();
  return probe.id;
}

/** An id above that of every layer made so far, and below that of every later one. */
export function nextLayerId(): number {
  return tf.layers.activation({ name: 'probe', activation: 'linear' }).id;
}

/**
 * What comes before the number in the automatic name of a layer: its class in snake case, and the
 * class itself, as conv2d_Conv2D in conv2d_Conv2D3. Other names give `undefined`.
 */
export function layerStem(name: string): string | undefined {
  const cut = name.lastIndexOf('_');
  const snake = name.slice(0, Math.max(0, cut)).replaceAll('_', '');
  // The name of a class may itself end in a digit.
  for (let end = name.length - 1; end > cut + 1 && /\d/.test(name[end]); end--) {
    if (snake.endsWith(name.slice(cut + 1, end).toLowerCase())) return name.slice(0, end);
  }
  return undefined;
}

/** As `layerStem`, but also for inputs and models, whose automatic names are like input1 and model2. */
export function stemOf(layer: tf.layers.Layer): string | undefined {
  const className = layer.getClassName?.() ?? '';
  let plain = className === 'InputLayer' ? 'input' : undefined;
  if (layer instanceof tf.LayersModel) {
    plain = layer instanceof tf.Sequential ? 'sequential_' : className.toLowerCase();
  }
  const numbered =
    plain && layer.name.startsWith(plain) && /^[1-9]\d*$/.test(layer.name.slice(plain.length));
  return numbered ? plain : layerStem(layer.name);
}

import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';

// A checkpoint holds a hash of this text. The bundler alone can change it, by renaming `tf`.
const RELEASED = `(target, output) => {
    const [values, observed] = tf.split(target, 2, 2).map((part) => tf.reshape(part, [-1, 1]));
    const losses = tf.mul(each(values, tf.reshape(output, [-1, size])), observed);
    return tf.mean(tf.reshape(losses, [target.shape[0], -1]), 1);
  }`;

it.each(['index.js', 'index.cjs'])(
  "%s has the loss that earlier runs' checkpoints name",
  (name) => {
    const built = readFileSync(new URL(`../dist/${name}`, import.meta.url), 'utf8');
    expect(built.includes(RELEASED)).toBe(true);
  },
);

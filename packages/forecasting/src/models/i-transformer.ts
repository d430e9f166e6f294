import { blocks } from '@privgrad/gradients';
import * as tf from '@tensorflow/tfjs';
import { type Blueprint, type Node, chain, dense, directModel, keep, swap } from './parts';

/** Attention between queries, keys and values that stock layers have projected. */
class Attention extends tf.layers.Layer {
  static readonly className = 'ForecastAttention';

  constructor(private readonly heads: number) {
    super({});
  }

  override computeOutputShape(shapes: tf.Shape | tf.Shape[]): tf.Shape {
    return shapes[0] as tf.Shape;
  }

  override call(inputs: tf.Tensor | tf.Tensor[]): tf.Tensor {
    const [queries, keys, values] = inputs as tf.Tensor[];
    return blocks.attention(queries, keys, values, { heads: this.heads });
  }
}

function encoderBlock(plan: Blueprint, tokens: Node): Node {
  const { width } = plan;
  const residual = (x: Node, change: Node): Node =>
    chain([x, change], tf.layers.add(), tf.layers.layerNormalization());
  const projected = [0, 1, 2].map(() => chain(tokens, dense(plan, width)));
  const heads = [4, 2, 1].find((count) => width % count === 0)!;
  const mixed = residual(tokens, chain(projected, new Attention(heads), dense(plan, width)));
  return residual(mixed, chain(mixed, dense(plan, 4 * width, 'relu'), dense(plan, width)));
}

/**
 * iTransformer (Liu et al.): each channel's context is one token, and so is each lag and public
 * feature over the horizon. Attention runs between those, within one window and never across series.
 */
export function iTransformer(plan: Blueprint): tf.LayersModel {
  return directModel(plan, (context, future) => {
    const embedded = [context, future].map((input) =>
      chain(input, swap(), dense(plan, plan.width)),
    );
    let tokens = chain(embedded, tf.layers.concatenate({ axis: 1 }));
    for (let i = 0; i < plan.depth; i++) tokens = encoderBlock(plan, tokens);
    return chain(keep(tokens, 0, plan.context[1]), dense(plan, plan.stepWidth * plan.future[0]));
  });
}

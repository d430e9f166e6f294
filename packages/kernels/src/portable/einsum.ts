import * as tf from '@tensorflow/tfjs';

/** A tensor and the label of each of its axes. */
interface Term {
  value: tf.Tensor;
  labels: number[];
}

function arrange({ value, labels }: Term, order: number[]): tf.Tensor {
  return tf.transpose(
    value,
    order.map((label) => labels.indexOf(label)),
  );
}

function sumOut({ value, labels }: Term, needed: number[]): Term {
  const axes = labels.flatMap((label, axis) => (needed.includes(label) ? [] : [axis]));
  return {
    value: axes.length > 0 ? tf.sum(value, axes) : value,
    labels: labels.filter((label) => needed.includes(label)),
  };
}

/** Multiplies two terms in one batched product, summing the shared axes that are not `needed`. */
function contract(a: Term, b: Term, needed: number[]): Term {
  const shared = a.labels.filter((label) => b.labels.includes(label));
  const batch = shared.filter((label) => needed.includes(label));
  const summed = shared.filter((label) => !needed.includes(label));
  const [rows, columns] = [a, b].map(({ labels }) =>
    labels.filter((label) => !shared.includes(label)),
  );
  const sizes = (term: Term, labels: number[]): number[] =>
    labels.map((label) => term.value.shape[term.labels.indexOf(label)]);
  const matrices = (term: Term, groups: number[][]): tf.Tensor =>
    tf
      .cast(arrange(term, groups.flat()), 'float32')
      .reshape(groups.map((group) => tf.util.sizeFromShape(sizes(term, group))));
  const product = tf.matMul(
    matrices(a, [batch, rows, summed]),
    matrices(b, [batch, summed, columns]),
  );
  return {
    value: product.reshape([...sizes(a, [...batch, ...rows]), ...sizes(b, columns)]),
    labels: [...batch, ...rows, ...columns],
  };
}

/** Einsum as matrix products, so that it never builds the outer product of its operands. */
export function einsum(operands: tf.Tensor[], { equation }: tf.EinsumAttrs): tf.Tensor {
  const { allDims, summedDims, idDims } = tf.backend_util.decodeEinsumEquation(
    equation,
    operands.length,
  );
  tf.backend_util.checkEinsumDimSizes(allDims.length, idDims, operands);
  const output = allDims.map((_, label) => label).filter((label) => !summedDims.includes(label));
  return tf.tidy(() => {
    let result = sumOut({ value: operands[0], labels: idDims[0] }, [
      ...output,
      ...idDims.slice(1).flat(),
    ]);
    for (let next = 1; next < operands.length; next++) {
      const needed = [...output, ...idDims.slice(next + 1).flat()];
      result = contract(
        result,
        sumOut({ value: operands[next], labels: idDims[next] }, [...needed, ...result.labels]),
        needed,
      );
    }
    const integers = operands.every(({ dtype }) => dtype === 'int32');
    return tf.cast(arrange(result, output), integers ? 'int32' : 'float32');
  });
}

// The part of a user's script that is the same in both module systems.
module.exports = async function train(tf, fit) {
  const rows = Array.from({ length: 512 }, (_, i) => [Math.sin(i), Math.cos(i * i)]);
  const [x, y] = [tf.tensor(rows), tf.tensor(rows.map(([a, b]) => [Number(a + b > 0)]))];
  const layer = { units: 1, inputShape: [2], activation: 'sigmoid', kernelInitializer: 'zeros' };
  const model = tf.sequential({ layers: [tf.layers.dense(layer)] });
  model.compile({ optimizer: tf.train.sgd(1), loss: 'binaryCrossentropy' });
  const { epsilon } = await fit(model, x, y);
  const accuracy = tf.equal(model.predict(x).round(), y).mean().arraySync();
  const [node] = process.versions.node.split('.');
  console.log(JSON.stringify({ epsilon, accuracy, backend: tf.getBackend(), node }));
};

// Takes the steps named in its arguments, in a fresh process, and prints what each gave or changed.
import * as tf from '@tensorflow/tfjs';

/** Every function and setting of TensorFlow.js that a patch could replace, by a readable name. */
function snapshot() {
  const all = new Map();
  const addMembers = (label, owner) => {
    for (const key of Reflect.ownKeys(owner)) {
      const { value, get } = Object.getOwnPropertyDescriptor(owner, key);
      // A patch that was undone by assignment leaves a copy of the inherited method.
      if (value && value === Object.getPrototypeOf(owner)?.[key]) continue;
      if (get || typeof value === 'function') all.set(`${label}.${String(key)}`, get ?? value);
    }
  };
  const addChain = (prototype) => {
    for (let at = prototype; at && at !== Object.prototype; at = Object.getPrototypeOf(at)) {
      addMembers(at.constructor.name, at);
    }
  };
  const globals = globalThis._tfGlobals;
  for (const [key, config] of globals.get('kernelRegistry')) {
    if (!key.startsWith('privgrad_')) all.set(`kernel ${key}`, config.kernelFunc);
  }
  for (const [key, config] of globals.get('gradRegistry')) {
    if (!key.startsWith('Privgrad')) all.set(`gradient ${key}`, config.gradFunc);
  }
  for (const name of ['kernelRegistry', 'gradRegistry']) addMembers(name, globals.get(name));
  const layers = Object.values(tf.serialization.SerializationMap.getMap().classNameMap);
  for (const { prototype } of [...Object.values(tf), ...layers.map(([kind]) => kind)].filter(
    Boolean,
  )) {
    if (prototype && !/^Privgrad/.test(prototype.constructor.className)) addChain(prototype);
  }
  addMembers('tf', tf.default);
  addMembers('engine', tf.engine());
  addChain(Object.getPrototypeOf(tf.engine()));
  for (const flag of ['DEBUG', 'PROD', 'IS_TEST', 'CHECK_COMPUTATION_FOR_ERRORS']) {
    all.set(`flag ${flag}`, tf.env().get(flag));
  }
  for (const [flag, value] of Object.entries(tf.env().getFlags())) all.set(`flag ${flag}`, value);
  for (const name of ['cpu', 'webgl']) all.set(`backend ${name}`, tf.findBackendFactory(name));
  return all;
}

const stock = snapshot();
const cube = ({ inputs: { x }, backend }) => {
  const values = backend.data.get(x.dataId).values.map((value) => value ** 3);
  return backend.makeTensorInfo(x.shape, 'float32', values);
};
const slope = (dy, [x]) => ({ x: () => tf.mul(dy, tf.mul(tf.square(x), 3)) });
let privgrad, x;
let setUp = 0;

class Cubing extends tf.layers.Layer {
  static className = 'Cubing';
  constructor(cubed) {
    super({});
    this.call = ([input]) => cubed(input);
  }
}

/** The weights after a seeded private run, of a model that cubes its hidden units. */
async function train(cubed) {
  const dense = (units) =>
    tf.layers.dense({ units, kernelInitializer: tf.initializers.glorotUniform({ seed: 1 }) });
  const input = tf.input({ shape: [2] });
  const layers = [dense(3), new Cubing(cubed), dense(1)];
  const outputs = layers.reduce((value, layer) => layer.apply([value]), input);
  const model = tf.model({ inputs: input, outputs });
  model.compile({ loss: 'meanSquaredError', optimizer: tf.train.sgd(0.1) });
  const rows = tf.randomUniform([40, 2], -1, 1, 'float32', 1);
  const labels = tf.cast(tf.greater(tf.sum(rows, 1, true), 0), 'float32');
  const options = { epsilon: 8, delta: 1e-3, epochs: 1, batchSize: 10, seed: 1, onWarning() {} };
  await privgrad.fitPrivate(model, rows, labels, options);
  return model.getWeights().flatMap((weight) => [...weight.dataSync()]);
}

const STEPS = {
  hideAddon: () => void Object.defineProperty(process, 'arch', { value: 'abacus' }),
  import: async () => void (privgrad = await import('privgrad')),
  async ledger() {
    await privgrad.openLedger(process.env.FOLDER);
  },
  tensor: () => void (x = tf.tensor1d([1, 2])),
  async ownTraining() {
    await tf.ready();
    const model = tf.sequential({ layers: [tf.layers.lstm({ units: 2, inputShape: [2, 1] })] });
    model.compile({ loss: 'meanSquaredError', optimizer: 'sgd' });
    await model.fit(tf.ones([2, 2, 1]), tf.ones([2, 2]), { verbose: 0 });
  },
  setBackend: () => tf.setBackend('privgrad'),
  setCpu: () => tf.setBackend('cpu'),
  useBestBackend: () => privgrad.useBestBackend(),
  register: async () => (await import('@privgrad/kernels')).registerNativeBackend().ok,
  checkBackend: async () => (await import('@privgrad/core')).checkBackend(),
  addKernels() {
    const setupFunc = () => setUp++;
    for (const kernelName of ['Cube', 'Tanh']) {
      tf.registerKernel({ kernelName, backendName: 'cpu', kernelFunc: cube, setupFunc });
      tf.registerGradient({ kernelName, inputsToSave: ['x'], gradFunc: slope });
    }
  },
  runKernels() {
    x ??= tf.tensor1d([1, 2]);
    const results = [tf.engine().runKernel('Cube', { x }), tf.tanh(x), tf.grad(tf.tanh)(x)];
    return results.map((result) => result.arraySync());
  },
  wrapLayer() {
    const { call } = tf.RNN.prototype;
    tf.RNN.prototype.call = function ownCall(...given) {
      return call.apply(this, given);
    };
  },
  layerMethod: () => tf.RNN.prototype.call.name,
  setUps: () => setUp,
  trainWithKernel: () => train((input) => tf.engine().runKernel('Cube', { x: input })),
  trainWithOperations: () => train((input) => tf.mul(input, tf.square(input))),
  backend: () => tf.getBackend() ?? null,
  changes() {
    const now = snapshot();
    // A flag that has been read is stored, with the value that it would have had anyway.
    const isDefault = (key) =>
      key.startsWith('flag ') &&
      now.get(key) === tf.env().flagRegistry[key.slice(5)].evaluationFn();
    return [...new Set([...stock.keys(), ...now.keys()])]
      .filter((key) => stock.get(key) !== now.get(key) && !isDefault(key))
      .sort();
  },
};

const results = [];
for (const step of process.argv.slice(2)) results.push(await STEPS[step]());
console.log(JSON.stringify(results.filter((result) => result !== undefined)));

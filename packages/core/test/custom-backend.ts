import * as tf from '@tensorflow/tfjs';

// Otherwise each new backend prints an advertisement for tfjs-node.
tf.env().set('PROD', true);

let count = 0;

/**
 * Switches to a new backend as a third party would write it: the stock `cpu` kernels, then those
 * given as functions of tensors, and a declaration if there is one.
 */
export async function useCustomBackend(declaration, kernels = {}) {
  const backendName = `custom-${count++}`;
  for (const kernel of tf.getKernelsForBackend('cpu')) {
    if (!(kernel.kernelName in kernels)) tf.registerKernel({ ...kernel, backendName });
  }
  for (const [kernelName, run] of Object.entries(kernels)) {
    const kernelFunc = ({ inputs, attrs }) => tf.tidy(() => run(inputs, attrs));
    tf.registerKernel({ kernelName, backendName, kernelFunc });
  }
  const create = () => Object.assign(new tf.MathBackendCPU(), { privgradDeclaration: declaration });
  tf.registerBackend(backendName, create, 0);
  await tf.setBackend(backendName);
}

export * from '@privgrad/kernels/wasm';

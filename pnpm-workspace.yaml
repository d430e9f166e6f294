packages:
  - packages/*
  - examples
  - examples/browser
  - bench
# The optional TensorFlow bindings download libtensorflow when installed; users opt in to them.
autoInstallPeers: false
onlyBuiltDependencies:
  - esbuild
ignoredBuiltDependencies:
  - core-js
  - koffi

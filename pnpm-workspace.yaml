packages:
  - packages/*
  - examples
  - examples/browser
  - bench
# The optional TensorFlow bindings download libtensorflow when installed; users opt in to them.
autoInstallPeers: false
# The root's tests and scripts import our packages by name. The root cannot depend on them, because
# npm reads its manifest in an install from git, and does not know `workspace:`.
publicHoistPattern:
  - privgrad
  - '@privgrad/*'
onlyBuiltDependencies:
  - esbuild
ignoredBuiltDependencies:
  - core-js
  - koffi

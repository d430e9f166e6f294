// What tests get for '@tensorflow/tfjs'. An `import` of it has Node scan megabytes of CommonJS for the
// names of its exports, which costs each test file twice as much as loading the library does.
module.exports = { ...require('@tensorflow/tfjs') };

//! Arithmetic for the `privgrad` backend of TensorFlow.js.
//!
//! Every exported function reads typed arrays and fills one that the caller allocated. It checks
//! types, shapes and lengths first, so a bad argument is a JavaScript exception. The work itself is
//! queued: until `finish` returns, JavaScript must leave every array that it passed alone.

pub mod args;
pub mod binary;
mod blocks;
pub mod blt;
pub mod conv;
pub mod copy;
pub mod cross_entropy;
mod epilogue;
pub mod fused;
pub mod gaussian;
mod gemm;
pub mod index;
mod lanes;
mod math;
pub mod matmul;
mod panels;
pub mod parallel;
mod patches;
pub mod pool;
pub mod queue;
pub mod reduce;
pub mod simd;
pub mod softmax;
mod sparse;
mod strides;
mod tile;
mod transpose;
pub mod unary;
mod upcoming;
mod window;

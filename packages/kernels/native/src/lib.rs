//! Arithmetic for the `privgrad` backend of TensorFlow.js.
//!
//! Every exported function reads typed arrays and fills one that the caller allocated. It checks
//! types, shapes and lengths first, so a bad argument is a JavaScript exception. The work itself is
//! queued: until `finish` returns, JavaScript must leave every array that it passed alone.
//!
//! The folders are layers, and each uses only those before it: `runtime`, `math`, `gemm`, `ops`,
//! `fused`.

pub mod fused;
pub mod gemm;
mod math;
pub mod ops;
pub mod runtime;
#[cfg(test)]
mod tests;

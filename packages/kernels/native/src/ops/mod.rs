//! The exported functions that each do one operation on tensors.

pub mod binary;
pub mod conv;
pub mod copy;
pub mod gaussian;
pub mod indexing;
pub mod matmul;
mod patches;
pub mod pooling;
pub mod reduce;
pub mod softmax;
mod strides;
pub mod unary;
mod window;

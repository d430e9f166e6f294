//! The matrix product. From the outside in: `batched` chooses a method by shape, `blocked` shares
//! blocks among threads, `product` computes one block, and `microkernel` one tile of that block.

pub mod batched;
mod blocked;
pub mod epilogue;
mod microkernel;
pub(crate) mod offsets;
pub mod operand;
mod pack;
pub(crate) mod panels;
pub(crate) mod product;
pub(crate) mod sparse;

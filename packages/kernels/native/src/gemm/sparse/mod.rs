//! Products that skip the zeros of one operand. After a ReLU about half the activations are zero,
//! and so are half the gradients before it.
//!
//! Guarantee: each element is the same chain of fused multiply-adds as in the dense product, less
//! the terms that add zero. It has the same value, NaN included, so only the running time shows
//! which product was used, and one example's zeros cannot change another's result.

mod blocked;
mod left;
mod panel;

pub use blocked::try_pass;
pub use left::{HEIGHT, Left, has_zeros};
pub use panel::{Panel, widths};

//! Products that pass over the zeros of one operand: about half, on either side of a ReLU.
//!
//! Guarantee: each element is the same chain of fused multiply-adds as in the dense product, less
//! the terms that add zero. It has the same value, NaN included, so nothing but time shows which
//! way was taken, and one example's zeros cannot change another's result.

mod blocks;
mod left;
mod panel;

pub use blocks::try_pass;
pub use left::{HEIGHT, Left};
pub use panel::{Panel, widths};

/// Whether a few runs of `values` suggest enough zeros to gain by.
pub fn has_zeros(values: &[f32]) -> bool {
    const RUNS: usize = 15;
    let Some(spread) = values.len().checked_sub(16) else { return false };
    // The squares keep the runs from falling on the same columns.
    let run = |at: usize| &values[spread / (RUNS * RUNS) * (at * at + at) % (spread + 1)..][..16];
    3 * (0..RUNS).flat_map(run).filter(|&&x| x == 0.0).count() >= 16 * RUNS
}

//! Memory that a later product will need, asked for a little at a time during the present one.

use crate::simd::prefetch_far;
use std::cell::Cell;

/// The elements that one request covers.
const PIECE: usize = 64;

/// Only a hint: no address here is ever read.
pub struct Upcoming {
    next: Cell<*const f32>,
    left: Cell<usize>,
    stride: usize,
}

impl Upcoming {
    /// `count` pieces that are `stride` apart.
    pub fn pieces(start: *const f32, count: usize, stride: usize) -> Self {
        Self { next: Cell::new(start), left: Cell::new(count), stride }
    }

    /// The `len` elements after the first `len` of `values`: the next example's.
    pub fn after(values: &[f32], len: usize) -> Self {
        Self::pieces(values.as_ptr().wrapping_add(len), len.div_ceil(PIECE), PIECE)
    }

    #[inline(always)]
    pub fn ask(&self) {
        let Some(left) = self.left.get().checked_sub(1) else { return };
        let start = self.next.replace(self.next.get().wrapping_add(self.stride));
        self.left.set(left);
        for at in (0..PIECE).step_by(16) {
            prefetch_far(start.wrapping_add(at));
        }
    }
}

//! Packing: copying some columns of the right operand into a contiguous panel.

use crate::math::matrix::fits;
use crate::math::transpose::transpose;
use crate::runtime::prefetch::prefetch;
use crate::runtime::simd::ARCH;
use pulp::{Simd, WithSimd};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The widest panel of columns on any instruction set.
pub const PANEL: usize = 64;

/// The widest panel on the instruction set `S`: as many vectors as its registers allow.
#[inline(always)]
pub fn widest<S: Simd>() -> usize {
    S::F32_LANES * if S::REGISTER_COUNT >= 32 { 4 } else { 2 }
}

/// The lanes of a vector and the width of a whole panel, on this machine.
pub fn panel_width() -> (usize, usize) {
    struct Widest;
    impl WithSimd for Widest {
        type Output = (usize, usize);
        fn with_simd<S: Simd>(self, _: S) -> Self::Output {
            (S::F32_LANES, widest::<S>())
        }
    }
    ARCH.dispatch(Widest)
}

/// A new number, never 0, for one pass of one product. A thread notes it beside the panels that it
/// has packed, and so knows when its next task can reuse them.
pub fn new_pass_id() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(1);
    NEXT.fetch_add(1, Relaxed)
}

/// Copies `k` by `n` elements of `b` into `k` rows of `width`, and pads each row with zeros.
/// Element `(p, j)` is `b[p * stride + j]`, or `b[j * stride + p]` if transposed.
#[inline(always)]
pub fn pack(
    (b, stride, transposed): (&[f32], usize, bool),
    (k, n): (usize, usize),
    (packed, width): (&mut [f32], usize),
) {
    assert!(n <= width && fits(packed.len(), (k, width), (width, 1)));
    if n < width {
        packed[..k * width].fill(0.0);
    }
    if transposed {
        return transpose((b, stride), (packed, width), n, k);
    }
    // Checking each row instead costs about 5% of a product that has few rows.
    assert!(n > 0 && fits(b.len(), (k, n), (stride, 1)));
    let (b, packed) = (b.as_ptr(), packed.as_mut_ptr());
    for row in 0..k {
        let (from, to) = (b.wrapping_add(row * stride), packed.wrapping_add(row * width));
        for at in (0..n + 15).step_by(16) {
            prefetch(from.wrapping_add(8 * stride + at));
        }
        // SAFETY: every arm copies `n` elements of one of the `k` rows, which the two assertions
        // place inside `b` and `packed`. Those do not overlap, as `packed` is exclusive.
        unsafe {
            // A copy of a constant length compiles to a few vector moves, and any other to a call.
            match n {
                PANEL => to.copy_from_nonoverlapping(from, PANEL),
                128 => to.copy_from_nonoverlapping(from, 128),
                32 => to.copy_from_nonoverlapping(from, 32),
                16 => to.copy_from_nonoverlapping(from, 16),
                _ => to.copy_from_nonoverlapping(from, n),
            }
        }
    }
}

//! One thread's product of a few rows that hold zeros and a panel of columns.

use super::left::{DEPTH, HEIGHT, Left};
use crate::gemm::{pack, panel_width};
use crate::panels::Line;
use crate::simd::{in_vectors, prefetch, prefetch_far, vectorized};
use crate::upcoming::Upcoming;
use pulp::Simd;

/// The width of equal panels that cover `n` columns, and their number, if this way suits them.
pub fn widths(n: usize) -> Option<(usize, usize)> {
    let lanes = panel_width().0;
    let count = n.div_ceil(8 * lanes);
    let vectors = n.div_ceil(lanes * count.max(1));
    let suits = lanes >= 8 && vectors >= 6 && 8 * count * vectors * lanes <= 9 * n;
    suits.then_some((vectors * lanes, count))
}

/// Some columns of the other operand, as rows of a width from `widths`.
#[derive(Default)]
pub struct Panel {
    lines: Vec<Line>,
    k: usize,
    width: usize,
    /// Zero times anything else is NaN, so then no term may be left out.
    finite: bool,
}

impl Panel {
    /// Takes in `k` by `n` elements, addressed as the right operand of a `Product` is.
    pub fn fill(
        &mut self,
        (b, stride, transposed): (&[f32], usize, bool),
        (k, n): (usize, usize),
        width: usize,
    ) {
        let (lines, line) = if transposed { (n, k) } else { (k, n) };
        assert!(k > 0 && (1..=width).contains(&n) && (lines - 1) * stride + line <= b.len());
        assert!(widths(width) == Some((width, 1)));
        (self.k, self.width) = (k, width);
        let values = Line::floats(&mut self.lines, k * width);
        self.finite = vectorized!({
            // SAFETY: the source was checked above, and `values` has `k` rows of `width`.
            unsafe { pack((b.as_ptr(), stride, transposed), (k, n), (values.as_mut_ptr(), width)) };
            values.iter().fold(0, |largest, x| x.abs().to_bits().max(largest))
                < f32::INFINITY.to_bits()
        });
    }

    /// Writes `left` times the panel to rows of `c` that are `stride` apart, padding included.
    pub fn multiply(&self, left: Left, (c, stride): (&mut [f32], usize), upcoming: &[Upcoming]) {
        let (row_step, depth_step) = left.steps();
        assert!((1..=HEIGHT).contains(&left.rows) && self.k > 0);
        assert!((left.rows - 1) * row_step + (self.k - 1) * depth_step < left.values.len());
        assert!((left.rows - 1) * stride + self.width <= c.len());
        let (c, vectors) = ((c.as_mut_ptr(), stride), self.width / panel_width().0);
        // SAFETY: the extremes were just checked, and `fill` checked the width.
        in_vectors!(|simd| unsafe {
            match vectors {
                6 => self.sweep::<_, 6>(simd, left, c, upcoming),
                7 => self.sweep::<_, 7>(simd, left, c, upcoming),
                _ => self.sweep::<_, 8>(simd, left, c, upcoming),
            }
        })
    }

    #[inline(always)]
    #[allow(clippy::needless_range_loop)] // Constant ranges are what unrolls into registers.
    unsafe fn sweep<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        left: Left,
        (c, stride): (*mut f32, usize),
        upcoming: &[Upcoming],
    ) {
        let ((row_step, depth_step), mut masks) = (left.steps(), [0; HEIGHT]);
        for p in (0..self.k).step_by(DEPTH) {
            let k = DEPTH.min(self.k - p);
            if self.finite {
                left.mark(simd, (p, k), &mut masks);
            } else {
                masks.fill(u64::MAX >> (DEPTH - k));
            }
            // The next part of the depth, or else the start of the next rows.
            let next = if p + k < self.k { (p + k) * depth_step } else { HEIGHT * row_step };
            for (i, mut mask) in masks[..left.rows].iter().copied().enumerate() {
                let piece = if left.transposed {
                    i / 2 * left.stride + i % 2 * DEPTH
                } else {
                    i * left.stride
                };
                for at in (0..DEPTH).step_by(16) {
                    prefetch_far(left.values.as_ptr().wrapping_add(next + piece + at));
                }
                for at in (0..VECTORS * S::F32_LANES).step_by(16) {
                    prefetch(c.wrapping_add((i + 3) * stride + at));
                }
                upcoming.iter().for_each(Upcoming::ask);
                unsafe {
                    let a = left.values.as_ptr().add(i * row_step + p * depth_step);
                    let b = self.lines.as_ptr().cast::<[S::f32s; VECTORS]>().add(p);
                    let c = c.add(i * stride).cast::<[S::f32s; VECTORS]>();
                    let mut sums =
                        if p == 0 { [simd.splat_f32s(0.0); VECTORS] } else { c.read_unaligned() };
                    while mask != 0 {
                        let j = mask.trailing_zeros() as usize;
                        mask &= mask - 1;
                        let (x, right) = (simd.splat_f32s(*a.add(j * depth_step)), &*b.add(j));
                        for v in 0..VECTORS {
                            sums[v] = simd.mul_add_e_f32s(x, right[v], sums[v]);
                        }
                    }
                    // As in the dense product, a sum that is zero has no sign.
                    for sum in &mut sums {
                        *sum = simd.add_f32s(*sum, simd.splat_f32s(0.0));
                    }
                    c.write_unaligned(sums);
                }
            }
        }
    }
}

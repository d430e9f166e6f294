//! One thread's product of a few rows that hold zeros and a panel of columns.

use crate::gemm::pack::{pack, panel_width};
use crate::gemm::sparse::left::{DEPTH, HEIGHT, Left};
use crate::math::matrix::fits;
use crate::runtime::memory::AlignedBuffer;
use crate::runtime::prefetch::{Prefetcher, prefetch, prefetch_l2};
use crate::runtime::simd::{vectorized, with_simd};
use pulp::Simd;

/// The width of equal panels that cover `n` columns, and their number, if the sparse product suits
/// that many columns: each panel must have 6 to 8 vectors, and little padding.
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
    buffer: AlignedBuffer,
    k: usize,
    width: usize,
    /// Whether every element is finite. Zero times infinity or NaN is NaN, so otherwise no term may
    /// be skipped.
    finite: bool,
}

impl Panel {
    /// Packs `k` by `n` elements, which are addressed as the right operand of a `Product` is.
    pub fn fill(
        &mut self,
        (b, stride, transposed): (&[f32], usize, bool),
        (k, n): (usize, usize),
        width: usize,
    ) {
        assert!(k > 0 && (1..=width).contains(&n));
        assert!(widths(width) == Some((width, 1)));
        let values = self.buffer.reserve(k * width);
        (self.k, self.width) = (k, width);
        self.finite = vectorized!({
            pack((b, stride, transposed), (k, n), (values, width));
            values.iter().fold(0, |largest, x| x.abs().to_bits().max(largest))
                < f32::INFINITY.to_bits()
        });
    }

    /// Writes `left` times the panel to rows of `c` that are `stride` apart, padding included.
    pub fn multiply(
        &self,
        left: Left,
        (c, stride): (&mut [f32], usize),
        prefetchers: &[Prefetcher],
    ) {
        assert!((1..=HEIGHT).contains(&left.rows) && self.k > 0);
        assert!(fits(left.values.len(), (left.rows, self.k), left.steps()));
        assert!(fits(self.buffer.values().len(), (self.k, self.width), (self.width, 1)));
        assert!(fits(c.len(), (left.rows, self.width), (stride, 1)));
        let (c, vectors) = ((c.as_mut_ptr(), stride), self.width / panel_width().0);
        // SAFETY: the three arrays were just checked, and `c` is an exclusive borrow. `fill`
        // checked that the width is 6, 7 or 8 whole vectors of this same instruction set.
        with_simd!(|simd| unsafe {
            match vectors {
                6 => self.run::<_, 6>(simd, left, c, prefetchers),
                7 => self.run::<_, 7>(simd, left, c, prefetchers),
                _ => self.run::<_, 8>(simd, left, c, prefetchers),
            }
        })
    }

    /// # Safety
    /// The panel must hold `k` rows of `VECTORS` vectors. `left.values` must hold `left.rows` by
    /// `k` elements, and `c` must have `left.rows` writable rows as wide as the panel, `stride`
    /// apart.
    #[inline(always)]
    #[allow(clippy::needless_range_loop)] // Only loops over constant ranges unroll into registers.
    unsafe fn run<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        left: Left,
        (c, stride): (*mut f32, usize),
        prefetchers: &[Prefetcher],
    ) {
        let ((row_step, depth_step), mut masks) = (left.steps(), [0; HEIGHT]);
        let panel = self.buffer.values().as_ptr().cast::<[S::f32s; VECTORS]>();
        for p in (0..self.k).step_by(DEPTH) {
            let k = DEPTH.min(self.k - p);
            if self.finite {
                left.mark(simd, (p, k), &mut masks);
            } else {
                masks.fill(u64::MAX >> (DEPTH - k));
            }
            // What to prefetch: the next part of the depth, or else the start of the next rows.
            let next = if p + k < self.k { (p + k) * depth_step } else { HEIGHT * row_step };
            for (i, mut mask) in masks[..left.rows].iter().copied().enumerate() {
                let piece = if left.transposed {
                    i / 2 * left.stride + i % 2 * DEPTH
                } else {
                    i * left.stride
                };
                for at in (0..DEPTH).step_by(16) {
                    prefetch_l2(left.values.as_ptr().wrapping_add(next + piece + at));
                }
                for at in (0..VECTORS * S::F32_LANES).step_by(16) {
                    prefetch(c.wrapping_add((i + 3) * stride + at));
                }
                prefetchers.iter().for_each(Prefetcher::step);
                // SAFETY: `i < left.rows`, and `mask` has no bit from `k` up, so `p + j < self.k`:
                // the caller's contract covers that element of `left`, row `p + j` of the panel and
                // row `i` of `c`. The panel starts on a cache line and its rows are whole vectors,
                // so `&*b` is aligned.
                unsafe {
                    let a = left.values.as_ptr().add(i * row_step + p * depth_step);
                    let b = panel.add(p);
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
                    // As in the dense product, adding +0 turns a sum of -0 into +0.
                    for sum in &mut sums {
                        *sum = simd.add_f32s(*sum, simd.splat_f32s(0.0));
                    }
                    c.write_unaligned(sums);
                }
            }
        }
    }
}

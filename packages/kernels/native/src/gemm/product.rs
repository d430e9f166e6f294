//! One thread's matrix product, with a left operand and a result that are addressed by tables.
//!
//! Element (i, p) on the left is `a[rows[i] + depth[p]]`. That describes a plain matrix, a
//! transposed one and the patches of an image alike, so convolutions never build their patches.

use crate::gemm::epilogue::Epilogue;
use crate::gemm::microkernel::PanelProduct;
use crate::gemm::offsets::Offsets;
use crate::gemm::pack::{PANEL, pack, widest};
use crate::math::matrix::fits;
use crate::runtime::memory::AlignedBuffer;
use crate::runtime::prefetch::Prefetcher;
use crate::runtime::simd::ARCH;
use pulp::{Simd, WithSimd};
use std::cell::RefCell;

/// A number of rows that every height of a register tile divides.
pub const STRIP: usize = 24;
/// The depth of one pass: a panel that deep stays in the second-level cache.
pub const DEPTH: usize = 1536;

thread_local! {
    static PACKED: RefCell<AlignedBuffer> = RefCell::default();
}

/// `c[c_rows[i] + j] = sum over p of a[rows[i] + depth[p]] * b(p, j)`, for `j < n`.
#[derive(Clone, Copy, Default)]
pub struct Product<'a> {
    pub a: &'a [f32],
    pub rows: Offsets<'a>,
    pub depth: Offsets<'a>,
    /// `b(p, j)` is `b[p * b_stride + j]`, or `b[j * b_stride + p]` if transposed.
    pub b: &'a [f32],
    pub b_stride: usize,
    pub b_transposed: bool,
    pub n: usize,
    pub c_rows: Offsets<'a>,
    pub epilogue: Epilogue<'a>,
    pub prefetchers: &'a [Prefetcher],
}

impl Product<'_> {
    /// # Panics
    /// If the depth is empty, or an element of an operand or of `c` is out of bounds.
    pub fn write_to(self, c: &mut [f32]) {
        // SAFETY: `c` is an exclusive borrow, so all of it is writable and nothing else uses it.
        unsafe { self.write_to_raw(c) }
    }

    /// As `write_to`, for a result whose other elements belong to other threads.
    ///
    /// # Safety
    /// `c` must point to a live, writable slice. Until this returns, nothing else may use the `n`
    /// elements that start at each of `c_rows`, and that includes the operands and the epilogue.
    pub unsafe fn write_to_raw(self, c: *mut [f32]) {
        let (k, n) = (self.depth.len(), self.n);
        let Some(last_row) = self.rows.last().filter(|_| n > 0) else { return };
        assert!(k > 0 && last_row.saturating_add(self.depth[k - 1]) < self.a.len());
        let b_shape = if self.b_transposed { (n, k) } else { (k, n) };
        assert!(fits(self.b.len(), b_shape, (self.b_stride, 1)));
        assert!(self.c_rows.len() == self.rows.len());
        let end = self.c_rows[self.rows.len() - 1].saturating_add(n);
        assert!(end <= c.len());
        assert!(self.epilogue.bias.is_none_or(|bias| n <= bias.len()));
        assert!(self.epilogue.other.is_none_or(|(values, _)| end <= values.len()));
        PACKED.with_borrow_mut(|packed| {
            let packed = packed.reserve(PANEL * k.min(DEPTH));
            ARCH.dispatch(CheckedProduct { whole: self, c: c.cast(), packed })
        });
    }

    /// The `k` by `n` block of the right operand at `(p, j)`, as rows of `width` elements, and
    /// their stride. It is read in place where that is as fast as packing it.
    #[inline(always)]
    fn panel<'b>(
        &'b self,
        (p, k): (usize, usize),
        (j, n): (usize, usize),
        (packed, width): (&'b mut [f32], usize),
    ) -> (&'b [f32], usize) {
        let (stride, transposed) = (self.b_stride, self.b_transposed);
        let from = &self.b[if transposed { j * stride + p } else { p * stride + j }..];
        // In place, the lanes past column `n` hold other elements of `b`. They are never stored.
        let worth_packing = transposed || (self.rows.len() > 8 && stride > width);
        if !worth_packing && fits(from.len(), (k, width), (stride, 1)) {
            return (from, stride);
        }
        pack((from, stride, transposed), (k, n), (packed, width));
        (&packed[..k * width], width)
    }
}

/// Only `write_to_raw` makes one, after its checks.
struct CheckedProduct<'a> {
    whole: Product<'a>,
    c: *mut f32,
    packed: &'a mut [f32],
}

impl WithSimd for CheckedProduct<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { whole, c, packed } = self;
        let (lanes, widest, k) = (S::F32_LANES, widest::<S>(), whole.depth.len());
        let step = k.div_ceil(k.div_ceil(DEPTH));
        for p in (0..k).step_by(step) {
            let depth = &whole.depth[p..k.min(p + step)];
            for j in (0..whole.n).step_by(widest) {
                let n = widest.min(whole.n - j);
                let width = n.next_multiple_of(lanes);
                let (b, b_stride) = whole.panel((p, depth.len()), (j, n), (packed, width));
                let part = PanelProduct {
                    a: whole.a.as_ptr(),
                    rows: &whole.rows,
                    depth,
                    b: b.as_ptr(),
                    b_stride,
                    n,
                    c: c.wrapping_add(j),
                    c_rows: &whole.c_rows,
                    epilogue: whole.epilogue.at(j, j).for_pass(p == 0, p + step >= k),
                    prefetchers: whole.prefetchers,
                };
                // SAFETY: `write_to_raw` checked the last offset of each table against `a`, `c` and
                // the epilogue, the tables never decrease, and `j + n <= whole.n`. Its caller has
                // those elements of `c` to itself. `panel` gave a row of `width` for each step in
                // depth. `width` is `n` rounded up to whole vectors, of which there are 1 to 4.
                unsafe {
                    match width / lanes {
                        1 => part.run::<S, 8, 1>(simd),
                        2 if S::REGISTER_COUNT >= 32 => part.run::<S, 8, 2>(simd),
                        2 => part.run::<S, 6, 2>(simd),
                        3 => part.run::<S, 8, 3>(simd),
                        _ => part.run::<S, 6, 4>(simd),
                    }
                }
            }
        }
    }
}

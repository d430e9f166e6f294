//! A right operand, laid out once as the panels that many products then read in place.

use crate::gemm::{Product, pack, panel_width};
use crate::simd::vectorized;

/// A cache line of scratch memory.
#[repr(C, align(64))]
#[derive(Clone, Copy)]
pub struct Line([f32; 16]);

impl Line {
    /// The first `len` elements of `lines`, which grows to hold them.
    pub fn floats(lines: &mut Vec<Self>, len: usize) -> &mut [f32] {
        lines.resize(lines.len().max(len.div_ceil(16)), Self([0.0; 16]));
        // SAFETY: a line is sixteen floats, with no padding.
        unsafe { std::slice::from_raw_parts_mut(lines.as_mut_ptr().cast(), len) }
    }
}

#[derive(Default)]
pub struct Panels {
    lines: Vec<Line>,
    k: usize,
    n: usize,
}

impl Panels {
    /// Takes in `k` by `n` elements, addressed as the right operand of a `Product` is.
    pub fn fill(&mut self, b: &[f32], stride: usize, transposed: bool, (k, n): (usize, usize)) {
        let (lines, line) = if transposed { (n, k) } else { (k, n) };
        assert!(k > 0 && n > 0 && (lines - 1) * stride + line <= b.len());
        (self.k, self.n) = (k, n);
        let start = Line::floats(&mut self.lines, k * n.next_multiple_of(16)).as_mut_ptr();
        vectorized!(for (j, n, width) in self.spans() {
            let from = &b[if transposed { j * stride } else { j }..];
            // SAFETY: the source was checked above, and the panels' widths add up to no more.
            unsafe { pack((from.as_ptr(), stride, transposed), (k, n), (start.add(j * k), width)) };
        });
    }

    /// Each panel's first column, number of columns and padded width.
    #[inline(always)]
    fn spans(&self) -> impl Iterator<Item = (usize, usize, usize)> + use<> {
        let (total, (lanes, widest)) = (self.n, panel_width());
        (0..total).step_by(widest).map(move |j| {
            let n = widest.min(total - j);
            (j, n, n.next_multiple_of(lanes))
        })
    }

    /// Computes `product` with these panels as its right operand, whatever that says.
    ///
    /// # Safety
    /// As for `Product::write_to_ptr`.
    pub unsafe fn multiply(&self, product: Product, c: *mut f32) {
        assert!(product.depth.len() == self.k);
        // SAFETY: a line is sixteen floats, with no padding.
        let values = unsafe {
            std::slice::from_raw_parts(self.lines.as_ptr().cast(), 16 * self.lines.len())
        };
        for (j, n, width) in self.spans() {
            let part = Product {
                b: &values[j * self.k..][..width * self.k],
                b_stride: width,
                b_transposed: false,
                n,
                epilogue: product.epilogue.at(j, j),
                ..product
            };
            unsafe { part.write_to_ptr(c.add(j)) };
        }
    }
}

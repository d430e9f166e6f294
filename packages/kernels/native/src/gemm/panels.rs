//! A right operand that is packed once, into panels that many products then read in place.

use crate::gemm::pack::{pack, panel_width};
use crate::gemm::product::Product;
use crate::runtime::memory::AlignedBuffer;
use crate::runtime::simd::vectorized;

#[derive(Default)]
pub struct Panels {
    buffer: AlignedBuffer,
    k: usize,
    n: usize,
}

impl Panels {
    /// Packs `k` by `n` elements, which are addressed as the right operand of a `Product` is.
    pub fn fill(&mut self, b: &[f32], stride: usize, transposed: bool, (k, n): (usize, usize)) {
        assert!(k > 0 && n > 0);
        (self.k, self.n) = (k, n);
        let spans = self.spans();
        let packed = self.buffer.reserve(k * n.next_multiple_of(16));
        vectorized!(for (j, n, width) in spans {
            let from = &b[if transposed { j * stride } else { j }..];
            pack((from, stride, transposed), (k, n), (&mut packed[j * k..], width));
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

    /// Computes `product` with these panels in place of its own `b` and `n`.
    pub fn multiply(&self, product: Product, c: &mut [f32]) {
        // SAFETY: `c` is an exclusive borrow, so all of it is writable and nothing else uses it.
        unsafe { self.multiply_raw(product, c) }
    }

    /// As `multiply`, for a result whose other elements belong to other threads.
    ///
    /// # Safety
    /// As for `Product::write_to_raw`, with the number of columns that `fill` was given as `n`.
    pub unsafe fn multiply_raw(&self, product: Product, c: *mut [f32]) {
        assert!(product.depth.len() == self.k && self.n <= c.len());
        for (j, n, width) in self.spans() {
            let part = Product {
                b: &self.buffer.values()[j * self.k..][..width * self.k],
                b_stride: width,
                b_transposed: false,
                n,
                epilogue: product.epilogue.at(j, j),
                ..product
            };
            let start = c.cast::<f32>().wrapping_add(j);
            // SAFETY: `j < self.n <= c.len()`, so this is the rest of the caller's slice. The part
            // writes columns `j..j + n` of each row, which are among the caller's `self.n`.
            unsafe { part.write_to_raw(std::ptr::slice_from_raw_parts_mut(start, c.len() - j)) };
        }
    }
}

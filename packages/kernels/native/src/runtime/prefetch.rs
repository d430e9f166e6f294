//! Cache prefetch hints. No address here is ever read, so none needs to be valid.

use std::cell::Cell;

macro_rules! prefetch_into {
    ($(#[$doc:meta])* $name:ident, $hint:ident) => {
        $(#[$doc])*
        #[inline(always)]
        pub fn $name(address: *const f32) {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: every x86-64 processor has this instruction, and it faults at no address.
            unsafe {
                std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::$hint }>(address.cast());
            }
            #[cfg(not(target_arch = "x86_64"))]
            let _ = address;
        }
    };
}
prefetch_into!(
    /// Asks for the cache line at `address` in the first-level cache.
    prefetch, _MM_HINT_T0
);
prefetch_into!(
    /// Asks for the cache line at `address` in the second-level cache.
    prefetch_l2, _MM_HINT_T1
);

/// The elements that one `Prefetcher::step` covers: four cache lines.
const PIECE: usize = 64;

/// Prefetches the operands of a later product, one piece at a time during the present product.
pub struct Prefetcher {
    next: Cell<*const f32>,
    remaining: Cell<usize>,
    stride: usize,
}

impl Prefetcher {
    /// For `count` pieces that start `stride` elements apart.
    pub fn pieces(start: *const f32, count: usize, stride: usize) -> Self {
        Self { next: Cell::new(start), remaining: Cell::new(count), stride }
    }

    /// For the `len` elements that follow the first `len` of `values`, such as the next example's.
    pub fn after(values: &[f32], len: usize) -> Self {
        Self::pieces(values.as_ptr().wrapping_add(len), len.div_ceil(PIECE), PIECE)
    }

    /// Prefetches the next piece, if one remains.
    #[inline(always)]
    pub fn step(&self) {
        let Some(remaining) = self.remaining.get().checked_sub(1) else { return };
        let start = self.next.replace(self.next.get().wrapping_add(self.stride));
        self.remaining.set(remaining);
        for at in (0..PIECE).step_by(16) {
            prefetch_l2(start.wrapping_add(at));
        }
    }
}

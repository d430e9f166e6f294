//! One thread's matrix product, with a left operand and a result that are addressed by tables.
//!
//! Element (i, p) on the left is `a[rows[i] + depth[p]]`. That describes a plain matrix, a
//! transposed one and the patches of an image alike, so convolutions never build their patches.

use crate::simd::{ARCH, prefetch};
use crate::transpose::transpose;
use pulp::{Simd, WithSimd};
use std::cell::RefCell;

/// The widest panel of columns on any instruction set.
pub const PANEL: usize = 64;
/// The depth of one pass: a panel that deep stays in the second-level cache.
const DEPTH: usize = 512;

#[repr(C, align(64))]
#[derive(Clone, Copy)]
struct PanelRow([f32; PANEL]);

thread_local! {
    static PACKED: RefCell<Vec<PanelRow>> = RefCell::new(vec![PanelRow([0.0; PANEL]); DEPTH]);
}

/// Offsets `0, stride, 2 * stride, ...`.
pub fn strided(count: usize, stride: usize) -> Vec<usize> {
    (0..count).map(|index| index * stride).collect()
}

/// `c[c_rows[i] + j] = sum over p of a[rows[i] + depth[p]] * b(p, j)`, for `j < n`.
#[derive(Clone, Copy)]
pub struct Product<'a> {
    pub a: &'a [f32],
    pub rows: &'a [usize],
    pub depth: &'a [usize],
    /// `b(p, j)` is `b[p * b_stride + j]`, or `b[j * b_stride + p]` if transposed.
    pub b: &'a [f32],
    pub b_stride: usize,
    pub b_transposed: bool,
    pub n: usize,
    pub c_rows: &'a [usize],
    pub onto: Onto<'a>,
}

/// What the product is added to.
#[derive(Clone, Copy)]
pub enum Onto<'a> {
    Zero,
    Bias(&'a [f32]),
    /// What `c` holds. Its rows may then overlap.
    Result,
}

impl Product<'_> {
    /// The tables must be ascending, and the depth must not be empty.
    pub fn write_to(self, c: &mut [f32]) {
        assert!(self.c_rows.last().is_none_or(|last| last + self.n <= c.len()));
        // SAFETY: just checked.
        unsafe { self.write_to_ptr(c.as_mut_ptr()) }
    }

    /// # Safety
    /// As `write_to`, and this thread must be free to write the `n` elements of each row of `c`.
    pub unsafe fn write_to_ptr(self, c: *mut f32) {
        let (k, n) = (self.depth.len(), self.n);
        let Some(last_row) = self.rows.last().filter(|_| n > 0) else { return };
        let (lines, line) = if self.b_transposed { (n, k) } else { (k, n) };
        assert!(k > 0 && last_row + self.depth[k - 1] < self.a.len());
        assert!((lines - 1) * self.b_stride + line <= self.b.len());
        assert!(self.c_rows.len() == self.rows.len());
        assert!(!matches!(self.onto, Onto::Bias(bias) if bias.len() < n));
        PACKED.with_borrow_mut(|packed| ARCH.dispatch(Run(self, c, packed.as_mut_ptr().cast())));
    }
}

#[inline(always)]
fn widest<S: Simd>() -> usize {
    S::F32_LANES * if S::REGISTER_COUNT >= 32 { 4 } else { 2 }
}

/// The width of a panel on this machine. A right operand of just that width is read in place.
pub fn panel_width() -> usize {
    struct Widest;
    impl WithSimd for Widest {
        type Output = usize;
        fn with_simd<S: Simd>(self, _: S) -> usize {
            widest::<S>()
        }
    }
    ARCH.dispatch(Widest)
}

struct Run<'a>(Product<'a>, *mut f32, *mut f32);

impl WithSimd for Run<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Run(whole, c, packed) = self;
        let (lanes, k) = (S::F32_LANES, whole.depth.len());
        let widest = widest::<S>();
        let step = k.div_ceil(k.div_ceil(DEPTH));
        for p in (0..k).step_by(step) {
            let depth = &whole.depth[p..k.min(p + step)];
            for j in (0..whole.n).step_by(widest) {
                let n = widest.min(whole.n - j);
                let width = n.next_multiple_of(lanes);
                let onto = match whole.onto {
                    _ if p > 0 => Onto::Result,
                    Onto::Bias(bias) => Onto::Bias(&bias[j..]),
                    other => other,
                };
                // SAFETY: `write_to_ptr` checked the extremes of every operand.
                unsafe {
                    let (b, b_stride) = panel(&whole, (p, depth.len()), (j, n), width, packed);
                    let part = Panel { of: &whole, depth, b, b_stride, n, c: c.add(j), onto };
                    match width / lanes {
                        1 => part.sweep::<S, 8, 1>(simd),
                        2 if S::REGISTER_COUNT >= 32 => part.sweep::<S, 8, 2>(simd),
                        2 => part.sweep::<S, 6, 2>(simd),
                        3 => part.sweep::<S, 8, 3>(simd),
                        _ => part.sweep::<S, 6, 4>(simd),
                    }
                }
            }
        }
    }
}

/// A block of the right operand as rows of `width` elements: in place if that is as fast.
#[inline(always)]
unsafe fn panel(
    of: &Product,
    (p, k): (usize, usize),
    (j, n): (usize, usize),
    width: usize,
    packed: *mut f32,
) -> (*const f32, usize) {
    let (b, stride) = (of.b.as_ptr(), of.b_stride);
    unsafe {
        if !of.b_transposed && n == width && (of.rows.len() <= 8 || stride == width) {
            return (b.add(p * stride + j), stride);
        }
        if n < width {
            packed.write_bytes(0, k * width);
        }
        if of.b_transposed {
            transpose((b.add(j * stride + p), stride), (packed, width), n, k);
        } else {
            for row in 0..k {
                let (from, to) = (b.add((p + row) * stride + j), packed.add(row * width));
                for at in (0..n).step_by(16) {
                    prefetch(from.wrapping_add(8 * stride + at));
                }
                match n {
                    PANEL => to.copy_from_nonoverlapping(from, PANEL),
                    16 => to.copy_from_nonoverlapping(from, 16),
                    _ => to.copy_from_nonoverlapping(from, n),
                }
            }
        }
    }
    (packed, width)
}

struct Panel<'a> {
    of: &'a Product<'a>,
    depth: &'a [usize],
    b: *const f32,
    b_stride: usize,
    n: usize,
    c: *mut f32,
    onto: Onto<'a>,
}

impl Panel<'_> {
    #[inline(always)]
    unsafe fn sweep<S: Simd, const ROWS: usize, const VECTORS: usize>(&self, simd: S) {
        let (mut i, m) = (0, self.of.rows.len());
        while i < m {
            i += unsafe {
                match m - i {
                    left if left >= ROWS => self.tile::<S, ROWS, VECTORS>(simd, i),
                    4.. => self.tile::<S, 4, VECTORS>(simd, i),
                    2.. => self.tile::<S, 2, VECTORS>(simd, i),
                    _ => self.tile::<S, 1, VECTORS>(simd, i),
                }
            };
        }
    }

    /// Computes `ROWS` rows in registers, and returns that count.
    #[inline(always)]
    #[allow(clippy::needless_range_loop)] // Constant ranges are what unrolls into registers.
    unsafe fn tile<S: Simd, const ROWS: usize, const VECTORS: usize>(
        &self,
        simd: S,
        first: usize,
    ) -> usize {
        let (lanes, zero) = (S::F32_LANES, simd.splat_f32s(0.0));
        let mut sums = [[zero; VECTORS]; ROWS];
        let mut a = [self.of.a.as_ptr(); ROWS];
        let mut b = self.b;
        unsafe {
            for i in 0..ROWS {
                a[i] = a[i].add(*self.of.rows.get_unchecked(first + i));
            }
            for i in 0..ROWS {
                let c = self.c.add(*self.of.c_rows.get_unchecked(first + i));
                for at in (0..VECTORS * lanes).step_by(16) {
                    prefetch(c.wrapping_add(at));
                }
            }
            for &offset in self.depth {
                let right = b.cast::<[S::f32s; VECTORS]>().read_unaligned();
                for i in 0..ROWS {
                    let left = simd.splat_f32s(*a[i].add(offset));
                    for v in 0..VECTORS {
                        sums[i][v] = simd.mul_add_e_f32s(left, right[v], sums[i][v]);
                    }
                }
                b = b.wrapping_add(self.b_stride);
            }
            let tail = self.n - (VECTORS - 1) * lanes;
            let mask = simd.mask_between_m32s(0, tail as u32);
            for i in 0..ROWS {
                let c = self.c.add(*self.of.c_rows.get_unchecked(first + i));
                let base = match self.onto {
                    Onto::Zero => None,
                    Onto::Bias(bias) => Some(bias.as_ptr()),
                    Onto::Result => Some(c.cast_const()),
                };
                for v in 0..VECTORS {
                    let (at, mut sum) = (v * lanes, sums[i][v]);
                    if v + 1 < VECTORS || tail == lanes {
                        if let Some(base) = base {
                            sum =
                                simd.add_f32s(sum, base.add(at).cast::<S::f32s>().read_unaligned());
                        }
                        c.add(at).cast::<S::f32s>().write_unaligned(sum);
                    } else {
                        if let Some(base) = base {
                            sum = simd.add_f32s(sum, simd.mask_load_ptr_f32s(mask, base.add(at)));
                        }
                        simd.mask_store_ptr_f32s(mask, c.add(at), sum);
                    }
                }
            }
        }
        ROWS
    }
}

//! One thread's matrix product, with a left operand and a result that are addressed by tables.
//!
//! Element (i, p) on the left is `a[rows[i] + depth[p]]`. That describes a plain matrix, a
//! transposed one and the patches of an image alike, so convolutions never build their patches.

use crate::epilogue::Epilogue;
use crate::panels::Line;
use crate::simd::{ARCH, prefetch};
use crate::tile::Columns;
use crate::transpose::transpose;
use crate::upcoming::Upcoming;
use pulp::{Simd, WithSimd};
use std::cell::RefCell;

/// The widest panel of columns on any instruction set.
pub const PANEL: usize = 64;
/// Every height of a register tile divides this.
pub const STRIP: usize = 24;
/// The depth of one pass: a panel that deep stays in the second-level cache.
pub const DEPTH: usize = 1536;

thread_local! {
    static PACKED: RefCell<Vec<Line>> = RefCell::default();
}

/// Offsets `0, stride, 2 * stride, ...`.
pub fn strided(count: usize, stride: usize) -> Vec<usize> {
    (0..count).map(|index| index * stride).collect()
}

/// `c[c_rows[i] + j] = sum over p of a[rows[i] + depth[p]] * b(p, j)`, for `j < n`.
#[derive(Clone, Copy, Default)]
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
    pub epilogue: Epilogue<'a>,
    pub upcoming: &'a [Upcoming],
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
        let (Epilogue { bias, other, .. }, end) =
            (self.epilogue, self.c_rows[self.rows.len() - 1] + n);
        assert!(bias.is_none_or(|bias| n <= bias.len()));
        assert!(other.is_none_or(|(values, _)| end <= values.len()));
        PACKED.with_borrow_mut(|packed| {
            ARCH.dispatch(Run(self, c, Line::floats(packed, PANEL * k.min(DEPTH)).as_mut_ptr()))
        });
    }
}

#[inline(always)]
fn widest<S: Simd>() -> usize {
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
                let epilogue = whole.epilogue.at(j, j).for_pass(p == 0, p + step >= k);
                // SAFETY: `write_to_ptr` checked the extremes of every operand.
                unsafe {
                    let (b, b_stride) = panel(&whole, (p, depth.len()), (j, n), width, packed);
                    let part = Columns { of: &whole, depth, b, b_stride, n, c: c.add(j), epilogue };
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
    let (stride, transposed) = (of.b_stride, of.b_transposed);
    let first = if transposed { j * stride + p } else { p * stride + j };
    let from = unsafe { of.b.as_ptr().add(first) };
    // Lanes past the last column are computed from whatever lies there, and never stored.
    let inside = first + (k - 1) * stride + width <= of.b.len();
    if !transposed && inside && (of.rows.len() <= 8 || stride <= width) {
        return (from, stride);
    }
    unsafe { pack((from, stride, transposed), (k, n), (packed, width)) };
    (packed, width)
}

/// Copies `k` by `n` elements of a right operand into rows of `width`, which end in zeros.
///
/// # Safety
/// Those elements, and `k` such rows, must exist.
#[inline(always)]
pub unsafe fn pack(
    (b, stride, transposed): (*const f32, usize, bool),
    (k, n): (usize, usize),
    (packed, width): (*mut f32, usize),
) {
    unsafe {
        if n < width {
            packed.write_bytes(0, k * width);
        }
        if transposed {
            return transpose((b, stride), (packed, width), n, k);
        }
        for row in 0..k {
            let (from, to) = (b.add(row * stride), packed.add(row * width));
            for at in (0..n + 15).step_by(16) {
                prefetch(from.wrapping_add(8 * stride + at));
            }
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

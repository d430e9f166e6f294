//! The innermost loop of a dense product: a tile of the result, held in registers.

use crate::epilogue::{Epilogue, Join};
use crate::gemm::Product;
use crate::simd::prefetch;
use crate::upcoming::Upcoming;
use pulp::Simd;

/// The `n` columns of a product that one panel `b` gives, over a part of the depth.
pub struct Columns<'a> {
    pub of: &'a Product<'a>,
    pub depth: &'a [usize],
    pub b: *const f32,
    pub b_stride: usize,
    pub n: usize,
    pub c: *mut f32,
    pub epilogue: Epilogue<'a>,
}

impl Columns<'_> {
    /// # Safety
    /// As for `Product::write_to_ptr`, and `b` must have a row of `VECTORS` for each step in depth.
    #[inline(always)]
    pub unsafe fn sweep<S: Simd, const ROWS: usize, const VECTORS: usize>(&self, simd: S) {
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
        let Epilogue { accumulate, bias, other, relu } = self.epilogue;
        let mut sums = [[zero; VECTORS]; ROWS];
        let mut a = [self.of.a.as_ptr(); ROWS];
        let mut b = self.b;
        unsafe {
            let c_row = |i: usize| *self.of.c_rows.get_unchecked(first + i);
            for i in 0..ROWS {
                a[i] = a[i].add(*self.of.rows.get_unchecked(first + i));
            }
            macro_rules! step {
                ($offset:expr) => {{
                    let right = b.cast::<[S::f32s; VECTORS]>().read_unaligned();
                    for i in 0..ROWS {
                        let left = simd.splat_f32s(*a[i].add($offset));
                        for v in 0..VECTORS {
                            sums[i][v] = simd.mul_add_e_f32s(left, right[v], sums[i][v]);
                        }
                    }
                    b = b.wrapping_add(self.b_stride);
                }};
            }
            macro_rules! ask_for_result {
                ($i:expr) => {
                    for at in (0..VECTORS * lanes).step_by(16) {
                        prefetch(self.c.wrapping_add(c_row($i) + at));
                        if let Some((values, _)) = other {
                            prefetch(values.as_ptr().wrapping_add(c_row($i) + at));
                        }
                    }
                };
            }
            if S::REGISTER_COUNT < 32 {
                // A small tile has too little arithmetic to hide many hints, or its loop's counting.
                for i in 0..ROWS {
                    ask_for_result!(i);
                }
                for run in self.depth.chunks(64) {
                    self.of.upcoming.iter().for_each(Upcoming::ask);
                    let (fours, rest) = run.as_chunks::<4>();
                    for four in fours {
                        for at in 0..4 {
                            step!(four[at]);
                        }
                    }
                    for &offset in rest {
                        step!(offset);
                    }
                }
            } else {
                // Where the next tile's rows lie if rows are evenly spaced. It is only a hint.
                let ahead = ROWS
                    * (self.of.rows.get_unchecked(first + 1.min(ROWS - 1))
                        - self.of.rows.get_unchecked(first));
                // Asking for a few lines at a time hides the memory's latency behind the arithmetic.
                let (mut asked, at_once) = (0, if self.depth.len() >= 16 * ROWS { 1 } else { 2 });
                for run in self.depth.chunks(16) {
                    if ahead > ROWS {
                        for i in 0..ROWS {
                            prefetch(a[i].wrapping_add(ahead + run[0]));
                        }
                    }
                    self.of.upcoming.iter().for_each(Upcoming::ask);
                    for _ in 0..at_once.min(ROWS - asked) {
                        ask_for_result!(asked);
                        asked += 1;
                    }
                    for &offset in run {
                        step!(offset);
                    }
                }
            }
            let c_rows = self.of.c_rows.as_ptr().add(first).cast::<[usize; ROWS]>().read();
            let tail = self.n - (VECTORS - 1) * lanes;
            let mask = simd.mask_between_m32s(0, tail as u32);
            macro_rules! load {
                ($from:expr, $v:ident) => {
                    if $v + 1 < VECTORS || tail == lanes {
                        $from.add($v * lanes).cast::<S::f32s>().read_unaligned()
                    } else {
                        simd.mask_load_ptr_f32s(mask, $from.add($v * lanes))
                    }
                };
            }
            macro_rules! each {
                (|$sum:ident, $row:pat_param, $v:pat_param| $value:expr) => {
                    for i in 0..ROWS {
                        for v in 0..VECTORS {
                            let ($sum, $row, $v) = (sums[i][v], c_rows[i], v);
                            sums[i][v] = $value;
                        }
                    }
                };
            }
            macro_rules! store {
                ($row:ident, $v:ident, $sum:expr) => {{
                    let (sum, to) = ($sum, self.c.add($row + $v * lanes));
                    if $v + 1 < VECTORS || tail == lanes {
                        to.cast::<S::f32s>().write_unaligned(sum);
                    } else {
                        simd.mask_store_ptr_f32s(mask, to, sum);
                    }
                    sum
                }};
            }
            // A sum that underflows is -0 until a zero is added, which the sparse product would skip.
            each!(|sum, _, _| simd.add_f32s(sum, zero));
            // Stored one by one, since rows may overlap.
            if accumulate {
                each!(|sum, row, v| store!(row, v, simd.add_f32s(sum, load!(self.c.add(row), v))));
                if bias.is_none() && other.is_none() && !relu {
                    return ROWS;
                }
            }
            if let Some(bias) = bias {
                each!(|sum, _, v| simd.add_f32s(sum, load!(bias.as_ptr(), v)));
            }
            match other.map(|(values, join)| (values.as_ptr(), join)) {
                Some((x, Join::Add)) => {
                    each!(|sum, row, v| simd.add_f32s(sum, load!(x.add(row), v)))
                }
                Some((y, Join::Gate)) => each!(|sum, row, v| {
                    simd.select_f32s(simd.greater_than_f32s(load!(y.add(row), v), zero), sum, zero)
                }),
                None => {}
            }
            if relu {
                each!(|sum, _, _| simd.select_f32s(
                    simd.less_than_or_equal_f32s(sum, zero),
                    zero,
                    sum
                ));
            }
            each!(|sum, row, v| store!(row, v, sum));
        }
        ROWS
    }
}

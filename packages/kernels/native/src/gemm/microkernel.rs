//! The microkernel of the dense product: a tile of the result, held in registers.

use crate::gemm::epilogue::{Combine, Epilogue};
use crate::runtime::prefetch::{Prefetcher, prefetch};
use pulp::Simd;

/// The `n` columns of a `Product` that one panel `b` gives, over a part of the depth.
pub struct PanelProduct<'a> {
    pub a: *const f32,
    pub rows: &'a [usize],
    pub depth: &'a [usize],
    pub b: *const f32,
    pub b_stride: usize,
    pub n: usize,
    pub c: *mut f32,
    pub c_rows: &'a [usize],
    pub epilogue: Epilogue<'a>,
    pub prefetchers: &'a [Prefetcher],
}

impl PanelProduct<'_> {
    /// Computes every row, in tiles of at most `ROWS` rows.
    ///
    /// # Safety
    /// 1. `rows` never decreases and is as long as `c_rows`.
    /// 2. `a[row + offset]` is readable for each of `rows` and each offset in `depth`.
    /// 3. `b` has `VECTORS` readable vectors at `p * b_stride`, for each `p < depth.len()`.
    /// 4. `n` needs exactly `VECTORS` vectors: only the last may be partly used.
    /// 5. At each of `c_rows`, `c` has `n` writable elements that nothing else is using, and the
    ///    epilogue's other array has `n` elements. The bias has `n` elements.
    #[inline(always)]
    pub unsafe fn run<S: Simd, const ROWS: usize, const VECTORS: usize>(&self, simd: S) {
        let (mut i, m) = (0, self.rows.len());
        while i < m {
            // SAFETY: each arm's tile is no taller than the `m - i` rows that remain, and the rest
            // is this function's own contract.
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

    /// Computes `ROWS` rows from row `first` on, in registers, and returns that count.
    ///
    /// # Safety
    /// As for `run`, and `first + ROWS <= rows.len()`.
    #[inline(always)]
    #[allow(clippy::needless_range_loop)] // Only loops over constant ranges unroll into registers.
    unsafe fn tile<S: Simd, const ROWS: usize, const VECTORS: usize>(
        &self,
        simd: S,
        first: usize,
    ) -> usize {
        let (lanes, zero) = (S::F32_LANES, simd.splat_f32s(0.0));
        let Epilogue { accumulate, bias, other, relu } = self.epilogue;
        let mut sums = [[zero; VECTORS]; ROWS];
        let mut a = [self.a; ROWS];
        let mut b = self.b;
        // SAFETY: the numbers are those of the contract of `run`. The tables are read at
        // `first..first + ROWS`, which both have (1). `step` runs once for each offset in `depth`,
        // and reads one element of `a` a row (2) and the next row of `b` (3). Prefetches read
        // nothing.
        unsafe {
            let c_row = |i: usize| *self.c_rows.get_unchecked(first + i);
            for i in 0..ROWS {
                a[i] = a[i].add(*self.rows.get_unchecked(first + i));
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
            macro_rules! prefetch_result {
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
                // With 16 registers a tile is small, and has too little arithmetic to hide
                // overhead. So it prefetches seldom, and its loop is unrolled.
                for i in 0..ROWS {
                    prefetch_result!(i);
                }
                for run in self.depth.chunks(64) {
                    self.prefetchers.iter().for_each(Prefetcher::step);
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
                    * (self.rows.get_unchecked(first + 1.min(ROWS - 1))
                        - self.rows.get_unchecked(first));
                // Prefetching a few lines at a time hides the memory's latency behind the
                // arithmetic.
                let (mut prefetched, at_once) =
                    (0, if self.depth.len() >= 16 * ROWS { 1 } else { 2 });
                for run in self.depth.chunks(16) {
                    if ahead > ROWS {
                        for i in 0..ROWS {
                            prefetch(a[i].wrapping_add(ahead + run[0]));
                        }
                    }
                    self.prefetchers.iter().for_each(Prefetcher::step);
                    for _ in 0..at_once.min(ROWS - prefetched) {
                        prefetch_result!(prefetched);
                        prefetched += 1;
                    }
                    for &offset in run {
                        step!(offset);
                    }
                }
            }
        }
        // SAFETY: `c_rows` has the elements `first..first + ROWS` (1). `load` and `store` touch
        // only the first `n` elements at a row of `c`, a row of the other array or the bias (5):
        // each vector before the last lies within `n`, and the last is masked unless it does too
        // (4).
        unsafe {
            let c_rows = self.c_rows.as_ptr().add(first).cast::<[usize; ROWS]>().read();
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
            // Adding +0 turns a sum that underflowed to -0 into +0. Otherwise its sign would depend
            // on whether zero terms followed, and the sparse product skips those.
            each!(|sum, _, _| simd.add_f32s(sum, zero));
            // Each sum is stored before the next is loaded, since accumulated rows may overlap.
            if accumulate {
                each!(|sum, row, v| store!(row, v, simd.add_f32s(sum, load!(self.c.add(row), v))));
                if bias.is_none() && other.is_none() && !relu {
                    return ROWS;
                }
            }
            if let Some(bias) = bias {
                each!(|sum, _, v| simd.add_f32s(sum, load!(bias.as_ptr(), v)));
            }
            match other.map(|(values, combine)| (values.as_ptr(), combine)) {
                Some((x, Combine::Add)) => {
                    each!(|sum, row, v| simd.add_f32s(sum, load!(x.add(row), v)))
                }
                Some((y, Combine::ReluGradient)) => each!(|sum, row, v| {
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

//! Folds of one axis of an array: sums, sums of squares and extremes. Sums are carried in float64.

use crate::math::elementary;
use crate::runtime::parallel::{self, per_task};
use crate::runtime::simd::vectorized;

/// The columns that one pass keeps totals for.
pub const COLUMNS: usize = 512;

/// Joins all lanes as a tree: the upper half into the lower, again and again.
#[inline(always)]
fn fold_lanes<T: Copy>(mut lanes: [T; 32], join: impl Fn(T, T) -> T) -> T {
    macro_rules! halve {
        ($($half:literal)*) => {$(
            for lane in 0..$half {
                lanes[lane] = join(lanes[lane], lanes[lane + $half]);
            }
        )*};
    }
    halve!(16 8 4 2);
    join(lanes[0], lanes[1])
}

/// A reduction: `lift` turns an element into a total, and `join` combines two totals.
pub trait Fold {
    type Total: Copy + Default + Into<f64> + Send + Sync;
    const EMPTY: Self::Total;
    fn lift(x: f32) -> Self::Total;
    fn join(a: Self::Total, b: Self::Total) -> Self::Total;

    #[inline(always)]
    fn row(values: &[f32]) -> Self::Total {
        let (blocks, rest) = values.as_chunks::<32>();
        let mut total = Self::EMPTY;
        if !blocks.is_empty() {
            let mut lanes = [Self::EMPTY; 32];
            for block in blocks {
                for lane in 0..32 {
                    lanes[lane] = Self::join(lanes[lane], Self::lift(block[lane]));
                }
            }
            // Without `black_box`, the compiler would vectorise the loop above only two lanes wide.
            total = fold_lanes(std::hint::black_box(lanes), Self::join);
        }
        rest.iter().fold(total, |total, &x| Self::join(total, Self::lift(x)))
    }
}

macro_rules! fold {
    ($name:ident: $total:ty = $empty:expr, |$x:ident| $lift:expr, $join:expr) => {
        pub struct $name;
        impl Fold for $name {
            type Total = $total;
            const EMPTY: $total = $empty;
            #[inline(always)]
            fn lift($x: f32) -> $total {
                $lift
            }
            #[inline(always)]
            fn join(a: $total, b: $total) -> $total {
                $join(a, b)
            }
        }
    };
}
fold!(Sum: f64 = 0.0, |x| x.into(), std::ops::Add::add);
fold!(Squares: f64 = 0.0, |x| f64::from(x) * f64::from(x), std::ops::Add::add);
fold!(Max: f32 = f32::NEG_INFINITY, |x| x, elementary::max);
fold!(Min: f32 = f32::INFINITY, |x| x, elementary::min);

/// Folds the rows of `x`, which are `stride` apart, into `totals`.
#[inline(always)]
fn columns<F: Fold>(x: &[f32], stride: usize, totals: &mut [F::Total]) {
    for row in x.chunks(stride) {
        for (total, &x) in totals.iter_mut().zip(row) {
            *total = F::join(*total, F::lift(x));
        }
    }
}

/// Folds the middle axis of `[outer, len, inner]` and hands each total to `finish`.
pub fn fold_axis<F: Fold, U: Send>(
    x: &[f32],
    (len, inner): (usize, usize),
    out: &mut [U],
    finish: impl Fn(F::Total) -> U + Sync,
) {
    if inner == 1 {
        let group = per_task(len + 8);
        return parallel::chunks(out, group, x.len(), |task, out| {
            vectorized!(for (out, row) in out.iter_mut().zip(task * group..) {
                *out = finish(F::row(&x[row * len..][..len]));
            })
        });
    }
    let group = if inner > COLUMNS { COLUMNS } else { inner * per_task(len * inner) };
    parallel::chunks(out, group, x.len(), |task, mut out| {
        let (mut at, mut totals) = (task * group, [F::EMPTY; COLUMNS]);
        while !out.is_empty() {
            let (piece, rest) = out.split_at_mut(out.len().min(inner - at % inner));
            let block = &x[at / inner * len * inner..][..len * inner];
            let block = block.get(at % inner..).unwrap_or_default();
            // Narrow rows are read several at a time, as one wide row.
            let joined = if inner <= 32 && len >= 32 { 128 / inner } else { 1 };
            let totals = &mut totals[..piece.len() * joined];
            totals.fill(F::EMPTY);
            vectorized!({
                columns::<F>(block, inner * joined, totals);
                let (first, others) = totals.split_at_mut(piece.len());
                for other in others.chunks_exact(piece.len()) {
                    first.iter_mut().zip(other).for_each(|(a, &b)| *a = F::join(*a, b));
                }
                piece.iter_mut().zip(first).for_each(|(out, total)| *out = finish(*total));
            });
            (at, out) = (at + piece.len(), rest);
        }
    });
}

/// Adds up the rows of `x`, each as long as `out`, which must not be empty.
pub fn sum_rows(x: &[f32], out: &mut [f32]) {
    fold_axis::<Sum, _>(x, (x.len() / out.len(), out.len()), out, |total| total as f32);
}

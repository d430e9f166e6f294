//! Sums, means, extremes and squared norms. Sums are carried in float64.

use crate::args::{Typed, ensure, invalid, size, sizes, zeros};
use crate::math;
use crate::parallel::{self, GRAIN, per_task};
use crate::queue::{later, try_later};
use crate::simd::vectorized;
use napi::Result;
use napi_derive::napi;

/// The columns that one pass keeps totals for.
const COLUMNS: usize = 512;

/// Joins all lanes, half against half.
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

pub(crate) trait Fold {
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
            // Seeing the halving, the compiler gives the loop above vectors of two.
            total = fold_lanes(std::hint::black_box(lanes), Self::join);
        }
        rest.iter().fold(total, |total, &x| Self::join(total, Self::lift(x)))
    }
}

macro_rules! fold {
    ($name:ident: $total:ty = $empty:expr, |$x:ident| $lift:expr, $join:expr) => {
        pub(crate) struct $name;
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
fold!(Max: f32 = f32::NEG_INFINITY, |x| x, math::max);
fold!(Min: f32 = f32::INFINITY, |x| x, math::min);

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
fn fold_axis<F: Fold, U: Send>(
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

fn reduce_as<F: Fold>(
    x: &[f32],
    len: usize,
    inner: usize,
    divisor: f64,
    out: &mut [f32],
) -> Result<()> {
    let finish = |total: F::Total| (total.into() / divisor) as f32;
    if out.len() != inner || inner > COLUMNS || x.len() < 8 * GRAIN {
        fold_axis::<F, _>(x, (len, inner), out, finish);
        return Ok(());
    }
    // Too few results to share out: share the rows instead.
    let rows = 2 * per_task(inner);
    let mut partial = zeros::<F::Total>(len.div_ceil(rows) * inner)?;
    parallel::chunks(&mut partial, inner, x.len(), |task, totals| {
        let block = &x[task * rows * inner..len.min((task + 1) * rows) * inner];
        fold_axis::<F, _>(block, (block.len() / inner, inner), totals, |total| total);
    });
    for (column, out) in out.iter_mut().enumerate() {
        *out =
            finish(partial[column..].iter().step_by(inner).fold(F::EMPTY, |a, &b| F::join(a, b)));
    }
    Ok(())
}

/// Adds up the rows of `x`, each as long as `out`, which must not be empty.
pub(crate) fn sum_rows(x: &[f32], out: &mut [f32]) {
    fold_axis::<Sum, _>(x, (x.len() / out.len(), out.len()), out, |total| total as f32);
}

/// Applies the TensorFlow.js kernel `name` to the middle axis of `dims`.
#[napi(catch_unwind)]
pub fn reduce(name: String, x: Typed, mut out: Typed, dims: Vec<f64>) -> Result<()> {
    let [outer, len, inner] = sizes(&dims)?;
    let (out, x) = (out.write(&[outer, inner], &[&x])?, x.read(&[outer, len, inner])?);
    let fold = match name.as_str() {
        "Sum" | "Mean" => reduce_as::<Sum>,
        "Max" => reduce_as::<Max>,
        "Min" => reduce_as::<Min>,
        _ => return Err(invalid("unknown reduction")),
    };
    let divisor = if name == "Mean" { len as f64 } else { 1.0 };
    try_later(move || fold(x, len, inner, divisor, out))
}

/// Whether no flag in each row is 0.
#[napi(catch_unwind)]
pub fn all(x: Typed, mut out: Typed, width: f64) -> Result<()> {
    let (rows, width) = (out.count(), size(width)?);
    let (out, x) = (out.write::<u8>(&[rows], &[&x])?, x.read::<u8>(&[rows, width])?);
    later(move || {
        for (row, out) in out.iter_mut().enumerate() {
            *out = (!x[row * width..][..width].contains(&0)).into();
        }
    })
}

/// The sum of squares of each row, exact in float64 and rounded once to float32.
#[napi(catch_unwind)]
pub fn row_squared_norms(x: Typed, mut out: Typed, width: f64) -> Result<()> {
    let (rows, width) = (out.count(), size(width)?);
    let (out, x) = (out.write::<f32>(&[rows], &[&x])?, x.read(&[rows, width])?);
    try_later(move || {
        let mut totals = zeros::<f64>(rows)?;
        fold_axis::<Squares, _>(x, (width, 1), &mut totals, |total| total);
        // Rounded out here, where small results are not flushed to zero.
        out.iter_mut().zip(totals).for_each(|(out, total)| *out = total as f32);
        Ok(())
    })
}

/// The element-wise sum of arrays of one length, added in order.
#[napi(catch_unwind)]
pub fn add_all(terms: Vec<Typed>, mut out: Typed) -> Result<()> {
    ensure(!terms.is_empty(), "there is nothing to add")?;
    let dims = [out.count()];
    let out = out.write::<f32>(&dims, &terms.iter().collect::<Vec<_>>())?;
    let terms = terms.iter().map(|term| term.read(&dims)).collect::<Result<Vec<&[f32]>>>()?;
    later(move || {
        parallel::chunks(out, GRAIN / 2, dims[0] * terms.len(), |index, out| {
            let span = index * GRAIN / 2..index * GRAIN / 2 + out.len();
            out.copy_from_slice(&terms[0][span.clone()]);
            vectorized!(for term in &terms[1..] {
                out.iter_mut().zip(&term[span.clone()]).for_each(|(sum, x)| *sum += x);
            });
        });
    })
}

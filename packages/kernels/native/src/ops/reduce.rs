//! Sums, means, extremes and squared norms. Sums are carried in float64.

use crate::math::fold::{COLUMNS, Fold, Max, Min, Squares, Sum, fold_axis};
use crate::runtime::arrays::TypedArray;
use crate::runtime::calls::{enqueue, try_enqueue};
use crate::runtime::checks::{ensure, invalid, size, sizes};
use crate::runtime::memory::zeros;
use crate::runtime::parallel::{self, GRAIN, per_task};
use crate::runtime::simd::vectorized;
use napi::Result;
use napi_derive::napi;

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
    // There are too few results to divide among threads, so the rows are divided instead.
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

/// Applies the TensorFlow.js kernel `name` to the middle axis of `dims`.
#[napi(catch_unwind)]
pub fn reduce(name: String, x: TypedArray, out: TypedArray, dims: Vec<f64>) -> Result<()> {
    let [outer, len, inner] = sizes(&dims)?;
    let (out, x) = (out.output::<f32>(&[outer, inner])?, x.input::<f32>(&[outer, len, inner])?);
    let fold = match name.as_str() {
        "Sum" | "Mean" => reduce_as::<Sum>,
        "Max" => reduce_as::<Max>,
        "Min" => reduce_as::<Min>,
        _ => return Err(invalid("unknown reduction")),
    };
    let divisor = if name == "Mean" { len as f64 } else { 1.0 };
    try_enqueue((x, out), move |(x, out)| fold(x, len, inner, divisor, out))
}

/// Whether no flag in each row is 0.
#[napi(catch_unwind)]
pub fn all(x: TypedArray, out: TypedArray, width: f64) -> Result<()> {
    let (rows, width) = (out.count(), size(width)?);
    let (out, x) = (out.output::<u8>(&[rows])?, x.input::<u8>(&[rows, width])?);
    enqueue((x, out), move |(x, out)| {
        for (row, out) in out.iter_mut().enumerate() {
            *out = (!x[row * width..][..width].contains(&0)).into();
        }
    })
}

/// The sum of squares of each row, exact in float64 and rounded once to float32.
#[napi(catch_unwind)]
pub fn row_squared_norms(x: TypedArray, out: TypedArray, width: f64) -> Result<()> {
    let (rows, width) = (out.count(), size(width)?);
    let (out, x) = (out.output::<f32>(&[rows])?, x.input::<f32>(&[rows, width])?);
    try_enqueue((x, out), move |(x, out)| {
        let mut totals = zeros::<f64>(rows)?;
        fold_axis::<Squares, _>(x, (width, 1), &mut totals, |total| total);
        // This rounding is outside the parallel loop, which would flush small results to zero.
        out.iter_mut().zip(totals).for_each(|(out, total)| *out = total as f32);
        Ok(())
    })
}

/// The element-wise sum of arrays of one length, added in order.
#[napi(catch_unwind)]
pub fn add_all(terms: Vec<TypedArray>, out: TypedArray) -> Result<()> {
    ensure(!terms.is_empty(), "there is nothing to add")?;
    let dims = [out.count()];
    let out = out.output::<f32>(&dims)?;
    let terms = terms.iter().map(|term| term.input::<f32>(&dims)).collect::<Result<Vec<_>>>()?;
    enqueue((terms, out), move |(terms, out)| {
        parallel::chunks(out, GRAIN / 2, dims[0] * terms.len(), |index, out| {
            let span = index * GRAIN / 2..index * GRAIN / 2 + out.len();
            out.copy_from_slice(&terms[0][span.clone()]);
            vectorized!(for term in &terms[1..] {
                out.iter_mut().zip(&term[span.clone()]).for_each(|(sum, x)| *sum += x);
            });
        });
    })
}

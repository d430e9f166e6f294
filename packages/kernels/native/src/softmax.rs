//! Softmax over the last axis.

use crate::args::{Typed, sizes};
use crate::math;
use crate::parallel::{self, per_task};
use crate::reduce::{Fold, Max, Sum};
use crate::simd::vectorized;
use napi::Result;
use napi_derive::napi;

/// `dims` is `[rows, width]`.
#[napi(catch_unwind)]
pub fn softmax(x: Typed, mut out: Typed, dims: Vec<f64>) -> Result<()> {
    let dims @ [_, width] = sizes(&dims)?;
    let (out, x) = (out.write::<f32>(&dims, &[&x])?, x.read::<f32>(&dims)?);
    let len = width * per_task(4 * width);
    parallel::chunks(out, len, 8 * x.len(), |task, out| {
        out.copy_from_slice(&x[task * len..][..out.len()]);
        vectorized!(softmax_rows(out, width));
    });
    Ok(())
}

#[inline(always)]
pub(crate) fn softmax_rows(values: &mut [f32], width: usize) {
    for row in values.chunks_exact_mut(width) {
        let top = Max::row(row);
        row.iter_mut().for_each(|x| *x -= top);
    }
    // One long loop fills the vectors even when rows are short.
    for x in values.iter_mut() {
        *x = math::exp(*x);
    }
    for row in values.chunks_exact_mut(width) {
        let total = Sum::row(row) as f32;
        row.iter_mut().for_each(|x| *x /= total);
    }
}

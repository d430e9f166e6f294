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
        vectorized!({
            for (out, row) in out.chunks_exact_mut(width).zip(x[task * len..].chunks_exact(width)) {
                let top = Max::row(row);
                out.iter_mut().zip(row).for_each(|(out, x)| *out = x - top);
            }
            // One long loop fills the vectors even when rows are short.
            for out in out.iter_mut() {
                *out = math::exp(*out);
            }
            for out in out.chunks_exact_mut(width) {
                let total = Sum::row(out) as f32;
                out.iter_mut().for_each(|out| *out /= total);
            }
        })
    });
    Ok(())
}

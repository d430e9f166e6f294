//! Softmax over the last axis.

use crate::math::elementary;
use crate::math::row_sums::sum;
use crate::runtime::arrays::TypedArray;
use crate::runtime::calls::enqueue;
use crate::runtime::checks::sizes;
use crate::runtime::parallel::{self, per_task};
use crate::runtime::simd::with_simd;
use napi::Result;
use napi_derive::napi;
use pulp::Simd;

/// `dims` is `[rows, width]`.
#[napi(catch_unwind)]
pub fn softmax(x: TypedArray, out: TypedArray, dims: Vec<f64>) -> Result<()> {
    let dims @ [_, width] = sizes(&dims)?;
    let (out, x) = (out.output::<f32>(&dims)?, x.input::<f32>(&dims)?);
    let len = width * per_task(4 * width);
    enqueue((x, out), move |(x, out)| {
        parallel::chunks(out, len, 8 * x.len(), |task, out| {
            out.copy_from_slice(&x[task * len..][..out.len()]);
            softmax_rows(out, width);
        });
    })
}

/// Softmax of each row, in place. A NaN reaches its whole row through the sum.
fn softmax_rows(values: &mut [f32], width: usize) {
    with_simd!(|simd| {
        for row in values.chunks_exact_mut(width) {
            subtract_maximum(simd, row);
        }
        normalized_exp(simd, values, width);
    })
}

#[inline(always)]
pub(crate) fn subtract_maximum<S: Simd>(simd: S, row: &mut [f32]) {
    let (vectors, rest) = S::as_mut_simd_f32s(row);
    let mut tops = simd.splat_f32s(f32::NEG_INFINITY);
    for &x in &*vectors {
        tops = simd.max_f32s(tops, x);
    }
    let top = rest.iter().fold(simd.reduce_max_f32s(tops), |top, &x| top.max(x));
    for x in vectors {
        *x = simd.sub_f32s(*x, simd.splat_f32s(top));
    }
    rest.iter_mut().for_each(|x| *x -= top);
}

/// The second half of a softmax, on rows whose maximum is 0.
#[inline(always)]
pub(crate) fn normalized_exp<S: Simd>(simd: S, values: &mut [f32], width: usize) {
    // One long loop fills the vectors even when rows are short.
    for x in values.iter_mut() {
        *x = elementary::exp_of_negative(*x);
    }
    for row in values.chunks_exact_mut(width) {
        let scale = (sum(simd, row) as f32).recip();
        let (vectors, rest) = S::as_mut_simd_f32s(row);
        for x in vectors {
            *x = simd.mul_f32s(*x, simd.splat_f32s(scale));
        }
        rest.iter_mut().for_each(|x| *x *= scale);
    }
}

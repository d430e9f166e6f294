//! Softmax over the last axis.

use crate::args::{Typed, sizes};
use crate::math;
use crate::parallel::{self, per_task};
use crate::queue::later;
use crate::simd::ARCH;
use napi::Result;
use napi_derive::napi;
use pulp::{Simd, WithSimd};

/// `dims` is `[rows, width]`.
#[napi(catch_unwind)]
pub fn softmax(x: Typed, mut out: Typed, dims: Vec<f64>) -> Result<()> {
    let dims @ [_, width] = sizes(&dims)?;
    let (out, x) = (out.write::<f32>(&dims, &[&x])?, x.read::<f32>(&dims)?);
    let len = width * per_task(4 * width);
    later(move || {
        parallel::chunks(out, len, 8 * x.len(), |task, out| {
            out.copy_from_slice(&x[task * len..][..out.len()]);
            softmax_rows(out, width);
        });
    })
}

/// Softmax of each row, in place. A NaN reaches its whole row through the sum.
pub(crate) fn softmax_rows(values: &mut [f32], width: usize) {
    ARCH.dispatch(Rows(values, width));
}

struct Rows<'a>(&'a mut [f32], usize);

impl WithSimd for Rows<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Rows(values, width) = self;
        for row in values.chunks_exact_mut(width) {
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
        // One long loop fills the vectors even when rows are short.
        for x in values.iter_mut() {
            *x = math::exp(*x);
        }
        for row in values.chunks_exact_mut(width) {
            let (vectors, rest) = S::as_mut_simd_f32s(row);
            let mut total = f64::from(rest.iter().sum::<f32>());
            for block in vectors.chunks(64) {
                let mut sums = simd.splat_f32s(0.0);
                for &x in block {
                    sums = simd.add_f32s(sums, x);
                }
                total += f64::from(simd.reduce_sum_f32s(sums));
            }
            let scale = (total as f32).recip();
            for x in vectors {
                *x = simd.mul_f32s(*x, simd.splat_f32s(scale));
            }
            rest.iter_mut().for_each(|x| *x *= scale);
        }
    }
}

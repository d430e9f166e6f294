//! Layer normalisation over the last axis. `dims` is `[batch, steps, width]`.

use crate::math::row_sums::{dot, sum};
use crate::runtime::arrays::{self, TypedArray};
use crate::runtime::calls::enqueue;
use crate::runtime::checks::sizes;
use crate::runtime::parallel::{self, per_task};
use crate::runtime::simd::with_simd;
use napi::Result;
use napi_derive::napi;
use pulp::Simd;

/// Writes `x` minus its mean, and returns one over its standard deviation.
#[inline(always)]
fn centre<S: Simd>(simd: S, x: &[f32], epsilon: f32, out: &mut [f32]) -> f32 {
    let mean = (sum(simd, x) / x.len() as f64) as f32;
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x - mean);
    1.0 / (dot(simd, out, out) as f32 / x.len() as f32 + epsilon).sqrt()
}

/// `[x, gamma, beta] -> [y]`.
#[napi(catch_unwind)]
pub fn layer_norm(
    inputs: Vec<TypedArray>,
    outputs: Vec<TypedArray>,
    dims: Vec<f64>,
    epsilon: f64,
) -> Result<()> {
    let dims @ [_, _, width] = sizes(&dims)?;
    let given = arrays::inputs(&inputs, [&dims, &[width], &[width]])?;
    let [y] = arrays::outputs(&outputs, [&dims])?;
    let len = width * per_task(width);
    enqueue((given, y), move |([x, gamma, beta], y)| {
        parallel::chunks(y, len, 4 * x.len(), |task, y| {
            with_simd!(|simd| for (y, x) in
                y.chunks_exact_mut(width).zip(x[task * len..].chunks_exact(width))
            {
                let scale = centre(simd, x, epsilon as f32, y);
                for ((y, gamma), beta) in y.iter_mut().zip(gamma).zip(beta) {
                    *y = *y * scale * gamma + beta;
                }
            })
        });
    })
}

/// `[x, gamma, dy] -> [dx, each example's dGamma, each example's dBeta]`.
#[napi(catch_unwind)]
pub fn layer_norm_gradient(
    inputs: Vec<TypedArray>,
    outputs: Vec<TypedArray>,
    dims: Vec<f64>,
    epsilon: f64,
) -> Result<()> {
    let dims @ [batch, steps, width] = sizes(&dims)?;
    let given = arrays::inputs(&inputs, [&dims, &[width], &dims])?;
    let outs = arrays::outputs(&outputs, [&dims, &[batch, width], &[batch, width]])?;
    if outs[1].is_empty() {
        return Ok(());
    }
    enqueue((given, outs), move |([x, gamma, dy], outs)| {
        parallel::rows(
            outs,
            (batch, per_task(steps * width)),
            8 * x.len(),
            |span, [dx, d_gamma, d_beta]| {
                let mut unit = vec![0.0; width];
                d_gamma.fill(0.0);
                d_beta.fill(0.0);
                with_simd!(|simd| for (row, dx) in dx.chunks_exact_mut(width).enumerate() {
                    let (at, own) = ((span.start * steps + row) * width, row / steps * width);
                    let (x, dy) = (&x[at..][..width], &dy[at..][..width]);
                    let scale = centre(simd, x, epsilon as f32, &mut unit);
                    for ((unit, sum), dy) in unit.iter_mut().zip(&mut d_gamma[own..]).zip(dy) {
                        *unit *= scale;
                        *sum += *unit * dy;
                    }
                    for (((dx, sum), dy), gamma) in
                        dx.iter_mut().zip(&mut d_beta[own..]).zip(dy).zip(gamma)
                    {
                        *dx = dy * gamma;
                        *sum += dy;
                    }
                    let (mean, along) = (
                        dot(simd, dy, gamma) as f32 / width as f32,
                        dot(simd, dx, &unit) as f32 / width as f32,
                    );
                    dx.iter_mut()
                        .zip(&unit)
                        .for_each(|(dx, unit)| *dx = (*dx - mean - unit * along) * scale);
                });
            },
        );
    })
}

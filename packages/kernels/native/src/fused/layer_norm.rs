//! Layer normalisation over the last axis. `dims` is `[batch, steps, width]`.

use crate::args::{self, Typed, sizes};
use crate::lanes::{dot, sum};
use crate::parallel::{self, per_task};
use crate::queue::later;
use crate::simd::in_vectors;
use napi::Result;
use napi_derive::napi;
use pulp::Simd;

/// Writes `x` less its mean, and returns one over its deviation.
#[inline(always)]
fn centre<S: Simd>(simd: S, x: &[f32], epsilon: f32, out: &mut [f32]) -> f32 {
    let mean = (sum(simd, x) / x.len() as f64) as f32;
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x - mean);
    1.0 / (dot(simd, out, out) as f32 / x.len() as f32 + epsilon).sqrt()
}

/// `[x, gamma, beta] -> [y]`.
#[napi(catch_unwind)]
pub fn layer_norm(
    inputs: Vec<Typed>,
    mut outputs: Vec<Typed>,
    dims: Vec<f64>,
    epsilon: f64,
) -> Result<()> {
    let dims @ [_, _, width] = sizes(&dims)?;
    let [x, gamma, beta] = args::inputs(&inputs, [&dims, &[width], &[width]])?;
    let [y] = args::outputs(&mut outputs, &inputs, [&dims])?;
    let len = width * per_task(width);
    later(move || {
        parallel::chunks(y, len, 4 * x.len(), |task, y| {
            in_vectors!(|simd| for (y, x) in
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
    inputs: Vec<Typed>,
    mut outputs: Vec<Typed>,
    dims: Vec<f64>,
    epsilon: f64,
) -> Result<()> {
    let dims @ [batch, steps, width] = sizes(&dims)?;
    let [x, gamma, dy] = args::inputs(&inputs, [&dims, &[width], &dims])?;
    let outs = args::outputs(&mut outputs, &inputs, [&dims, &[batch, width], &[batch, width]])?;
    if outs[1].is_empty() {
        return later(|| ());
    }
    later(move || {
        parallel::rows(
            outs,
            (batch, per_task(steps * width)),
            8 * x.len(),
            |span, [dx, d_gamma, d_beta]| {
                let mut unit = vec![0.0; width];
                d_gamma.fill(0.0);
                d_beta.fill(0.0);
                in_vectors!(|simd| for (row, dx) in dx.chunks_exact_mut(width).enumerate() {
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

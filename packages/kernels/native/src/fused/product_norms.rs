//! Norms of per-example weight gradients that are never stored.

use crate::args::{self, Typed, sizes, zeros};
use crate::gemm::{Onto, PANEL, Product, strided};
use crate::parallel::{self, per_task};
use crate::reduce::{Fold, Squares};
use crate::simd::vectorized;
use napi::Result;
use napi_derive::napi;

/// `[a, s] -> [squared Frobenius norm of each aᵀs]`. `dims` is `[batch, steps, d, p]`.
///
/// The product's elements are float32; their squares are added in float64.
#[napi(catch_unwind)]
pub fn product_squared_norms(
    inputs: Vec<Typed>,
    mut outputs: Vec<Typed>,
    dims: Vec<f64>,
) -> Result<()> {
    let [batch, steps, d, p] = sizes(&dims)?;
    let [a, s] = args::inputs(&inputs, [&[batch, steps, d], &[batch, steps, p]])?;
    let [out] = args::outputs(&mut outputs, &inputs, [&[batch]])?;
    // The transpose has the same norm, and long strides on the left crowd a few cache sets.
    let (a, d, s, p) = if d > p && p >= PANEL { (s, p, a, d) } else { (a, d, s, p) };
    let mut totals = zeros::<f64>(batch)?;
    if !a.is_empty() && !s.is_empty() {
        let (rows, depth) = (strided(d, 1), strided(steps, d));
        let widths = [PANEL, p % PANEL].map(|width| strided(d, width));
        let cost = (d * steps).saturating_mul(p) / 8;
        let group = per_task(cost);
        parallel::chunks(&mut totals, group, cost.saturating_mul(batch), |task, totals| {
            let mut block = vec![0.0; d * PANEL.min(p)];
            for (total, example) in totals.iter_mut().zip(task * group..) {
                for j in (0..p).step_by(PANEL) {
                    let n = PANEL.min(p - j);
                    let product = Product {
                        a: &a[example * steps * d..],
                        rows: &rows,
                        depth: &depth,
                        b: &s[example * steps * p + j..],
                        b_stride: p,
                        b_transposed: false,
                        n,
                        c_rows: &widths[usize::from(n < PANEL)],
                        onto: Onto::Zero,
                    };
                    product.write_to(&mut block);
                    *total += vectorized!(Squares::row(&block[..d * n]));
                }
            }
        });
    }
    out.iter_mut().zip(totals).for_each(|(out, total)| *out = total as f32);
    Ok(())
}

//! Ghost norms: `‖aᵀs‖²` as the inner product of the Gram matrices of `a` and `s`.
//!
//! Guarantee: with `m = Σ‖aₜ‖‖sₜ‖` and `u = 2^-24`, a result is within `(2 BLOCK + 2) u m²` of the
//! truth, underflow aside, or else it is not finite. That holds however wide the layer is, since
//! only `BLOCK` terms at a time are added in float32.

use crate::gemm::offsets::OffsetTable;
use crate::gemm::product::Product;
use crate::runtime::arrays::{self, TypedArray};
use crate::runtime::calls::enqueue;
use crate::runtime::checks::{sizes, volume};
use crate::runtime::memory::zeros;
use crate::runtime::parallel::{self, per_task};
use crate::runtime::simd::vectorized;
use napi::Result;
use napi_derive::napi;

/// How many terms of a Gram matrix's element are added in float32 before the sum moves to float64.
const BLOCK: usize = 64;

/// `BLOCK`, for JavaScript. The backend derives the rounding bound that it declares from this, and
/// clipping relies on that bound.
#[napi]
#[allow(non_upper_case_globals)] // napi exports a constant under its Rust name.
pub const ghostBlockTerms: u32 = BLOCK as u32;

/// `gram = x xᵀ`, for `x` of `steps` rows. `part` is scratch memory of the same size.
fn gram_of(x: &[f32], steps: usize, part: &mut [f32], gram: &mut [f64]) {
    let width = x.len() / steps;
    let (rows, depth, c_rows) = (
        OffsetTable::strided(steps, width),
        OffsetTable::strided(BLOCK, 1),
        OffsetTable::strided(steps, steps),
    );
    gram.fill(0.0);
    for first in (0..width).step_by(BLOCK) {
        let product = Product {
            a: &x[first..],
            rows: rows.all(),
            depth: depth.take(BLOCK.min(width - first)),
            b: &x[first..],
            b_stride: width,
            b_transposed: true,
            n: steps,
            c_rows: c_rows.all(),
            ..Product::default()
        };
        product.write_to(part);
        vectorized!(gram.iter_mut().zip(&*part).for_each(|(sum, &x)| *sum += f64::from(x)));
    }
}

/// `[a, s] -> [each example's squared norm]`. `dims` is `[batch, steps, d, p]`.
#[napi(catch_unwind)]
pub fn ghost_squared_norms(
    inputs: Vec<TypedArray>,
    outputs: Vec<TypedArray>,
    dims: Vec<f64>,
) -> Result<()> {
    let [batch, steps, d, p] = sizes(&dims)?;
    let [a, s] = arrays::inputs(&inputs, [&[batch, steps, d], &[batch, steps, p]])?;
    let [out] = arrays::outputs(&outputs, [&[batch]])?;
    if a.is_empty() || s.is_empty() {
        return enqueue(out, |out| out.fill(0.0));
    }
    let size = volume(&[steps, steps])?;
    let cost = size.saturating_mul(d + p) / 8;
    enqueue((a, s, out), move |(a, s, out)| {
        parallel::rows([out], (batch, per_task(cost)), cost.saturating_mul(batch), |span, [out]| {
            let (Ok(mut part), Ok(mut left), Ok(mut right)) =
                (zeros(size), zeros(size), zeros(size))
            else {
                // Out of memory. The guarantee allows a result that is not finite, and callers
                // never trust one.
                return out.fill(f32::NAN);
            };
            for (out, example) in out.iter_mut().zip(span) {
                gram_of(&a[example * steps * d..][..steps * d], steps, &mut part, &mut left);
                gram_of(&s[example * steps * p..][..steps * p], steps, &mut part, &mut right);
                *out = left.iter().zip(&right).map(|(x, y)| x * y).sum::<f64>() as f32;
            }
        })
    })
}

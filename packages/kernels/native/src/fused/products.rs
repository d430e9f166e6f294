//! Each example's weight gradient `aᵀs`, and its norm. `dims` is `[batch, steps, d, p]`.
//!
//! Guarantee: a norm is that of the product's float32 elements. Its square is within a relative
//! 2^-17 of the truth, less at most 2^-126 for each element, or else it is not finite.

use crate::gemm::offsets::OffsetTable;
use crate::gemm::panels::Panels;
use crate::gemm::product::{DEPTH, Product, STRIP};
use crate::gemm::sparse;
use crate::math::row_sums::dot;
use crate::runtime::arrays::{self, TypedArray};
use crate::runtime::calls::enqueue;
use crate::runtime::checks::sizes;
use crate::runtime::parallel::{self, per_task};
use crate::runtime::prefetch::Prefetcher;
use crate::runtime::simd::with_simd;
use napi::Result;
use napi_derive::napi;
use std::cell::RefCell;

/// The elements of scratch memory that a thread keeps between calls.
const MAX_SCRATCH: usize = 1 << 20;

#[derive(Default)]
struct Scratch {
    panels: Panels,
    sparse: sparse::Panel,
    strip: Vec<f32>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// Fills `squares`, and `products` unless that is empty.
fn products_and_norms(
    a: &[f32],
    s: &[f32],
    dims: [usize; 4],
    products: &mut [f32],
    squares: &mut [f32],
) {
    let [batch, steps, d, p] = dims;
    if a.is_empty() || s.is_empty() {
        products.fill(0.0);
        return squares.fill(0.0);
    }
    let (rows, depth, c_rows) = (
        OffsetTable::strided(STRIP, 1),
        OffsetTable::strided(steps, d),
        OffsetTable::strided(STRIP, p),
    );
    let one_panel = sparse::widths(p) == Some((p, 1)) && steps <= DEPTH;
    let square_of = |example: usize, stored: &mut [f32], scratch: &mut Scratch| {
        let Scratch { panels, sparse, strip } = scratch;
        let (a, s) = (&a[example * steps * d..], &s[example * steps * p..]);
        let prefetchers = [Prefetcher::after(a, steps * d), Prefetcher::after(s, steps * p)];
        let skip_zeros = one_panel && sparse::has_zeros(&a[..steps * d]);
        let height = if skip_zeros { sparse::HEIGHT } else { STRIP };
        if skip_zeros {
            sparse.fill((s, p, false), (steps, p), p);
        } else {
            panels.fill(s, p, false, (steps, p));
        }
        strip.resize(if stored.is_empty() { height.min(d) * p } else { 0 }, 0.0);
        let strips = (0..d).step_by(height).map(|i| {
            let lines = height.min(d - i);
            let out = if stored.is_empty() { &mut strip[..] } else { &mut stored[i * p..] };
            let out = &mut out[..lines * p];
            if skip_zeros {
                let left =
                    sparse::Left { values: &a[i..], rows: lines, stride: d, transposed: true };
                sparse.multiply(left, (out, p), &prefetchers);
            } else {
                let product = Product {
                    a: &a[i..],
                    rows: rows.take(lines),
                    depth: depth.all(),
                    c_rows: c_rows.take(lines),
                    prefetchers: &prefetchers,
                    ..Product::default()
                };
                panels.multiply(product, out);
            }
            with_simd!(|simd| dot(simd, out, out))
        });
        strips.sum::<f64>() as f32
    };
    let (size, cost) = (products.len() / batch, (d * steps).saturating_mul(p) / 8);
    let (groups, work) = ((batch, per_task(cost)), cost.saturating_mul(batch));
    parallel::rows([products, squares], groups, work, |span, [products, squares]| {
        SCRATCH.with_borrow_mut(|scratch| {
            for (at, square) in squares.iter_mut().enumerate() {
                *square = square_of(span.start + at, &mut products[at * size..][..size], scratch);
            }
            if steps.max(sparse::HEIGHT) * p > MAX_SCRATCH {
                *scratch = Scratch::default();
            }
        })
    });
}

/// `[a, s] -> [the products, their squared Frobenius norms]`.
#[napi(catch_unwind)]
pub fn products(inputs: Vec<TypedArray>, outputs: Vec<TypedArray>, dims: Vec<f64>) -> Result<()> {
    let dims @ [batch, steps, d, p] = sizes(&dims)?;
    let [a, s] = arrays::inputs(&inputs, [&[batch, steps, d], &[batch, steps, p]])?;
    let [products, squares] = arrays::outputs(&outputs, [&[batch, d, p], &[batch]])?;
    enqueue((a, s, products, squares), move |(a, s, products, squares)| {
        products_and_norms(a, s, dims, products, squares)
    })
}

/// As `products`, but it gives the squared norms alone and never holds a whole product.
#[napi(catch_unwind)]
pub fn product_squared_norms(
    inputs: Vec<TypedArray>,
    outputs: Vec<TypedArray>,
    dims: Vec<f64>,
) -> Result<()> {
    let [batch, steps, d, p] = sizes(&dims)?;
    let [a, s] = arrays::inputs(&inputs, [&[batch, steps, d], &[batch, steps, p]])?;
    let [squares] = arrays::outputs(&outputs, [&[batch]])?;
    // The transpose has the same norm, and the narrower side is the quicker to pack.
    let (a, d, s, p) = if p > d && d >= 64 { (s, p, a, d) } else { (a, d, s, p) };
    enqueue((a, s, squares), move |(a, s, squares)| {
        products_and_norms(a, s, [batch, steps, d, p], &mut [], squares)
    })
}

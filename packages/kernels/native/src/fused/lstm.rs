//! The recurrence of an LSTM, with gates in the order input, forget, candidate, output.
//! `dims` is `[batch, steps, units]`, and `hard` chooses the piecewise linear sigmoid.

use crate::gemm::offsets::OffsetTable;
use crate::gemm::panels::Panels;
use crate::gemm::product::Product;
use crate::math::elementary;
use crate::runtime::arrays::{self, TypedArray};
use crate::runtime::calls::enqueue;
use crate::runtime::checks::sizes;
use crate::runtime::parallel::{self, POOL};
use crate::runtime::simd::vectorized;
use napi::Result;
use napi_derive::napi;

/// The recurrent weights, which every step multiplies by.
struct Weights {
    panels: Panels,
    depth: OffsetTable,
    n: usize,
    a_rows: OffsetTable,
    c_rows: OffsetTable,
}

impl Weights {
    /// `kernel` is `[u, 4u]`, and there are at most `rows` rows on the left.
    fn new(rows: usize, kernel: &[f32], u: usize, transposed: bool) -> Self {
        let (mut panels, (k, n)) =
            (Panels::default(), if transposed { (4 * u, u) } else { (u, 4 * u) });
        panels.fill(kernel, 4 * u, transposed, (k, n));
        Self {
            panels,
            depth: OffsetTable::strided(k, 1),
            n,
            a_rows: OffsetTable::strided(rows, k),
            c_rows: OffsetTable::strided(rows, n),
        }
    }

    fn multiply(&self, a: &[f32], c: &mut [f32]) {
        let rows = c.len() / self.n;
        let product = Product {
            a,
            rows: self.a_rows.take(rows),
            depth: self.depth.all(),
            c_rows: self.c_rows.take(rows),
            ..Product::default()
        };
        self.panels.multiply(product, c);
    }
}

/// How many examples one task takes through all time steps.
fn group(batch: usize) -> usize {
    batch.div_ceil(POOL.threads()).clamp(1, 16)
}

#[inline(always)]
fn quarters(gates: &[f32], units: usize) -> [&[f32]; 4] {
    let gate = |index: usize| &gates[index * units..][..units];
    [gate(0), gate(1), gate(2), gate(3)]
}

#[inline(always)]
fn activate(gates: &mut [f32], z: &[f32], recurrent: &[f32], function: impl Fn(f32) -> f32) {
    for ((gate, z), recurrent) in gates.iter_mut().zip(z).zip(recurrent) {
        *gate = function(z + recurrent);
    }
}

/// `[z, kernel, h0, c0] -> [h, c, activated gates]`, where `z` is the input's share of the gates.
#[napi(catch_unwind)]
pub fn lstm(
    inputs: Vec<TypedArray>,
    outputs: Vec<TypedArray>,
    dims: Vec<f64>,
    hard: bool,
) -> Result<()> {
    let dims @ [batch, steps, u] = sizes(&dims)?;
    let wide = [batch, steps, 4 * u];
    let given @ [z, ..] = arrays::inputs(&inputs, [&wide, &[u, 4 * u], &[batch, u], &[batch, u]])?;
    let outs = arrays::outputs(&outputs, [&dims, &dims, &wide])?;
    if z.is_empty() {
        return Ok(());
    }
    enqueue((given, outs), move |([z, kernel, h0, c0], outs)| {
        let weights = Weights::new(group(batch), kernel, u, false);
        parallel::rows(
            outs,
            (batch, group(batch)),
            z.len() * (8 + u / 8),
            |span, [hs, cs, gates]| {
                let z = &z[span.start * steps * 4 * u..];
                let [mut h, mut c] =
                    [h0, c0].map(|state| state[span.start * u..span.end * u].to_vec());
                let mut recurrent = vec![0.0; 4 * h.len()];
                for step in 0..steps {
                    weights.multiply(&h, &mut recurrent);
                    vectorized!(for row in 0..span.len() {
                        let at = (row * steps + step) * u;
                        let (gates, h, c) = (
                            &mut gates[4 * at..][..4 * u],
                            &mut h[row * u..][..u],
                            &mut c[row * u..][..u],
                        );
                        let (z, recurrent) =
                            (quarters(&z[4 * at..], u), quarters(&recurrent[4 * row * u..], u));
                        for (index, gate) in gates.chunks_exact_mut(u).enumerate() {
                            let (z, recurrent) = (z[index], recurrent[index]);
                            match (index, hard) {
                                (2, _) => activate(gate, z, recurrent, elementary::tanh),
                                (_, true) => activate(gate, z, recurrent, |x| {
                                    (0.2 * x + 0.5).clamp(0.0, 1.0)
                                }),
                                (_, false) => activate(gate, z, recurrent, elementary::sigmoid),
                            }
                        }
                        let [i, f, g, o] = quarters(gates, u);
                        for (((c, i), f), g) in c.iter_mut().zip(i).zip(f).zip(g) {
                            *c = f * *c + i * g;
                        }
                        for ((h, c), o) in h.iter_mut().zip(&*c).zip(o) {
                            *h = o * elementary::tanh(*c);
                        }
                        hs[at..][..u].copy_from_slice(h);
                        cs[at..][..u].copy_from_slice(c);
                    });
                }
            },
        );
    })
}

/// The slope of a gate's sigmoid, from its value.
#[inline(always)]
fn slope(gate: f32, hard: bool) -> f32 {
    let linear = if gate > 0.0 && gate < 1.0 { 0.2 } else { 0.0 };
    if hard { linear } else { gate * (1.0 - gate) }
}

#[inline(always)]
fn product_of(out: &mut [f32], [a, b, c]: [&[f32]; 3], last: impl Fn(f32) -> f32) {
    for (((out, a), b), &c) in out.iter_mut().zip(a).zip(b).zip(c) {
        *out = a * b * last(c);
    }
}

/// `[dh, dc of the last step, gates, c, c0, kernel] -> [dz, dh0, dc0]`.
#[napi(catch_unwind)]
pub fn lstm_gradient(
    inputs: Vec<TypedArray>,
    outputs: Vec<TypedArray>,
    dims: Vec<f64>,
    hard: bool,
) -> Result<()> {
    let dims @ [batch, steps, u] = sizes(&dims)?;
    let (wide, state) = ([batch, steps, 4 * u], [batch, u]);
    let given @ [.., c0, _] =
        arrays::inputs(&inputs, [&dims, &state, &wide, &dims, &state, &[u, 4 * u]])?;
    let outs = arrays::outputs(&outputs, [&wide, &state, &state])?;
    if c0.is_empty() {
        return Ok(());
    }
    enqueue((given, outs), move |([dhs, last_dc, gates, cs, c0, kernel], outs)| {
        let weights = Weights::new(group(batch), kernel, u, true);
        parallel::rows(
            outs,
            (batch, group(batch)),
            gates.len() * (4 + u / 8),
            |span, [dzs, dh, dc]| {
                dh.fill(0.0);
                dc.copy_from_slice(&last_dc[span.start * u..span.end * u]);
                let (mut dz, mut tanh_c) = (vec![0.0; 4 * dh.len()], vec![0.0; u]);
                for step in (0..steps).rev() {
                    vectorized!(for (row, example) in span.clone().enumerate() {
                        let at = (example * steps + step) * u;
                        let (dz, dh, dc) = (
                            &mut dz[4 * row * u..][..4 * u],
                            &mut dh[row * u..][..u],
                            &mut dc[row * u..][..u],
                        );
                        let [i, f, g, o] = quarters(&gates[4 * at..], u);
                        let before = if step == 0 { &c0[example * u..] } else { &cs[at - u..] };
                        dh.iter_mut().zip(&dhs[at..]).for_each(|(dh, more)| *dh += more);
                        for (tanh_c, &c) in tanh_c.iter_mut().zip(&cs[at..]) {
                            *tanh_c = elementary::tanh(c);
                        }
                        for (((dc, dh), o), t) in dc.iter_mut().zip(&*dh).zip(o).zip(&tanh_c) {
                            *dc += dh * o * (1.0 - t * t);
                        }
                        product_of(&mut dz[..u], [dc, g, i], |i| slope(i, hard));
                        product_of(&mut dz[u..], [dc, before, f], |f| slope(f, hard));
                        product_of(&mut dz[2 * u..], [dc, i, g], |g| 1.0 - g * g);
                        product_of(&mut dz[3 * u..], [dh, &tanh_c, o], |o| slope(o, hard));
                        dc.iter_mut().zip(f).for_each(|(dc, f)| *dc *= f);
                        dzs[4 * (row * steps + step) * u..][..4 * u].copy_from_slice(dz);
                    });
                    weights.multiply(&dz, dh);
                }
            },
        );
    })
}

//! Batched matrix products in every transposition.

use crate::args::{Typed, ensure, invalid, sizes};
use crate::blocks::blocked;
use crate::epilogue::{Epilogue, Join};
use crate::gemm::PANEL;
use crate::lanes::dot;
use crate::parallel::{self, Shared, THREADS, per_task};
use crate::queue::{later, try_later};
use crate::simd::{in_vectors, vectorized};
use napi::Result;
use napi_derive::napi;

/// One side of a product: `count` matrices, where a single one serves the whole batch.
#[derive(Clone, Copy)]
pub(crate) struct Side<'a> {
    pub values: &'a [f32],
    pub count: usize,
    /// Rows on the left, columns on the right.
    pub lines: usize,
    /// Whether neighbours along the summed axis are neighbours in memory.
    pub along_depth: bool,
}

impl<'a> Side<'a> {
    pub fn matrix(&self, index: usize, k: usize) -> &'a [f32] {
        let size = self.lines * k;
        &self.values[if self.count == 1 { 0 } else { index * size }..][..size]
    }
}

/// `out = a × b + bias`. `dims` is `[matrices in a, matrices in b, m, k, n]`.
///
/// `then` names a kernel to apply to that: `Relu`, or `Add` or `ReluGrad` with `other`.
#[napi(catch_unwind)]
#[allow(clippy::too_many_arguments)] // An object of options would cost more than a small product.
pub fn mat_mul(
    a: Typed,
    b: Typed,
    bias: Option<Typed>,
    mut out: Typed,
    dims: Vec<f64>,
    transpose_a: bool,
    transpose_b: bool,
    then: Option<String>,
    other: Option<Typed>,
) -> Result<()> {
    let [count_a, count_b, m, k, n] = sizes(&dims)?;
    ensure(count_a == count_b || count_a == 1 || count_b == 1, "the batches do not broadcast")?;
    let batch = if count_a == 1 { count_b } else { count_a };
    let inputs = [&a, &b, bias.as_ref().unwrap_or(&a), other.as_ref().unwrap_or(&a)];
    let out = out.write(&[batch, m, n], &inputs)?;
    let bias = bias.as_ref().map(|bias| bias.read(&[n])).transpose()?;
    let (other, relu) = match (then.as_deref(), other) {
        (None, None) => (None, false),
        (Some("Relu"), None) => (None, true),
        (Some("Add"), Some(x)) => (Some((x.read(&[out.len()])?, Join::Add)), false),
        (Some("ReluGrad"), Some(y)) => (Some((y.read(&[out.len()])?, Join::Gate)), false),
        _ => return Err(invalid("unknown function")),
    };
    let epilogue = Epilogue { accumulate: false, bias, other, relu };
    let side = |values, count, lines, along_depth| Side { values, count, lines, along_depth };
    let mut a = side(a.read(&[count_a, m, k])?, count_a, m, !transpose_a || m == 1);
    let b = side(b.read(&[count_b, k, n])?, count_b, n, transpose_b || n == 1);
    if out.is_empty() {
        return later(|| ());
    }
    if count_b == 1 && a.along_depth {
        (a.count, a.lines) = (1, batch * m);
    }
    try_later(move || multiply(a, b, k, epilogue, out))
}

fn multiply(a: Side, b: Side, k: usize, epilogue: Epilogue, out: &mut [f32]) -> Result<()> {
    let (m, n) = (a.lines, b.lines);
    if k == 0 {
        out.fill(0.0);
    } else if a.along_depth && b.along_depth && (m.min(n) <= 2 || (m * n <= 16 && k >= 64)) {
        dots(a, b, k, out);
    } else if m == 1 && n >= PANEL {
        weighted_rows(a, b, k, out);
    } else if n == 1 && m >= PANEL {
        weighted_rows(b, a, k, out);
    } else {
        return blocked(a, b, k, epilogue, out);
    }
    epilogue.apply(out, n);
    Ok(())
}

/// A thin product whose operands both run along the summed axis.
fn dots(a: Side, b: Side, k: usize, out: &mut [f32]) {
    let (m, n, group) = (a.lines, b.lines, per_task(k));
    parallel::chunks(out, group, out.len().saturating_mul(k), |task, piece| {
        in_vectors!(|simd| for (value, index) in piece.iter_mut().zip(task * group..) {
            let (matrix, i, j) = (index / (m * n), index / n % m, index % n);
            *value =
                dot(simd, &a.matrix(matrix, k)[i * k..][..k], &b.matrix(matrix, k)[j * k..]) as f32;
        })
    });
}

/// A vector times a matrix, read row by row as it lies in memory.
fn weighted_rows(weights: Side, matrix: Side, k: usize, out: &mut [f32]) {
    let (n, work) = (matrix.lines, out.len().saturating_mul(k));
    let width = n.div_ceil(2 * *THREADS).next_multiple_of(16).clamp(256, 2048);
    let (blocks, c) = (n.div_ceil(width), Shared(out.as_mut_ptr()));
    parallel::for_each(out.len() / n * blocks, work, &|task| {
        let (index, j) = (task / blocks, task % blocks * width);
        let len = width.min(n - j);
        // SAFETY: the blocks lie inside `out` and apart.
        let sums = unsafe { std::slice::from_raw_parts_mut(c.get().add(index * n + j), len) };
        let (values, (fours, rest)) =
            (matrix.matrix(index, k), weights.matrix(index, k).as_chunks::<4>());
        let row = |p: usize| &values[p * n + j..][..len];
        sums.fill(0.0);
        vectorized!({
            for (w, p) in fours.iter().zip((0..).step_by(4)) {
                let (r0, r1, r2, r3) = (row(p), row(p + 1), row(p + 2), row(p + 3));
                for ((((sum, x0), x1), x2), x3) in sums.iter_mut().zip(r0).zip(r1).zip(r2).zip(r3) {
                    *sum += (w[0] * x0 + w[1] * x1) + (w[2] * x2 + w[3] * x3);
                }
            }
            for (w, p) in rest.iter().zip(4 * fours.len()..) {
                sums.iter_mut().zip(row(p)).for_each(|(sum, x)| *sum += w * x);
            }
        });
    });
}

//! A batch of matrix products in any transposition, each by the method that suits its shape.

use crate::gemm::blocked::blocked;
use crate::gemm::epilogue::Epilogue;
use crate::gemm::operand::Operand;
use crate::gemm::pack::PANEL;
use crate::math::row_sums::dot;
use crate::runtime::parallel::{self, POOL, SharedSlice, per_task};
use crate::runtime::simd::{vectorized, with_simd};
use napi::Result;

/// Fills `out` with the products of `a` and `b`, which have the depth `k`. The length of `out`
/// gives the size of the batch, and must not be 0.
pub fn multiply(
    mut a: Operand,
    b: Operand,
    k: usize,
    epilogue: Epilogue,
    out: &mut [f32],
) -> Result<()> {
    // Left matrices that share one right matrix are the rows of a single product.
    if b.count == 1 && a.depth_contiguous {
        (a.count, a.outer) = (1, a.count * a.outer);
    }
    let (m, n) = (a.outer, b.outer);
    if k == 0 {
        out.fill(0.0);
    } else if a.depth_contiguous
        && b.depth_contiguous
        && (m.min(n) <= 2 || (m * n <= 16 && k >= 64))
    {
        dot_products(a, b, k, out);
    } else if m == 1 && n >= PANEL {
        vector_times_matrix(a, b, k, out);
    } else if n == 1 && m >= PANEL {
        vector_times_matrix(b, a, k, out);
    } else {
        return blocked(a, b, k, epilogue, out);
    }
    epilogue.apply(out, n);
    Ok(())
}

/// A thin product whose operands are both contiguous in depth, as one dot product an element.
fn dot_products(a: Operand, b: Operand, k: usize, out: &mut [f32]) {
    let (m, n, group) = (a.outer, b.outer, per_task(k));
    parallel::chunks(out, group, out.len().saturating_mul(k), |task, piece| {
        with_simd!(|simd| for (value, index) in piece.iter_mut().zip(task * group..) {
            let (matrix, i, j) = (index / (m * n), index / n % m, index % n);
            *value =
                dot(simd, &a.matrix(matrix, k)[i * k..][..k], &b.matrix(matrix, k)[j * k..]) as f32;
        })
    });
}

/// A vector times a matrix, read row by row as it lies in memory.
fn vector_times_matrix(weights: Operand, matrix: Operand, k: usize, out: &mut [f32]) {
    let (n, work) = (matrix.outer, out.len().saturating_mul(k));
    let width = n.div_ceil(2 * POOL.threads()).next_multiple_of(16).clamp(256, 2048);
    let (batch, blocks, c) = (out.len() / n, n.div_ceil(width), SharedSlice::new(out));
    parallel::for_each(batch * blocks, work, &|task| {
        let (index, j) = (task / blocks, task % blocks * width);
        let len = width.min(n - j);
        // SAFETY: each task has its own pair of a row `index` and a block of columns, and
        // `j + len <= n` keeps the block within that row.
        let sums = unsafe { c.part(index * n + j, len) };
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

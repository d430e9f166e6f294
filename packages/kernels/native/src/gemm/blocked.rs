//! Cuts a batch of matrix products into blocks, and shares the blocks among threads.

use crate::gemm::epilogue::Epilogue;
use crate::gemm::offsets::OffsetTable;
use crate::gemm::operand::Operand;
use crate::gemm::pack::{PANEL, new_pass_id};
use crate::gemm::panels::Panels;
use crate::gemm::product::{DEPTH, Product, STRIP};
use crate::gemm::sparse;
use crate::math::fold::sum_rows;
use crate::runtime::memory::zeros;
use crate::runtime::parallel::{self, POOL, SharedSlice, per_task};
use crate::runtime::prefetch::{Prefetcher, prefetch};
use crate::runtime::simd::vectorized;
use napi::Result;
use std::cell::RefCell;
use std::ops::Range;

/// The elements of the right operand that a thread keeps packed, in its second-level cache.
const PACKED_ELEMENTS: usize = DEPTH * PANEL;
/// A very deep product is summed in this many parts. The number is fixed, so that rounding does not
/// depend on the number of threads.
const PARTS: usize = 8;

/// The value of `Scratch::holds` while packing, so that panels left by a panic are never used.
const NOTHING: (usize, usize) = (0, 0);

/// What a thread keeps from one block to the next.
#[derive(Default)]
struct Scratch {
    /// The pass and the block of columns that `panels` holds.
    holds: (usize, usize),
    panels: Panels,
    strips: Vec<[f32; STRIP]>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// The general case of `batched::multiply`.
pub fn blocked(
    a: Operand,
    b: Operand,
    k: usize,
    epilogue: Epilogue,
    out: &mut [f32],
) -> Result<()> {
    let (m, n) = (a.outer, b.outer);
    let deep = k >= 256 * PARTS && out.len() == m * n && m * n <= 1 << 17;
    if !deep || a.depth_contiguous || b.depth_contiguous {
        let most = if a.depth_contiguous { DEPTH } else { DEPTH / 3 };
        let step = k.div_ceil(k.div_ceil(most));
        for p in (0..k).step_by(step) {
            let (depths, epilogue) = (p..k.min(p + step), epilogue.for_pass(p == 0, p + step >= k));
            if !sparse::try_pass(a, b, (k, depths.clone()), epilogue, out) {
                in_blocks(a, b, (k, depths), epilogue, out);
            }
        }
        return Ok(());
    }
    // This is the shape of a weight gradient. Cut by depth, each thread reads only a part of the
    // operands.
    let mut partial = zeros::<f32>(PARTS * m * n)?;
    let (rows, c_rows) = (OffsetTable::strided(m, 1), OffsetTable::strided(m, n));
    // One pass and the next fit the second-level cache together.
    let step = ((1 << 16) / (m + n)).clamp(64, 256);
    let depth = OffsetTable::strided(step, m);
    parallel::chunks(&mut partial, m * n, usize::MAX, |part, c| {
        let end = k * (part + 1) / PARTS;
        for p in (k * part / PARTS..end).step_by(step) {
            let prefetchers = [(a.values, m), (b.values, n)]
                .map(|(x, width)| Prefetcher::after(&x[p * width..], step * width));
            let product = Product {
                a: &a.values[p * m..],
                rows: rows.all(),
                depth: depth.take(step.min(end - p)),
                b: &b.values[p * n..],
                b_stride: n,
                b_transposed: false,
                n,
                c_rows: c_rows.all(),
                epilogue: Epilogue::ACCUMULATE,
                prefetchers: &prefetchers,
            };
            SCRATCH.with_borrow_mut(|scratch| {
                with_left_in_strips(product, m, &mut scratch.strips, |part| part.write_to(c))
            });
        }
    });
    sum_rows(&partial, out);
    epilogue.apply(out, n);
    Ok(())
}

/// One pass over the range `depths` of the depth `k`.
///
/// A thread goes down a block of columns a few rows at a time, and packs the block only once. So
/// tasks are small, and a thread that joins late still gets its share.
fn in_blocks(
    a: Operand,
    b: Operand,
    (k, depths): (usize, Range<usize>),
    epilogue: Epilogue,
    out: &mut [f32],
) {
    let (m, n, deep) = (a.outer, b.outer, depths.len());
    let batch = out.len() / (m * n);
    let (row_step, depth_step) = if a.depth_contiguous { (k, 1) } else { (1, m) };
    let panels = n.div_ceil(PANEL);
    let mut column_blocks = panels.div_ceil(PACKED_ELEMENTS / (deep * PANEL));
    // With few rows, packing columns is much of the work, and no two threads should repeat it.
    if batch == 1 && m < n {
        column_blocks = column_blocks.next_multiple_of(POOL.threads());
    }
    let width = PANEL * panels.div_ceil(column_blocks);
    let height = STRIP * ((1 << 16) / (deep * width.min(n))).clamp(1, 16);
    let (column_blocks, row_blocks) = (n.div_ceil(width), m.div_ceil(height));
    let (rows, c_rows) =
        (OffsetTable::strided(height.min(m), row_step), OffsetTable::strided(height.min(m), n));
    let depth = OffsetTable::strided(deep, depth_step);
    let (count, c) = (batch * column_blocks * row_blocks, SharedSlice::new(out));
    let group = per_task(height.min(m) * width.min(n) * deep.div_ceil(8));
    let work = (batch * m * n.max(16)).saturating_mul(deep.div_ceil(8));
    let pass = new_pass_id();
    let block = |index: usize, Scratch { holds, panels, strips }: &mut Scratch| {
        let (right, i) = (index / row_blocks, index % row_blocks * height);
        let (matrix, j) = (right / column_blocks, right % column_blocks * width);
        let (lines, first) = (height.min(m - i), (matrix * m + i) * n);
        let b_first = if b.depth_contiguous { j * k + depths.start } else { depths.start * n + j };
        // Each task prefetches its part of the next block of columns.
        let (part, next) = (deep.div_ceil(row_blocks), b.matrix(matrix, k).as_ptr());
        let prefetchers = [0, PANEL].map(|at| {
            let wanted = !b.depth_contiguous && at < width && j + width + at < n;
            let start = b_first + index % row_blocks * part * n + width + at;
            Prefetcher::pieces(next.wrapping_add(start), part * usize::from(wanted), n)
        });
        let product = Product {
            a: &a.matrix(matrix, k)[i * row_step + depths.start * depth_step..],
            rows: rows.take(lines),
            depth: depth.all(),
            b: &b.matrix(matrix, k)[b_first..],
            b_stride: if b.depth_contiguous { k } else { n },
            b_transposed: b.depth_contiguous,
            n: width.min(n - j),
            c_rows: c_rows.take(lines),
            epilogue: epilogue.at(first + j, j),
            prefetchers: &prefetchers,
        };
        if row_blocks > 1 && *holds != (pass, right) {
            *holds = NOTHING;
            panels.fill(product.b, product.b_stride, b.depth_contiguous, (deep, product.n));
            *holds = (pass, right);
        }
        with_left_in_strips(product, depth_step, strips, |part| {
            let c = c.tail(first + j);
            // SAFETY: this writes rows `i..i + lines` and columns `j..j + product.n` of one matrix
            // of `out`, a block that no other index has. `panels` holds exactly those columns, as
            // `holds` was just checked. The operands are borrowed apart from `out`.
            unsafe {
                if row_blocks > 1 { panels.multiply_raw(part, c) } else { part.write_to_raw(c) }
            }
        });
    };
    parallel::for_each(count.div_ceil(group), work, &|task| {
        SCRATCH.with_borrow_mut(|scratch| {
            (task * group..count.min((task + 1) * group)).for_each(|index| block(index, scratch))
        })
    });
}

/// Calls `run` with a product whose left operand has `stride` between steps in depth. A long stride
/// maps the operand to a few cache sets, so such an operand is first packed into strips of rows. An
/// operand with a long stride in depth must have contiguous rows.
fn with_left_in_strips(
    whole: Product,
    stride: usize,
    strips: &mut Vec<[f32; STRIP]>,
    run: impl FnOnce(Product),
) {
    let (m, k) = (whole.rows.len(), whole.depth.len());
    if stride * k <= 1 << 14 || stride <= 32 {
        return run(whole);
    }
    strips.resize(strips.len().max(m.div_ceil(STRIP) * k), [0.0; STRIP]);
    vectorized!(for (at, offset) in whole.depth.iter().enumerate() {
        let (full, rest) = whole.a[offset + whole.rows[0]..][..m].as_chunks::<STRIP>();
        for (strip, values) in full.iter().enumerate() {
            prefetch(values.as_ptr().wrapping_add(12 * stride));
            prefetch(values.as_ptr().wrapping_add(12 * stride + STRIP - 1));
            strips[strip * k + at] = *values;
        }
        if !rest.is_empty() {
            strips[full.len() * k + at][..rest.len()].copy_from_slice(rest);
        }
    });
    let rows = OffsetTable::new((0..m).map(|i| i / STRIP * STRIP * k + i % STRIP).collect());
    let depth = OffsetTable::strided(k, STRIP);
    run(Product { a: strips.as_flattened(), rows: rows.all(), depth: depth.all(), ..whole });
}

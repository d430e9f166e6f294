//! Cuts a batch of matrix products into blocks, and shares the blocks among threads.

use crate::args::zeros;
use crate::epilogue::Epilogue;
use crate::gemm::{DEPTH, PANEL, Product, STRIP, strided};
use crate::matmul::Side;
use crate::panels::Panels;
use crate::parallel::{self, Shared, THREADS, per_task};
use crate::simd::{prefetch, vectorized};
use crate::sparse;
use crate::upcoming::Upcoming;
use napi::Result;
use std::cell::RefCell;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The elements of the right operand that a thread keeps laid out, in its second-level cache.
const KEPT: usize = DEPTH * PANEL;
/// The parts of a very deep product. It ignores the thread count, so the rounding does too.
const PARTS: usize = 8;

/// What a thread keeps from one block to the next.
#[derive(Default)]
struct Scratch {
    /// Which block of which product `panels` holds. No product has the number 0.
    holds: (usize, usize),
    panels: Panels,
    strips: Vec<[f32; STRIP]>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// A number that no other pass of any product has.
pub fn fresh_number() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(1);
    NEXT.fetch_add(1, Relaxed)
}

pub fn blocked(a: Side, b: Side, k: usize, epilogue: Epilogue, out: &mut [f32]) -> Result<()> {
    let (m, n) = (a.lines, b.lines);
    let deep = k >= 256 * PARTS && out.len() == m * n && m * n <= 1 << 17;
    if !deep || a.along_depth || b.along_depth {
        let most = if a.along_depth { DEPTH } else { DEPTH / 3 };
        let step = k.div_ceil(k.div_ceil(most));
        for p in (0..k).step_by(step) {
            let (along, epilogue) = (p..k.min(p + step), epilogue.for_pass(p == 0, p + step >= k));
            if !sparse::try_pass(a, b, (k, along.clone()), epilogue, out) {
                in_blocks(a, b, (k, along), epilogue, out);
            }
        }
        return Ok(());
    }
    // A weight gradient: cutting it by depth has each thread read a part of the operands.
    let mut partial = zeros::<f32>(PARTS * m * n)?;
    let (rows, c_rows) = (strided(m, 1), strided(m, n));
    // One pass and the next fit the second-level cache together.
    let step = ((1 << 16) / (m + n)).clamp(64, 256);
    parallel::chunks(&mut partial, m * n, usize::MAX, |part, c| {
        let end = k * (part + 1) / PARTS;
        for p in (k * part / PARTS..end).step_by(step) {
            let upcoming = [(a.values, m), (b.values, n)]
                .map(|(x, width)| Upcoming::after(&x[p * width..], step * width));
            let product = Product {
                a: &a.values[p * m..],
                rows: &rows,
                depth: &strided(step.min(end - p), m),
                b: &b.values[p * n..],
                b_stride: n,
                b_transposed: false,
                n,
                c_rows: &c_rows,
                epilogue: Epilogue::ACCUMULATE,
                upcoming: &upcoming,
            };
            SCRATCH.with_borrow_mut(|scratch| {
                with_left_in_strips(product, m, &mut scratch.strips, |part| part.write_to(c))
            });
        }
    });
    crate::reduce::sum_rows(&partial, out);
    epilogue.apply(out, n);
    Ok(())
}

/// One pass over the part `along` of the depth `k`.
///
/// A thread goes down a block of columns a few rows at a time, and lays the block out only once. So
/// tasks are small, and a thread that joins late still gets its share.
fn in_blocks(
    a: Side,
    b: Side,
    (k, along): (usize, Range<usize>),
    epilogue: Epilogue,
    out: &mut [f32],
) {
    let (m, n, deep) = (a.lines, b.lines, along.len());
    let batch = out.len() / (m * n);
    let (row_step, depth_step) = if a.along_depth { (k, 1) } else { (1, m) };
    let panels = n.div_ceil(PANEL);
    let mut column_blocks = panels.div_ceil(KEPT / (deep * PANEL));
    // With few rows, laying columns out is much of the work, and no two threads should repeat it.
    if batch == 1 && m < n {
        column_blocks = column_blocks.next_multiple_of(*THREADS);
    }
    let width = PANEL * panels.div_ceil(column_blocks);
    let height = STRIP * ((1 << 16) / (deep * width.min(n))).clamp(1, 16);
    let (column_blocks, row_blocks) = (n.div_ceil(width), m.div_ceil(height));
    let (rows, c_rows) = (strided(height.min(m), row_step), strided(height.min(m), n));
    let depth = strided(deep, depth_step);
    let (count, c) = (batch * column_blocks * row_blocks, Shared(out.as_mut_ptr()));
    let group = per_task(height.min(m) * width.min(n) * deep.div_ceil(8));
    let work = (batch * m * n.max(16)).saturating_mul(deep.div_ceil(8));
    let number = fresh_number();
    let block = |index: usize, Scratch { holds, panels, strips }: &mut Scratch| {
        let (right, i) = (index / row_blocks, index % row_blocks * height);
        let (matrix, j) = (right / column_blocks, right % column_blocks * width);
        let (lines, first) = (height.min(m - i), (matrix * m + i) * n);
        let b_first = if b.along_depth { j * k + along.start } else { along.start * n + j };
        // Each task asks for its part of the next block of columns.
        let (part, next) = (deep.div_ceil(row_blocks), b.matrix(matrix, k).as_ptr());
        let upcoming = [0, PANEL].map(|at| {
            let wanted = !b.along_depth && at < width && j + width + at < n;
            let start = b_first + index % row_blocks * part * n + width + at;
            Upcoming::pieces(next.wrapping_add(start), part * usize::from(wanted), n)
        });
        let product = Product {
            a: &a.matrix(matrix, k)[i * row_step + along.start * depth_step..],
            rows: &rows[..lines],
            depth: &depth,
            b: &b.matrix(matrix, k)[b_first..],
            b_stride: if b.along_depth { k } else { n },
            b_transposed: b.along_depth,
            n: width.min(n - j),
            c_rows: &c_rows[..lines],
            epilogue: epilogue.at(first + j, j),
            upcoming: &upcoming,
        };
        if row_blocks > 1 && std::mem::replace(holds, (number, right)) != (number, right) {
            panels.fill(product.b, product.b_stride, b.along_depth, (deep, product.n));
        }
        // SAFETY: the blocks lie inside `out` and apart.
        with_left_in_strips(product, depth_step, strips, |part| unsafe {
            let c = c.get().add(first + j);
            if row_blocks > 1 { panels.multiply(part, c) } else { part.write_to_ptr(c) }
        });
    };
    parallel::for_each(count.div_ceil(group), work, &|task| {
        SCRATCH.with_borrow_mut(|scratch| {
            (task * group..count.min((task + 1) * group)).for_each(|index| block(index, scratch))
        })
    });
}

/// Hands on a product whose left operand has `stride` between steps in depth. A long stride crowds a
/// few cache sets, so such an operand is first copied into strips. Its rows must
/// then be neighbours.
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
    let rows: Vec<_> = (0..m).map(|i| i / STRIP * STRIP * k + i % STRIP).collect();
    run(Product { a: strips.as_flattened(), rows: &rows, depth: &strided(k, STRIP), ..whole });
}

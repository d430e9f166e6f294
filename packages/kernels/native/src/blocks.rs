//! Cuts a batch of matrix products into blocks, and shares the blocks among threads.

use crate::args::zeros;
use crate::gemm::{Onto, PANEL, Product, strided};
use crate::matmul::Side;
use crate::parallel::{self, Shared, THREADS, per_task};
use crate::simd::{prefetch, vectorized};
use napi::Result;
use std::cell::RefCell;

/// Every height of a register tile divides this.
const STRIP: usize = 24;
/// The depth of a transposed left operand that is copied at once.
const COPIED_DEPTH: usize = 256;
/// The parts of a very deep product. It ignores the thread count, so the rounding does too.
const PARTS: usize = 8;

thread_local! {
    static STRIPS: RefCell<Vec<[f32; STRIP]>> = const { RefCell::new(Vec::new()) };
}

/// A bias, and whether a ReLU follows.
type Epilogue<'a> = (Option<&'a [f32]>, bool);

#[inline(always)]
pub fn rectify(values: &mut [f32]) {
    values.iter_mut().for_each(|x| *x = if *x <= 0.0 { 0.0 } else { *x });
}

pub fn blocked(a: Side, b: Side, k: usize, epilogue: Epilogue, out: &mut [f32]) -> Result<()> {
    let (m, n) = (a.lines, b.lines);
    let deep = k >= 256 * PARTS && out.len() == m * n && m * n <= 1 << 17;
    if !deep || a.along_depth || b.along_depth || epilogue != (None, false) {
        in_blocks(a, b, k, epilogue, out);
        return Ok(());
    }
    // A weight gradient: cutting it by depth has each thread read a part of the operands.
    let mut partial = zeros::<f32>(PARTS * m * n)?;
    let (rows, c_rows) = (strided(m, 1), strided(m, n));
    parallel::chunks(&mut partial, m * n, usize::MAX, |part, c| {
        let (first, end) = (k * part / PARTS, k * (part + 1) / PARTS);
        let product = Product {
            a: &a.values[first * m..],
            rows: &rows,
            depth: &strided(end - first, m),
            b: &b.values[first * n..],
            b_stride: n,
            b_transposed: false,
            n,
            c_rows: &c_rows,
            onto: Onto::Zero,
        };
        // SAFETY: `c` holds `m` rows of `n`.
        unsafe { with_transposed_left(product, m, c.as_mut_ptr()) };
    });
    crate::reduce::sum_rows(&partial, out);
    Ok(())
}

fn in_blocks(a: Side, b: Side, k: usize, (bias, relu): Epilogue, out: &mut [f32]) {
    let (m, n) = (a.lines, b.lines);
    let batch = out.len() / (m * n);
    let rows = strided(m, if a.along_depth { k } else { 1 });
    let depth = strided(k, if a.along_depth { 1 } else { m });
    let c_rows = strided(m, n);
    // Each block of rows packs the right operand anew, so rows are cut only as far as is needed
    // to keep a block in cache and every thread busy.
    let (panels, wanted) = (n.div_ceil(PANEL), 4 * *THREADS);
    let mut row_blocks = m.div_ceil(if k <= 64 {
        96
    } else if k <= 512 {
        288
    } else {
        384
    });
    if batch * row_blocks * panels < wanted {
        row_blocks = wanted.div_ceil(batch * panels).min(m.div_ceil(48));
    }
    let height = m.div_ceil(row_blocks).next_multiple_of(STRIP);
    let row_blocks = m.div_ceil(height);
    let width = PANEL * panels.div_ceil(wanted.div_ceil(batch * row_blocks).next_power_of_two());
    let column_blocks = n.div_ceil(width);
    let (blocks, c) = (row_blocks * column_blocks, Shared(out.as_mut_ptr()));
    let group = per_task(height.min(m) * width.min(n) * k.div_ceil(8));
    let work = (batch * m * n.max(16)).saturating_mul(k.div_ceil(8));
    parallel::for_each((batch * blocks).div_ceil(group), work, &|task| {
        for index in task * group..(batch * blocks).min((task + 1) * group) {
            let (matrix, block) = (index / blocks, index % blocks);
            let (i, j) = (block / column_blocks * height, block % column_blocks * width);
            let span = i..m.min(i + height);
            let product = Product {
                a: a.matrix(matrix, k),
                rows: &rows[span.clone()],
                depth: &depth,
                b: &b.matrix(matrix, k)[if b.along_depth { j * k } else { j }..],
                b_stride: if b.along_depth { k } else { n },
                b_transposed: b.along_depth,
                n: width.min(n - j),
                c_rows: &c_rows[span],
                onto: bias.map_or(Onto::Zero, |bias| Onto::Bias(&bias[j..])),
            };
            // SAFETY: the blocks lie inside `out` and apart.
            unsafe {
                let c = c.get().add(matrix * m * n + j);
                if a.along_depth {
                    product.write_to_ptr(c)
                } else {
                    with_transposed_left(product, m, c)
                }
                if relu {
                    vectorized!(for &row in product.c_rows {
                        rectify(std::slice::from_raw_parts_mut(c.add(row), product.n));
                    });
                }
            }
        }
    });
}

/// A product whose left rows are neighbours, with `stride` between steps in depth. Long strides
/// crowd a few cache sets, so a left operand that several panels read is first copied into strips.
///
/// # Safety
/// As for `Product::write_to_ptr`.
unsafe fn with_transposed_left(whole: Product, stride: usize, c: *mut f32) {
    let (m, k) = (whole.rows.len(), whole.depth.len());
    let copy = stride * k > 1 << 14 && stride > 32 && whole.n > PANEL;
    let step = k.div_ceil(k.div_ceil(COPIED_DEPTH));
    let rows: Vec<_> =
        (0..if copy { m } else { 0 }).map(|i| i / STRIP * STRIP * step + i % STRIP).collect();
    let depth = strided(if copy { step } else { 0 }, STRIP);
    STRIPS.with_borrow_mut(|strips| {
        for p in (0..k).step_by(step) {
            let mut part = Product {
                depth: &whole.depth[p..k.min(p + step)],
                b: &whole.b[if whole.b_transposed { p } else { p * whole.b_stride }..],
                onto: if p == 0 { whole.onto } else { Onto::Result },
                ..whole
            };
            if copy {
                strips.resize(strips.len().max(m.div_ceil(STRIP) * step), [0.0; STRIP]);
                vectorized!(for (at, offset) in part.depth.iter().enumerate() {
                    let (full, rest) = whole.a[offset + whole.rows[0]..][..m].as_chunks::<STRIP>();
                    for (strip, values) in full.iter().enumerate() {
                        prefetch(values.as_ptr().wrapping_add(4 * stride));
                        prefetch(values.as_ptr().wrapping_add(4 * stride + 16));
                        strips[strip * step + at] = *values;
                    }
                    if !rest.is_empty() {
                        strips[full.len() * step + at][..rest.len()].copy_from_slice(rest);
                    }
                });
                (part.a, part.rows, part.depth) =
                    (strips.as_flattened(), &rows, &depth[..part.depth.len()]);
            }
            unsafe { part.write_to_ptr(c) };
        }
    });
}

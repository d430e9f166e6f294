//! Shares a product that passes over zeros among threads.

use super::{HEIGHT, Left, Panel, has_zeros, widths};
use crate::blocks::fresh_number;
use crate::epilogue::Epilogue;
use crate::matmul::Side;
use crate::panels::Line;
use crate::parallel::{self, Shared};
use crate::simd::vectorized;
use crate::transpose::transpose;
use crate::upcoming::Upcoming;
use std::cell::RefCell;
use std::ops::Range;

/// Fewer rows or steps in depth than this do not repay laying a panel out.
const FEWEST: usize = 48;

#[derive(Default)]
struct Scratch {
    /// Which panel of which product `panel` holds.
    holds: (usize, usize),
    panel: Panel,
    block: Vec<Line>,
    turned: Vec<Line>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// One pass over the part `along` of the depth `k`, unless neither operand has zeros to gain by.
pub fn try_pass(
    a: Side,
    b: Side,
    (k, along): (usize, Range<usize>),
    epilogue: Epilogue,
    out: &mut [f32],
) -> bool {
    let suits = |sparse: Side, dense: Side| {
        widths(dense.lines).filter(|_| sparse.lines >= FEWEST && has_zeros(sparse.values))
    };
    if out.len() != a.lines * b.lines || along.len() < FEWEST {
        return false;
    }
    // Zeros on the right are zeros on the left of the transposed product.
    let (turn, sparse, dense, (width, panels)) = match (suits(a, b), suits(b, a)) {
        (Some(layout), _) => (false, a, b, layout),
        (_, Some(layout)) => (true, b, a, layout),
        _ => return false,
    };
    let stride = |side: Side| if side.along_depth { k } else { side.lines };
    let start = |side: Side, line: usize| {
        if side.along_depth { line * k + along.start } else { along.start * side.lines + line }
    };
    let (blocks, number, c) =
        (sparse.lines.div_ceil(HEIGHT), fresh_number(), Shared(out.as_mut_ptr()));
    let task = |index: usize, Scratch { holds, panel, block, turned }: &mut Scratch| {
        let (i, j) = (index % blocks * HEIGHT, index / blocks * width);
        let (rows, n) = (HEIGHT.min(sparse.lines - i), width.min(dense.lines - j));
        if std::mem::replace(holds, (number, j)) != (number, j) {
            let columns = (&dense.values[start(dense, j)..], stride(dense), dense.along_depth);
            panel.fill(columns, (along.len(), n), width);
        }
        let values = &sparse.values[start(sparse, i)..];
        let left = Left { values, rows, stride: stride(sparse), transposed: !sparse.along_depth };
        let mut block = Line::floats(block, HEIGHT * width);
        let (first, (lines, line)) =
            if turn { (j * b.lines + i, (n, rows)) } else { (i * b.lines + j, (rows, n)) };
        let other = epilogue.other.map_or(c.get().cast_const(), |(values, _)| values.as_ptr());
        let upcoming = [(c.get().cast_const(), 0), (c.get(), 64), (other, 0), (other, 64)]
            .map(|(array, at)| Upcoming::pieces(array.wrapping_add(first + at), lines, b.lines));
        panel.multiply(
            left,
            (block, width),
            &upcoming[..if epilogue.other.is_some() { 4 } else { 2 }],
        );
        if turn {
            let to = Line::floats(turned, HEIGHT * width);
            // SAFETY: both hold `HEIGHT` by `width` elements.
            unsafe { transpose((block.as_ptr(), width), (to.as_mut_ptr(), HEIGHT), rows, n) };
            block = to;
        }
        vectorized!(for (at, sums) in
            block.chunks_exact_mut(if turn { HEIGHT } else { width }).take(lines).enumerate()
        {
            let place = first + at * b.lines;
            // SAFETY: the blocks lie inside `out` and apart.
            let out = unsafe { std::slice::from_raw_parts_mut(c.get().add(place), line) };
            if epilogue.accumulate {
                out.iter_mut().zip(&*sums).for_each(|(out, sum)| *out += sum);
            } else {
                out.copy_from_slice(&sums[..line]);
            }
            epilogue.at(place, place % b.lines).apply_to_row(out);
        });
    };
    parallel::for_each(blocks * panels, usize::MAX, &|index| {
        SCRATCH.with_borrow_mut(|scratch| task(index, scratch))
    });
    true
}

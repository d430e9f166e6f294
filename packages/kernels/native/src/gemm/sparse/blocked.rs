//! Shares a product that skips zeros among threads.

use crate::gemm::epilogue::Epilogue;
use crate::gemm::operand::Operand;
use crate::gemm::pack::new_pass_id;
use crate::gemm::sparse::left::{HEIGHT, Left, has_zeros};
use crate::gemm::sparse::panel::{Panel, widths};
use crate::math::transpose::transpose;
use crate::runtime::memory::AlignedBuffer;
use crate::runtime::parallel::{self, SharedSlice};
use crate::runtime::prefetch::Prefetcher;
use crate::runtime::simd::vectorized;
use std::cell::RefCell;
use std::ops::Range;

/// Fewer rows or steps in depth than this do not repay packing a panel.
const MIN_SIZE: usize = 48;

#[derive(Default)]
struct Scratch {
    /// The pass and the first column of what `panel` holds.
    holds: (usize, usize),
    panel: Panel,
    block: AlignedBuffer,
    transposed_block: AlignedBuffer,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// One pass over the range `depths` of the depth `k`. It does nothing and gives false unless one
/// operand has enough zeros, and the other a shape that suits.
pub fn try_pass(
    a: Operand,
    b: Operand,
    (k, depths): (usize, Range<usize>),
    epilogue: Epilogue,
    out: &mut [f32],
) -> bool {
    let suits = |sparse: Operand, dense: Operand| {
        widths(dense.outer).filter(|_| sparse.outer >= MIN_SIZE && has_zeros(sparse.values))
    };
    if out.len() != a.outer * b.outer || depths.len() < MIN_SIZE {
        return false;
    }
    // Zeros on the right are zeros on the left of the transposed product.
    let (swapped, sparse, dense, (width, panels)) = match (suits(a, b), suits(b, a)) {
        (Some(layout), _) => (false, a, b, layout),
        (_, Some(layout)) => (true, b, a, layout),
        _ => return false,
    };
    let stride = |side: Operand| if side.depth_contiguous { k } else { side.outer };
    let start = |side: Operand, line: usize| {
        if side.depth_contiguous {
            line * k + depths.start
        } else {
            depths.start * side.outer + line
        }
    };
    let (blocks, pass, c) = (sparse.outer.div_ceil(HEIGHT), new_pass_id(), SharedSlice::new(out));
    let task = |index: usize, Scratch { holds, panel, block, transposed_block }: &mut Scratch| {
        let (i, j) = (index % blocks * HEIGHT, index / blocks * width);
        let (rows, n) = (HEIGHT.min(sparse.outer - i), width.min(dense.outer - j));
        if std::mem::replace(holds, (pass, j)) != (pass, j) {
            let columns = (&dense.values[start(dense, j)..], stride(dense), dense.depth_contiguous);
            panel.fill(columns, (depths.len(), n), width);
        }
        let values = &sparse.values[start(sparse, i)..];
        let left =
            Left { values, rows, stride: stride(sparse), transposed: !sparse.depth_contiguous };
        let mut block = block.reserve(HEIGHT * width);
        let (first, (lines, line)) =
            if swapped { (j * b.outer + i, (n, rows)) } else { (i * b.outer + j, (rows, n)) };
        let result = c.tail(0).cast::<f32>().cast_const();
        let other = epilogue.other.map_or(result, |(values, _)| values.as_ptr());
        let prefetchers = [(result, 0), (result, 64), (other, 0), (other, 64)]
            .map(|(array, at)| Prefetcher::pieces(array.wrapping_add(first + at), lines, b.outer));
        panel.multiply(
            left,
            (block, width),
            &prefetchers[..if epilogue.other.is_some() { 4 } else { 2 }],
        );
        if swapped {
            let to = transposed_block.reserve(HEIGHT * width);
            transpose((block, width), (to, HEIGHT), rows, n);
            block = to;
        }
        vectorized!(for (at, sums) in
            block.chunks_exact_mut(if swapped { HEIGHT } else { width }).take(lines).enumerate()
        {
            let place = first + at * b.outer;
            // SAFETY: each task has its own pair of `i` and `j`, and so its own block of `out`.
            // This is one row of that block: its `line` columns end within the row's `b.outer`.
            let out = unsafe { c.part(place, line) };
            if epilogue.accumulate {
                out.iter_mut().zip(&*sums).for_each(|(out, sum)| *out += sum);
            } else {
                out.copy_from_slice(&sums[..line]);
            }
            epilogue.at(place, place % b.outer).apply_to_row(out);
        });
    };
    parallel::for_each(blocks * panels, usize::MAX, &|index| {
        SCRATCH.with_borrow_mut(|scratch| task(index, scratch))
    });
    true
}

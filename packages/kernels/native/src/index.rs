//! Gathering rows by index, and adding rows up by index.

use crate::args::{Element, Typed, ensure, sizes};
use crate::parallel::{self, THREADS, per_task};
use crate::queue::{carry, later};
use crate::simd::vectorized;
use napi::Result;
use napi_derive::napi;

/// `dims` is `[batch, outer, rows, width, picks]`: `x` has the first four, and `indices` is
/// `[batch, picks]`. An index out of range is left to the caller to refuse: it picks the last row.
///
/// With `at_once`, the rows are picked before this returns, and only their copying is queued. No
/// unfinished call may then write `x` or `indices`, and their owner is free to change them.
#[napi(catch_unwind)]
pub fn gather(
    x: Typed,
    indices: Typed,
    mut out: Typed,
    dims: Vec<f64>,
    at_once: bool,
) -> Result<()> {
    let dims = sizes(&dims)?;
    if at_once {
        x.let_go();
        indices.let_go();
    }
    if x.is::<f32>() {
        gather_as::<f32>(&x, &indices, &mut out, dims, at_once)
    } else if x.is::<i32>() {
        gather_as::<i32>(&x, &indices, &mut out, dims, at_once)
    } else {
        gather_as::<u8>(&x, &indices, &mut out, dims, at_once)
    }
}

fn gather_as<T: Element>(
    x: &Typed,
    indices: &Typed,
    out: &mut Typed,
    dims: [usize; 5],
    at_once: bool,
) -> Result<()> {
    let [batch, outer, rows, width, picks] = dims;
    let out = out.write::<T>(&[batch, outer, picks, width], &[x, indices])?;
    let (x, indices) =
        (x.read(&[batch, outer, rows, width])?, indices.read::<i32>(&[batch, picks])?);
    ensure(rows > 0 || out.is_empty(), "there are no rows to pick from")?;
    let pick = move |at: usize| {
        let table = at / picks;
        let index = (indices[table / outer * picks + at % picks] as usize).min(rows - 1);
        &x[(table * rows + index) * width..][..width]
    };
    if at_once {
        let mut picked = Vec::with_capacity(out.len());
        (0..out.len() / width.max(1)).for_each(|at| picked.extend_from_slice(pick(at)));
        carry(size_of_val(out));
        return later(move || out.copy_from_slice(&picked));
    }
    later(move || {
        let group = per_task(width + 8);
        parallel::chunks(out, group * width, 2 * out.len(), |task, out| {
            for (row, at) in out.chunks_exact_mut(width).zip(task * group..) {
                row.copy_from_slice(pick(at));
            }
        });
    })
}

/// Adds row `i` of `x` to row `ids[i]` of the result, or to none if that is out of range.
/// `dims` is `[rows, width, segments]`.
#[napi(catch_unwind)]
pub fn segment_sum(x: Typed, ids: Typed, mut out: Typed, dims: Vec<f64>) -> Result<()> {
    let [rows, width, segments] = sizes(&dims)?;
    let out = out.write::<f32>(&[segments, width], &[&x, &ids])?;
    let (x, ids) = (x.read::<f32>(&[rows, width])?, ids.read::<i32>(&[rows])?);
    later(move || {
        // A task owns a range of segments, so the rows of one segment are added in order.
        let group = segments.div_ceil(*THREADS);
        parallel::chunks(out, group * width, x.len() + out.len(), |task, out| {
            let owned = out.len() / width;
            out.fill(0.0);
            vectorized!(for (row, &id) in x.chunks_exact(width).zip(ids) {
                let at = (id as usize).wrapping_sub(task * group);
                if at < owned {
                    out[at * width..][..width].iter_mut().zip(row).for_each(|(sum, x)| *sum += x);
                }
            });
        });
    })
}

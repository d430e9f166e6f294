//! Gathering rows by index, and adding rows up by index.

use crate::runtime::arrays::{Element, TypedArray};
use crate::runtime::calls::{count_copied_bytes, enqueue};
use crate::runtime::checks::{ensure, sizes};
use crate::runtime::parallel::{self, POOL, per_task};
use crate::runtime::simd::vectorized;
use napi::Result;
use napi_derive::napi;

/// `dims` is `[batch, outer, rows, width, picks]`: `x` has the first four, and `indices` is
/// `[batch, picks]`. An index out of range is left to the caller to refuse: it picks the last row.
///
/// With `at_once`, the rows are picked before this returns, and only their copying is queued. No
/// unfinished call may then write `x` or `indices`, and their owner is free to change them.
#[napi(catch_unwind)]
pub fn gather(
    x: TypedArray,
    indices: TypedArray,
    out: TypedArray,
    dims: Vec<f64>,
    at_once: bool,
) -> Result<()> {
    let dims = sizes(&dims)?;
    if x.is::<f32>() {
        gather_as::<f32>(&x, &indices, &out, dims, at_once)
    } else if x.is::<i32>() {
        gather_as::<i32>(&x, &indices, &out, dims, at_once)
    } else {
        gather_as::<u8>(&x, &indices, &out, dims, at_once)
    }
}

/// Row `at` of the result of `gather`.
#[inline(always)]
fn pick<'a, T>(x: &'a [T], indices: &[i32], dims: [usize; 5], at: usize) -> &'a [T] {
    let [_, outer, rows, width, picks] = dims;
    let table = at / picks;
    let index = (indices[table / outer * picks + at % picks] as usize).min(rows - 1);
    &x[(table * rows + index) * width..][..width]
}

fn gather_as<T: Element>(
    x: &TypedArray,
    indices: &TypedArray,
    out: &TypedArray,
    dims: [usize; 5],
    at_once: bool,
) -> Result<()> {
    let [batch, outer, rows, width, picks] = dims;
    let out = out.output::<T>(&[batch, outer, picks, width])?;
    let (x, indices) =
        (x.input::<T>(&[batch, outer, rows, width])?, indices.input::<i32>(&[batch, picks])?);
    ensure(rows > 0 || out.is_empty(), "there are no rows to pick from")?;
    if at_once {
        // SAFETY: JavaScript's side of the contract for `at_once` is that no unfinished call writes
        // these two arrays. The backend passes only arrays outside its pool, or that it waited for.
        let (x, indices) = unsafe { (x.read_now(), indices.read_now()) };
        let mut picked = Vec::with_capacity(out.len());
        (0..out.len() / width.max(1))
            .for_each(|at| picked.extend_from_slice(pick(x, indices, dims, at)));
        count_copied_bytes(size_of_val(&picked[..]));
        return enqueue(out, move |out| out.copy_from_slice(&picked));
    }
    enqueue((x, indices, out), move |(x, indices, out)| {
        let group = per_task(width + 8);
        parallel::chunks(out, group * width, 2 * out.len(), |task, out| {
            for (row, at) in out.chunks_exact_mut(width).zip(task * group..) {
                row.copy_from_slice(pick(x, indices, dims, at));
            }
        });
    })
}

/// Adds row `i` of `x` to row `ids[i]` of the result, or to none if that is out of range.
/// `dims` is `[rows, width, segments]`.
#[napi(catch_unwind)]
pub fn segment_sum(x: TypedArray, ids: TypedArray, out: TypedArray, dims: Vec<f64>) -> Result<()> {
    let [rows, width, segments] = sizes(&dims)?;
    let out = out.output::<f32>(&[segments, width])?;
    let (x, ids) = (x.input::<f32>(&[rows, width])?, ids.input::<i32>(&[rows])?);
    enqueue((x, ids, out), move |(x, ids, out)| {
        // A task owns a range of segments, so the rows of one segment are added in order.
        let group = segments.div_ceil(POOL.threads());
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

//! Strided copies: transposes, slices, tiles, reversals and the parts of a concatenation.

use crate::math::transpose::transpose_raw;
use crate::ops::strides::{Dim, StridedWalk, simplify};
use crate::runtime::arrays::{Element, TypedArray};
use crate::runtime::calls::enqueue;
use crate::runtime::checks::{ensure, shape, size, volume};
use crate::runtime::parallel::{self, GRAIN, SharedSlice, per_task};
use crate::runtime::simd::vectorized;
use napi::Result;
use napi_derive::napi;

/// Copies a block of shape `dims`. A view is the offset of its first element, then its strides.
#[napi(catch_unwind)]
pub fn copy(
    x: TypedArray,
    x_view: Vec<f64>,
    out: TypedArray,
    out_view: Vec<f64>,
    dims: Vec<f64>,
) -> Result<()> {
    let (dims, views) = (shape(&dims)?, [&x_view[..], &out_view[..]]);
    if x.is::<f32>() {
        copy_as::<f32>(&x, &out, views, &dims)
    } else if x.is::<i32>() {
        copy_as::<i32>(&x, &out, views, &dims)
    } else {
        copy_as::<u8>(&x, &out, views, &dims)
    }
}

/// The offset and strides of a view, all of which must lie inside `len` elements.
fn parse_view(view: &[f64], dims: &[usize], len: usize) -> Result<(usize, Vec<isize>)> {
    let offset = size(view[0])?;
    let (mut low, mut high, mut strides) = (offset as i128, offset as i128, Vec::new());
    for (&stride, &dim) in view[1..].iter().zip(dims) {
        let stride = size(stride.abs())? as isize * if stride < 0.0 { -1 } else { 1 };
        *(if stride < 0 { &mut low } else { &mut high }) += stride as i128 * (dim as i128 - 1);
        strides.push(stride);
    }
    ensure(low >= 0 && high < len as i128, "a view reaches outside its array")?;
    Ok((offset, strides))
}

fn copy_as<T: Element>(
    x: &TypedArray,
    out: &TypedArray,
    views: [&[f64]; 2],
    lens: &[usize],
) -> Result<()> {
    ensure(views.iter().all(|view| view.len() == lens.len() + 1), "a view has the wrong rank")?;
    let x_len = x.count();
    let (out, x) = (out.output::<T>(&[out.count()])?, x.input::<T>(&[x.count()])?);
    let total = volume(lens)?;
    if total == 0 {
        return Ok(());
    }
    let (from, x_strides) = parse_view(views[0], lens, x_len)?;
    let (to, out_strides) = parse_view(views[1], lens, out.len())?;
    let dim = |axis: usize| Dim { len: lens[axis], steps: [x_strides[axis], out_strides[axis]] };
    let dims = simplify((0..lens.len()).map(dim));
    let mut reach = 0;
    for dim in dims.iter().rev() {
        ensure(dim.steps[1] > reach, "the output's view must be in row-major order")?;
        reach += dim.steps[1] * (dim.len as isize - 1);
    }
    enqueue((x, out), move |(x, out)| {
        // SAFETY: `parse_view` checked both views against these arrays, and `simplify` keeps the
        // same elements. Each step of the output passes all that its inner axes reach, so no
        // element comes twice. `total` is the product of the lengths, and is not 0.
        unsafe { copy_views((x, from), (out, to), dims, total) }
    })
}

/// Copies between two views, each given as an array and the index of its first element.
///
/// # Safety
/// Every position of `dims` must lie inside both arrays. In `out` the steps must be positive, and
/// no two positions may be the same element. `total` must be the number of positions.
unsafe fn copy_views<T: Element>(
    (x, from): (&[T], usize),
    (out, to): (&mut [T], usize),
    mut dims: Vec<Dim>,
    total: usize,
) {
    let out = SharedSlice::new(out);
    let at = |[i, j]: [isize; 2]| {
        let dst = out.tail(to).cast::<T>().wrapping_offset(j);
        (x.as_ptr().wrapping_add(from).wrapping_offset(i), dst)
    };
    let inner = dims.remove(dims.len() - 1);
    // If the source is contiguous along another axis than the output is, this is a transposition.
    let crossing = dims.iter().position(|dim| dim.steps[0] == 1);
    if let Some(axis) = crossing.filter(|_| inner.steps[0] > 1 && inner.steps[1] == 1) {
        let across = dims.remove(axis);
        let strips = across.len.div_ceil(32);
        let (count, group) =
            (total / inner.len / across.len * strips, per_task(inner.len * across.len.min(32)));
        parallel::for_each(count.div_ceil(group), 2 * total, &|task| {
            for index in task * group..count.min((task + 1) * group) {
                let [i, j] = StridedWalk::new(&dims, index / strips).advance();
                let first = index % strips * 32;
                let (src, dst) = at([i + first as isize, j + first as isize * across.steps[1]]);
                let (src, dst) = ((src, inner.steps[0] as usize), (dst, across.steps[1] as usize));
                // SAFETY: the block is all of the axis `inner` by up to 32 positions of `across`,
                // at one position of the other axes. So it lies in both views, and no other index
                // writes it. The strides are positive, and `x` and `out` are borrowed apart.
                unsafe { transpose_raw(src, dst, inner.len, 32.min(across.len - first)) };
            }
        });
        return;
    }
    parallel::for_each(total.div_ceil(GRAIN), total, &|task| {
        let mut rows = StridedWalk::new(&dims, task * GRAIN / inner.len);
        let (mut skip, mut left) = (task * GRAIN % inner.len, GRAIN.min(total - task * GRAIN));
        while left > 0 {
            let (len, [i, j], [step, out_step]) =
                (left.min(inner.len - skip), rows.advance(), inner.steps);
            let (src, dst) = at([i + skip as isize * step, j + skip as isize * out_step]);
            // SAFETY: `skip + len <= inner.len`, so these are `len` positions along one row of both
            // views. Each task has its own `GRAIN` positions, which are its own elements of `out`,
            // and `x` and `out` are borrowed apart.
            unsafe {
                match inner.steps {
                    [1, 1] => dst.copy_from_nonoverlapping(src, len),
                    [0, 1] => std::slice::from_raw_parts_mut(dst, len).fill(*src),
                    _ => (0..len as isize)
                        .for_each(|k| *dst.offset(k * out_step) = *src.offset(k * step)),
                }
            }
            (skip, left) = (0, left - len);
        }
    });
}

/// Sets every element to `value`, which must suit their type.
#[napi(catch_unwind)]
pub fn fill(out: TypedArray, value: f64) -> Result<()> {
    if out.is::<f32>() {
        fill_as(&out, value as f32)
    } else if out.is::<i32>() {
        fill_as(&out, value as i32)
    } else {
        fill_as(&out, value as u8)
    }
}

fn fill_as<T: Element>(out: &TypedArray, value: T) -> Result<()> {
    let out = out.output::<T>(&[out.count()])?;
    enqueue(out, move |out| {
        parallel::chunks(out, GRAIN, out.len() / 2, |_, out| vectorized!(out.fill(value)))
    })
}

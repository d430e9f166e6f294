//! Two-dimensional convolution of NHWC images, and its gradients.

use crate::gemm::epilogue::Epilogue;
use crate::gemm::offsets::OffsetTable;
use crate::gemm::product::Product;
use crate::math::fold::sum_rows;
use crate::ops::patches::Patches;
use crate::ops::window::Window;
use crate::runtime::arrays::TypedArray;
use crate::runtime::calls::{enqueue, try_enqueue};
use crate::runtime::checks::volume;
use crate::runtime::memory::zeros;
use crate::runtime::parallel::{self, per_task};
use napi::Result;
use napi_derive::napi;

/// The output pixels of one task: enough to repay packing the filter.
const PIXELS: usize = 192;

/// Part `index` of `values` when it is cut every `len` elements.
fn part(values: &[f32], index: usize, len: usize) -> &[f32] {
    &values[index * len..values.len().min((index + 1) * len)]
}

fn work(window: &Window, patches: &Patches) -> usize {
    (window.batch * window.pixels() * window.filters).saturating_mul(patches.taps.len()) / 8
}

#[napi(catch_unwind)]
pub fn conv2d(
    x: TypedArray,
    filter: TypedArray,
    bias: Option<TypedArray>,
    out: TypedArray,
    window: Vec<f64>,
) -> Result<()> {
    let w = Window::parse(&window)?;
    let out = out.output::<f32>(&w.output_shape())?;
    let (x, filter) = (x.input::<f32>(&w.input_shape())?, filter.input::<f32>(&w.filter_shape())?);
    let bias = bias.as_ref().map(|bias| bias.input::<f32>(&[w.filters])).transpose()?;
    if out.is_empty() || x.is_empty() {
        return enqueue((bias, out), |(bias, out)| {
            let value = |i: usize| bias.map_or(0.0, |bias| bias[i % bias.len()]);
            out.iter_mut().enumerate().for_each(|(i, y)| *y = value(i));
        });
    }
    let patches = Patches::new(w, PIXELS)?;
    enqueue((x, filter, bias, out), move |(x, filter, bias, out)| {
        let c_rows = OffsetTable::strided(patches.corners.len(), w.filters);
        parallel::chunks(out, c_rows.len() * w.filters, work(&w, &patches), |task, out| {
            let images = part(x, task, patches.group * w.image());
            let rows = patches.corners_of(images);
            patches.read(images, |a| {
                let product = Product {
                    a,
                    rows,
                    depth: patches.taps.all(),
                    b: filter,
                    b_stride: w.filters,
                    b_transposed: false,
                    n: w.filters,
                    c_rows: c_rows.take(rows.len()),
                    epilogue: Epilogue { bias, ..Epilogue::default() },
                    prefetchers: &[],
                };
                product.write_to(out);
            });
        });
    })
}

#[napi(catch_unwind)]
pub fn conv2d_input_gradient(
    dy: TypedArray,
    filter: TypedArray,
    out: TypedArray,
    window: Vec<f64>,
) -> Result<()> {
    let w = Window::parse(&window)?;
    let out = out.output::<f32>(&w.input_shape())?;
    let (dy, filter) =
        (dy.input::<f32>(&w.output_shape())?, filter.input::<f32>(&w.filter_shape())?);
    if out.is_empty() || dy.is_empty() {
        return enqueue(out, |out| out.fill(0.0));
    }
    let patches = Patches::new(w, PIXELS)?;
    enqueue((dy, filter, out), move |(dy, filter, out)| {
        let (rows, depth) = (
            OffsetTable::strided(patches.corners.len(), w.filters),
            OffsetTable::strided(w.filters, 1),
        );
        parallel::chunks(out, patches.group * w.image(), work(&w, &patches), |task, images| {
            let c_rows = patches.corners_of(images);
            patches.write(images, |padded| {
                for tap in (0..patches.taps.len()).step_by(patches.run) {
                    let product = Product {
                        a: part(dy, task, rows.len() * w.filters),
                        rows: rows.take(c_rows.len()),
                        depth: depth.all(),
                        b: &filter[tap * w.filters..],
                        b_stride: w.filters,
                        b_transposed: true,
                        n: patches.run,
                        c_rows,
                        epilogue: Epilogue::ACCUMULATE,
                        prefetchers: &[],
                    };
                    product.write_to(&mut padded[patches.taps[tap]..]);
                }
            });
        });
    })
}

/// The filter's gradient, summed over the batch or for each example on its own.
#[napi(catch_unwind)]
pub fn conv2d_filter_gradient(
    x: TypedArray,
    dy: TypedArray,
    out: TypedArray,
    window: Vec<f64>,
    per_example: bool,
) -> Result<()> {
    let w = Window::parse(&window)?;
    let size = volume(&w.filter_shape())?;
    let out = out.output::<f32>(&[if per_example { w.batch } else { 1 }, size])?;
    let (x, dy) = (x.input::<f32>(&w.input_shape())?, dy.input::<f32>(&w.output_shape())?);
    if x.is_empty() || dy.is_empty() {
        return enqueue(out, |out| out.fill(0.0));
    }
    let patches = Patches::new(w, if per_example { 1 } else { PIXELS })?;
    try_enqueue((x, dy, out), move |(x, dy, out)| {
        let c_rows = OffsetTable::strided(patches.taps.len(), w.filters);
        let add_group = |group: usize, epilogue: Epilogue, out: &mut [f32]| {
            let images = part(x, group, patches.group * w.image());
            patches.read(images, |a| {
                let product = Product {
                    a,
                    rows: patches.taps.all(),
                    depth: patches.corners_of(images),
                    b: part(dy, group, patches.corners.len() * w.filters),
                    b_stride: w.filters,
                    b_transposed: false,
                    n: w.filters,
                    c_rows: c_rows.all(),
                    epilogue,
                    prefetchers: &[],
                };
                product.write_to(out);
            });
        };
        let work = work(&w, &patches);
        if per_example {
            parallel::chunks(out, size, work, |example, out| {
                add_group(example, Epilogue::default(), out)
            });
            return Ok(());
        }
        // The number of partial sums does not depend on the number of threads, so neither does
        // rounding.
        let groups = w.batch.div_ceil(patches.group);
        let sums = groups.min(((1 << 20) / size).clamp(2, 16));
        let mut partial = zeros::<f32>(sums * size)?;
        parallel::chunks(&mut partial, size, work, |sum, out| {
            for group in groups * sum / sums..groups * (sum + 1) / sums {
                add_group(group, Epilogue::ACCUMULATE, out);
            }
        });
        sum_rows(&partial, out);
        Ok(())
    })
}

/// Writes every patch out, as `[batch, output pixels, taps]`.
#[napi(catch_unwind)]
pub fn patches(x: TypedArray, out: TypedArray, window: Vec<f64>) -> Result<()> {
    let w = Window::parse(&window)?;
    let out =
        out.output::<f32>(&[w.batch, w.y.output, w.x.output, w.y.taps, w.x.taps, w.channels])?;
    let x = x.input::<f32>(&w.input_shape())?;
    if out.is_empty() || x.is_empty() {
        return enqueue(out, |out| out.fill(0.0));
    }
    let size = w.y.taps * w.x.taps * w.channels;
    let patches = Patches::new(w, per_task(size))?;
    enqueue((x, out), move |(x, out)| {
        let starts: Vec<usize> = patches.taps.iter().copied().step_by(patches.run).collect();
        parallel::chunks(out, patches.corners.len() * size, out.len(), |task, out| {
            patches.read(part(x, task, patches.group * w.image()), |padded| {
                for (patch, corner) in out.chunks_exact_mut(size).zip(patches.corners.iter()) {
                    for (run, start) in patch.chunks_exact_mut(patches.run).zip(&starts) {
                        run.copy_from_slice(&padded[corner + start..][..patches.run]);
                    }
                }
            });
        });
    })
}

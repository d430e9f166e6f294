//! Two-dimensional convolution of NHWC images, and its gradients.

use crate::args::{Typed, volume, zeros};
use crate::epilogue::Epilogue;
use crate::gemm::{Product, strided};
use crate::parallel::{self, per_task};
use crate::patches::Patches;
use crate::queue::{later, try_later};
use crate::window::Window;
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
    x: Typed,
    filter: Typed,
    bias: Option<Typed>,
    mut out: Typed,
    window: Vec<f64>,
) -> Result<()> {
    let w = Window::parse(&window)?;
    let out = out.write(&w.output_shape(), &[&x, &filter, bias.as_ref().unwrap_or(&x)])?;
    let (x, filter) = (x.read(&w.input_shape())?, filter.read(&w.filter_shape())?);
    let bias = bias.as_ref().map(|bias| bias.read(&[w.filters])).transpose()?;
    if out.is_empty() || x.is_empty() {
        let value = move |i: usize| bias.map_or(0.0, |bias| bias[i % bias.len()]);
        return later(move || out.iter_mut().enumerate().for_each(|(i, y)| *y = value(i)));
    }
    let patches = Patches::new(w, PIXELS)?;
    later(move || {
        let c_rows = strided(patches.corners.len(), w.filters);
        parallel::chunks(out, c_rows.len() * w.filters, work(&w, &patches), |task, out| {
            let images = part(x, task, patches.group * w.image());
            let rows = patches.corners_of(images);
            patches.read(images, |a| {
                let product = Product {
                    a,
                    rows,
                    depth: &patches.taps,
                    b: filter,
                    b_stride: w.filters,
                    b_transposed: false,
                    n: w.filters,
                    c_rows: &c_rows[..rows.len()],
                    epilogue: Epilogue { bias, ..Epilogue::default() },
                    upcoming: &[],
                };
                product.write_to(out);
            });
        });
    })
}

#[napi(catch_unwind)]
pub fn conv2d_input_gradient(
    dy: Typed,
    filter: Typed,
    mut out: Typed,
    window: Vec<f64>,
) -> Result<()> {
    let w = Window::parse(&window)?;
    let out = out.write(&w.input_shape(), &[&dy, &filter])?;
    let (dy, filter) = (dy.read(&w.output_shape())?, filter.read(&w.filter_shape())?);
    if out.is_empty() || dy.is_empty() {
        return later(|| out.fill(0.0));
    }
    let patches = Patches::new(w, PIXELS)?;
    later(move || {
        let (rows, depth) = (strided(patches.corners.len(), w.filters), strided(w.filters, 1));
        parallel::chunks(out, patches.group * w.image(), work(&w, &patches), |task, images| {
            let c_rows = patches.corners_of(images);
            patches.write(images, |padded| {
                for tap in (0..patches.taps.len()).step_by(patches.run) {
                    let product = Product {
                        a: part(dy, task, rows.len() * w.filters),
                        rows: &rows[..c_rows.len()],
                        depth: &depth,
                        b: &filter[tap * w.filters..],
                        b_stride: w.filters,
                        b_transposed: true,
                        n: patches.run,
                        c_rows,
                        epilogue: Epilogue::ACCUMULATE,
                        upcoming: &[],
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
    x: Typed,
    dy: Typed,
    mut out: Typed,
    window: Vec<f64>,
    per_example: bool,
) -> Result<()> {
    let w = Window::parse(&window)?;
    let size = volume(&w.filter_shape())?;
    let out = out.write(&[if per_example { w.batch } else { 1 }, size], &[&x, &dy])?;
    let (x, dy) = (x.read(&w.input_shape())?, dy.read(&w.output_shape())?);
    if x.is_empty() || dy.is_empty() {
        return later(|| out.fill(0.0));
    }
    let patches = Patches::new(w, if per_example { 1 } else { PIXELS })?;
    try_later(move || {
        let c_rows = strided(patches.taps.len(), w.filters);
        let add_group = |group: usize, epilogue: Epilogue, out: &mut [f32]| {
            let images = part(x, group, patches.group * w.image());
            patches.read(images, |a| {
                let product = Product {
                    a,
                    rows: &patches.taps,
                    depth: patches.corners_of(images),
                    b: part(dy, group, patches.corners.len() * w.filters),
                    b_stride: w.filters,
                    b_transposed: false,
                    n: w.filters,
                    c_rows: &c_rows,
                    epilogue,
                    upcoming: &[],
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
        // The number of partial sums ignores the thread count, so the rounding does too.
        let groups = w.batch.div_ceil(patches.group);
        let sums = groups.min(((1 << 20) / size).clamp(2, 16));
        let mut partial = zeros::<f32>(sums * size)?;
        parallel::chunks(&mut partial, size, work, |sum, out| {
            for group in groups * sum / sums..groups * (sum + 1) / sums {
                add_group(group, Epilogue::ACCUMULATE, out);
            }
        });
        crate::reduce::sum_rows(&partial, out);
        Ok(())
    })
}

/// Writes every patch out, as `[batch, output pixels, taps]`.
#[napi(catch_unwind)]
pub fn patches(x: Typed, mut out: Typed, window: Vec<f64>) -> Result<()> {
    let w = Window::parse(&window)?;
    let out =
        out.write(&[w.batch, w.y.output, w.x.output, w.y.taps, w.x.taps, w.channels], &[&x])?;
    let x = x.read(&w.input_shape())?;
    if out.is_empty() || x.is_empty() {
        return later(|| out.fill(0.0));
    }
    let size = w.y.taps * w.x.taps * w.channels;
    let patches = Patches::new(w, per_task(size))?;
    later(move || {
        let starts: Vec<usize> = patches.taps.iter().copied().step_by(patches.run).collect();
        parallel::chunks(out, patches.corners.len() * size, out.len(), |task, out| {
            patches.read(part(x, task, patches.group * w.image()), |padded| {
                for (patch, corner) in out.chunks_exact_mut(size).zip(&patches.corners) {
                    for (run, start) in patch.chunks_exact_mut(patches.run).zip(&starts) {
                        run.copy_from_slice(&padded[corner + start..][..patches.run]);
                    }
                }
            });
        });
    })
}

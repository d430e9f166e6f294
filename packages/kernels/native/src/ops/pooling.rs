//! Max and average pooling of NHWC images, and their gradients.
//!
//! As in the stock backend, a maximum ignores NaN, and the first of equal maxima gets the
//! gradient. An average leaves padding out, and so does its gradient, unlike the stock one.

use crate::ops::window::Window;
use crate::runtime::arrays::TypedArray;
use crate::runtime::calls::enqueue;
use crate::runtime::checks::ensure;
use crate::runtime::parallel;
use crate::runtime::simd::ARCH;
use napi::Result;
use napi_derive::napi;
use pulp::{Scalar, Simd, WithSimd};
use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Max,
    Average,
    MaxGradient,
    AverageGradient,
}

fn parse(window: &[f64]) -> Result<Window> {
    let w = Window::parse(window)?;
    ensure(w.channels == w.filters, "pooling keeps the number of channels")?;
    ensure(w.y.dilation == 1 && w.x.dilation == 1, "pooling takes no dilation")?;
    Ok(w)
}

#[napi(catch_unwind)]
pub fn pool(x: TypedArray, out: TypedArray, window: Vec<f64>, max: bool) -> Result<()> {
    let w = parse(&window)?;
    let out = out.output::<f32>(&w.output_shape())?;
    let x = x.input::<f32>(&w.input_shape())?;
    enqueue((x, out), move |(x, out)| {
        run(&w, if max { Mode::Max } else { Mode::Average }, x, &[], out)
    })
}

/// The gradient of max pooling if its input `x` is given, or else of average pooling.
#[napi(catch_unwind)]
pub fn pool_gradient(
    x: Option<TypedArray>,
    dy: TypedArray,
    out: TypedArray,
    window: Vec<f64>,
) -> Result<()> {
    let w = parse(&window)?;
    let out = out.output::<f32>(&w.input_shape())?;
    let dy = dy.input::<f32>(&w.output_shape())?;
    let x = x.as_ref().map(|x| x.input::<f32>(&w.input_shape())).transpose()?;
    enqueue((x, dy, out), move |(x, dy, out)| match x {
        Some(x) => run(&w, Mode::MaxGradient, x, dy, out),
        None => run(&w, Mode::AverageGradient, &[], dy, out),
    })
}

fn run(w: &Window, mode: Mode, x: &[f32], dy: &[f32], out: &mut [f32]) {
    let work = 4 * out.len().max(x.len());
    let (image, pooled) = (w.image(), w.pixels() * w.channels);
    let (x_len, dy_len, out_len) = match mode {
        Mode::Max | Mode::Average => (image, 0, pooled),
        Mode::MaxGradient => (image, pooled, image),
        Mode::AverageGradient => (0, pooled, image),
    };
    assert!(out.len() == w.batch * out_len);
    parallel::chunks(out, out_len, work, |index, out| {
        let (x, dy) = (&x[index * x_len..][..x_len], &dy[index * dy_len..][..dy_len]);
        if matches!(mode, Mode::MaxGradient | Mode::AverageGradient) {
            out.fill(0.0);
            if dy.is_empty() {
                return;
            }
        }
        let (x, dy, out) = (x.as_ptr(), dy.as_ptr(), out.as_mut_ptr());
        ARCH.dispatch(Image { w: *w, mode, x, dy, out });
    });
}

/// One example. Only `run` makes one, from slices that each span a whole image if the mode uses
/// them: an input image for `x` and a gradient's `out`, and a pooled image for the rest.
struct Image {
    w: Window,
    mode: Mode,
    x: *const f32,
    dy: *const f32,
    out: *mut f32,
}

impl WithSimd for Image {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let whole = self.w.channels / S::F32_LANES * S::F32_LANES;
        // SAFETY: both ranges end within the channels. The first is a multiple of the lanes of
        // `simd`, and `Scalar` has one lane.
        unsafe {
            self.channels(simd, 0..whole);
            self.channels(Scalar::new(), whole..self.w.channels);
        }
    }
}

impl Image {
    /// # Safety
    /// `channels` must be a whole number of vectors, within the image's channels.
    #[inline(always)]
    unsafe fn channels<S: Simd>(&self, simd: S, channels: Range<usize>) {
        let Window { y, x, channels: step, .. } = self.w;
        let pairs =
            x.taps == 2 && x.before == 0 && x.covered(x.output.saturating_sub(1)).len() == 2;
        for channel in channels.step_by(S::F32_LANES) {
            for row in 0..y.output {
                let rows = y.covered(row);
                // The common 2 by 2 window is unrolled, and needs no check of the borders.
                if pairs && rows.len() == 2 {
                    for column in 0..x.output {
                        let first = (rows.start * x.input + column * x.stride) * step + channel;
                        let pixel = (row * x.output + column) * step + channel;
                        // SAFETY: `covered` gave two rows inside the image, and `pairs` says that
                        // no window, not even the last, has a column in the padding. `pixel` is
                        // that of an output row and column, and the caller keeps the vector within
                        // it.
                        unsafe { self.window(simd, first, (2, 2), pixel) };
                    }
                    continue;
                }
                for column in 0..x.output {
                    let columns = x.covered(column);
                    let first = (rows.start * x.input + columns.start) * step + channel;
                    let pixel = (row * x.output + column) * step + channel;
                    // SAFETY: `covered` gives only rows and columns inside the image. `pixel` is
                    // that of an output row and column, and the caller keeps the vector within it.
                    unsafe { self.window(simd, first, (rows.len(), columns.len()), pixel) };
                }
            }
        }
    }

    /// Pools one vector of channels over `size` rows and columns, from element `first` of an input
    /// image, for element `pixel` of a pooled image.
    ///
    /// # Safety
    /// Those rows and columns must lie inside an input image and `pixel` inside a pooled one, each
    /// with a whole vector of channels from there on.
    #[inline(always)]
    unsafe fn window<S: Simd>(&self, simd: S, first: usize, size: (usize, usize), pixel: usize) {
        let (step, line) = (self.w.channels, self.w.x.input * self.w.channels);
        // SAFETY: below, `pixel` indexes only pooled images and the positions of `each` only input
        // images, in the modes that `Image` has them for. The caller keeps both in bounds.
        let load =
            |from: *const f32, at| unsafe { from.add(at).cast::<S::f32s>().read_unaligned() };
        // SAFETY: `out` is indexed in bounds as for `load`, and it is this task's own chunk.
        let store =
            |at, value| unsafe { self.out.add(at).cast::<S::f32s>().write_unaligned(value) };
        macro_rules! each {
            (|$at:ident, $tap:pat_param| $body:expr) => {
                for i in 0..size.0 {
                    for j in 0..size.1 {
                        let ($at, $tap) = (first + i * line + j * step, (i * size.1 + j) as u32);
                        $body;
                    }
                }
            };
        }
        let zero = simd.splat_f32s(0.0);
        match self.mode {
            Mode::Average => {
                let mut sum = zero;
                each!(|at, _| sum = simd.add_f32s(sum, load(self.x, at)));
                store(pixel, simd.div_f32s(sum, simd.splat_f32s((size.0 * size.1) as f32)));
            }
            Mode::AverageGradient => {
                let taps = simd.splat_f32s((size.0 * size.1) as f32);
                let share = simd.div_f32s(load(self.dy, pixel), taps);
                each!(|at, _| store(at, simd.add_f32s(load(self.out, at), share)));
            }
            Mode::Max | Mode::MaxGradient => {
                let mut best = simd.splat_f32s(f32::NEG_INFINITY);
                let mut winner = simd.splat_u32s(u32::MAX);
                each!(|at, tap| {
                    let value = load(self.x, at);
                    let better = simd.greater_than_f32s(value, best);
                    best = simd.select_f32s(better, value, best);
                    winner = simd.select_u32s(better, simd.splat_u32s(tap), winner);
                });
                if self.mode == Mode::Max {
                    return store(pixel, best);
                }
                let gradient = load(self.dy, pixel);
                each!(|at, tap| {
                    let won = simd.equal_u32s(winner, simd.splat_u32s(tap));
                    let share = simd.select_f32s(won, gradient, zero);
                    store(at, simd.add_f32s(load(self.out, at), share));
                });
            }
        }
    }
}

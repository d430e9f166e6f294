//! Max and average pooling of NHWC images, and their gradients.
//!
//! As in the stock backend, a maximum passes over NaN, and the first of equal maxima gets the
//! gradient. An average leaves padding out, and so does its gradient, unlike the stock one.

use crate::args::{Typed, ensure};
use crate::parallel;
use crate::queue::later;
use crate::simd::ARCH;
use crate::window::Window;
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
pub fn pool(x: Typed, mut out: Typed, window: Vec<f64>, max: bool) -> Result<()> {
    let w = parse(&window)?;
    let out = out.write(&w.output_shape(), &[&x])?;
    let x = x.read(&w.input_shape())?;
    later(move || run(&w, if max { Mode::Max } else { Mode::Average }, x, &[], out))
}

/// The gradient of max pooling if its input `x` is given, or else of average pooling.
#[napi(catch_unwind)]
pub fn pool_gradient(x: Option<Typed>, dy: Typed, mut out: Typed, window: Vec<f64>) -> Result<()> {
    let w = parse(&window)?;
    let out = out.write(&w.input_shape(), &[&dy, x.as_ref().unwrap_or(&dy)])?;
    let dy = dy.read(&w.output_shape())?;
    let (mode, x) = match &x {
        Some(x) => (Mode::MaxGradient, x.read(&w.input_shape())?),
        None => (Mode::AverageGradient, &[][..]),
    };
    later(move || run(&w, mode, x, dy, out))
}

fn run(w: &Window, mode: Mode, x: &[f32], dy: &[f32], out: &mut [f32]) {
    let (batch, work) = (w.batch.max(1), 4 * out.len().max(x.len()));
    let (x_len, dy_len) = (x.len() / batch, dy.len() / batch);
    parallel::chunks(out, out.len() / batch, work, |index, out| {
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

/// One example. The pointers that its mode uses span a whole image of their kind.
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
        self.channels(simd, 0..whole);
        self.channels(Scalar::new(), whole..self.w.channels);
    }
}

impl Image {
    #[inline(always)]
    fn channels<S: Simd>(&self, simd: S, channels: Range<usize>) {
        let Window { y, x, channels: step, .. } = self.w;
        let pairs =
            x.taps == 2 && x.before == 0 && x.covered(x.output.saturating_sub(1)).len() == 2;
        for channel in channels.step_by(S::F32_LANES) {
            for row in 0..y.output {
                let rows = y.covered(row);
                // The commonest window unrolls, and needs no look at the borders.
                if pairs && rows.len() == 2 {
                    for column in 0..x.output {
                        let first = (rows.start * x.input + column * x.stride) * step + channel;
                        let pixel = (row * x.output + column) * step + channel;
                        // SAFETY: even the last pair lies inside the image.
                        unsafe { self.window(simd, first, (2, 2), pixel) };
                    }
                    continue;
                }
                for column in 0..x.output {
                    let columns = x.covered(column);
                    let first = (rows.start * x.input + columns.start) * step + channel;
                    let pixel = (row * x.output + column) * step + channel;
                    // SAFETY: `covered` stays inside the image, and the lanes inside a pixel.
                    unsafe { self.window(simd, first, (rows.len(), columns.len()), pixel) };
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn window<S: Simd>(&self, simd: S, first: usize, size: (usize, usize), pixel: usize) {
        let (step, line) = (self.w.channels, self.w.x.input * self.w.channels);
        let load =
            |from: *const f32, at| unsafe { from.add(at).cast::<S::f32s>().read_unaligned() };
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

//! The geometry of a window that slides over NHWC images.

use crate::runtime::checks::{ensure, sizes, volume};
use napi::Result;
use std::ops::Range;

/// One spatial axis.
#[derive(Clone, Copy)]
pub struct Axis {
    pub input: usize,
    pub output: usize,
    pub taps: usize,
    pub stride: usize,
    pub dilation: usize,
    pub before: usize,
}

impl Axis {
    fn parse([input, output, taps, stride, dilation, before]: [usize; 6]) -> Result<Self> {
        ensure(taps.min(stride).min(dilation) > 0, "window sizes and strides must be 1 or more")?;
        volume(&[output, stride])?;
        volume(&[taps, dilation])?;
        Ok(Self { input, output, taps, stride, dilation, before })
    }

    /// The length of the input with all the padding that a window reaches.
    pub fn padded(&self) -> usize {
        let reach = self.output.saturating_sub(1) * self.stride + (self.taps - 1) * self.dilation;
        (reach + 1).max(self.before + self.input)
    }

    /// The input positions under the undilated window of output position `at`.
    #[inline(always)]
    pub fn covered(&self, at: usize) -> Range<usize> {
        let inside = |position: usize| position.saturating_sub(self.before).min(self.input);
        inside(at * self.stride)..inside(at * self.stride + self.taps)
    }
}

#[derive(Clone, Copy)]
pub struct Window {
    pub batch: usize,
    pub channels: usize,
    pub filters: usize,
    pub y: Axis,
    pub x: Axis,
}

impl Window {
    /// Reads `[batch, input channels, output channels]` and the fields of both axes.
    pub fn parse(values: &[f64]) -> Result<Self> {
        let all: [usize; 15] = sizes(values)?;
        let axis = |first: usize| Axis::parse(std::array::from_fn(|index| all[first + index]));
        Ok(Self { batch: all[0], channels: all[1], filters: all[2], y: axis(3)?, x: axis(9)? })
    }

    pub fn input_shape(&self) -> [usize; 4] {
        [self.batch, self.y.input, self.x.input, self.channels]
    }

    pub fn output_shape(&self) -> [usize; 4] {
        [self.batch, self.y.output, self.x.output, self.filters]
    }

    pub fn filter_shape(&self) -> [usize; 4] {
        [self.y.taps, self.x.taps, self.channels, self.filters]
    }

    /// The elements of one input image.
    pub fn image(&self) -> usize {
        self.y.input * self.x.input * self.channels
    }

    pub fn pixels(&self) -> usize {
        self.y.output * self.x.output
    }
}

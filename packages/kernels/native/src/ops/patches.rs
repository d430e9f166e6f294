//! Where the patches of a convolution lie in a group of zero-padded images.

use crate::gemm::offsets::{OffsetTable, Offsets};
use crate::ops::window::Window;
use crate::runtime::checks::{ensure, volume};
use napi::Result;
use std::cell::RefCell;

thread_local! {
    static PADDED: RefCell<Vec<f32>> = const { RefCell::new(Vec::new()) };
}

/// Element `t` of the patch of output pixel `p` is at `corners[p] + taps[t]`.
pub struct Patches {
    window: Window,
    /// The number of images that `corners` covers.
    pub group: usize,
    pub corners: OffsetTable,
    pub taps: OffsetTable,
    /// How many taps in a row are neighbours in memory.
    pub run: usize,
    line: usize,
    image: usize,
}

impl Patches {
    /// Groups enough images to hold about `pixels` output pixels. No size may be zero.
    pub fn new(window: Window, pixels: usize) -> Result<Self> {
        let Window { y, x, channels, batch, .. } = window;
        let image = volume(&[y.padded(), x.padded(), channels])?;
        ensure(image - window.image() <= 1 << 28, "the padding is too large")?;
        let line = x.padded() * channels;
        let group = pixels.div_ceil(window.pixels()).min((1 << 16) / image).clamp(1, batch);
        let mut corners = Vec::with_capacity(group * window.pixels());
        for first in (0..group).map(|index| index * image) {
            for start in (0..y.output).map(|row| first + row * y.stride * line) {
                corners.extend((0..x.output).map(|column| start + column * x.stride * channels));
            }
        }
        let mut taps = Vec::new();
        for first in (0..y.taps).map(|row| row * y.dilation * line) {
            for start in (0..x.taps).map(|column| first + column * x.dilation * channels) {
                taps.extend(start..start + channels);
            }
        }
        let run = if x.dilation == 1 { x.taps * channels } else { channels };
        let (corners, taps) = (OffsetTable::new(corners), OffsetTable::new(taps));
        Ok(Self { window, group, corners, taps, run, line, image })
    }

    /// The corners for the images in `images`.
    pub fn corners_of(&self, images: &[f32]) -> Offsets<'_> {
        self.corners.take(images.len() / self.window.image() * self.window.pixels())
    }

    /// Calls `task` with `images`, padded with zeros.
    pub fn read(&self, images: &[f32], task: impl FnOnce(&[f32])) {
        if self.image == self.window.image() {
            return task(images);
        }
        let row = self.window.x.input * self.window.channels;
        self.with_zeros(images.len(), |padded| {
            for (values, start) in images.chunks_exact(row).zip(self.row_starts()) {
                padded[start..][..row].copy_from_slice(values);
            }
            task(padded);
        });
    }

    /// Calls `task` with padded images of zeros, and then copies them to `images` without the
    /// padding.
    pub fn write(&self, images: &mut [f32], task: impl FnOnce(&mut [f32])) {
        if self.image == self.window.image() {
            images.fill(0.0);
            return task(images);
        }
        let row = self.window.x.input * self.window.channels;
        self.with_zeros(images.len(), |padded| {
            task(padded);
            for (values, start) in images.chunks_exact_mut(row).zip(self.row_starts()) {
                values.copy_from_slice(&padded[start..][..row]);
            }
        });
    }

    fn with_zeros(&self, unpadded: usize, task: impl FnOnce(&mut [f32])) {
        PADDED.with_borrow_mut(|padded| {
            padded.clear();
            padded.resize(unpadded / self.window.image() * self.image, 0.0);
            task(padded);
        });
    }

    fn row_starts(&self) -> impl Iterator<Item = usize> {
        let Window { y, x, channels, .. } = self.window;
        (0..self.group).flat_map(move |index| {
            let first = index * self.image + y.before * self.line + x.before * channels;
            (0..y.input).map(move |row| first + row * self.line)
        })
    }
}

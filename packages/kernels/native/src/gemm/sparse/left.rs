//! The operand that holds zeros, and where they lie.

use pulp::Simd;
use pulp::bytemuck::{bytes_of, pod_read_unaligned};

/// The most rows of one product.
pub const HEIGHT: usize = 128;
/// The depth whose zeros fit one mask, and whose part of a panel stays in the first-level cache.
pub const DEPTH: usize = 64;

/// `rows` rows, whose element `(i, p)` is `values[i * stride + p]`, or `[p * stride + i]`.
#[derive(Clone, Copy)]
pub struct Left<'a> {
    pub values: &'a [f32],
    pub rows: usize,
    pub stride: usize,
    pub transposed: bool,
}

impl Left<'_> {
    /// The distances between rows, and between steps in depth.
    #[inline(always)]
    pub fn steps(&self) -> (usize, usize) {
        if self.transposed { (1, self.stride) } else { (self.stride, 1) }
    }

    /// For each row, sets bit `j` unless element `p + j` is zero, for `j < k <= DEPTH`. All
    /// higher bits are clear, which `Panel::run` relies on.
    #[inline(always)]
    pub fn mark<S: Simd>(&self, simd: S, (p, k): (usize, usize), masks: &mut [u64; HEIGHT]) {
        if !self.transposed {
            for (i, mask) in masks[..self.rows].iter_mut().enumerate() {
                *mask = along_row(simd, &self.values[i * self.stride + p..][..k]);
            }
            return;
        }
        let low = self.across_rows(simd, p..p + k.min(32));
        let high = self.across_rows(simd, p + 32..p + k);
        for ((mask, low), high) in masks.iter_mut().zip(low).zip(high) {
            *mask = u64::from(low) | u64::from(high) << 32;
        }
    }

    /// The masks for at most 32 steps of a transposed operand.
    #[inline(always)]
    fn across_rows<S: Simd>(&self, simd: S, steps: std::ops::Range<usize>) -> [u32; HEIGHT] {
        let (mut masks, zero) = ([0; HEIGHT], simd.splat_f32s(0.0));
        let (vectors, rest) = S::as_mut_simd_u32s(&mut masks[..self.rows]);
        for (j, p) in steps.enumerate() {
            let (line, tail) = S::as_simd_f32s(&self.values[p * self.stride..][..self.rows]);
            for (mask, &x) in vectors.iter_mut().zip(line) {
                let marked = simd.or_u32s(*mask, simd.splat_u32s(1 << j));
                *mask = simd.select_u32s(simd.equal_f32s(x, zero), *mask, marked);
            }
            rest.iter_mut().zip(tail).for_each(|(mask, &x)| *mask |= u32::from(x != 0.0) << j);
        }
        masks
    }
}

#[inline(always)]
fn along_row<S: Simd>(simd: S, line: &[f32]) -> u64 {
    let mut mask = 0;
    // With AVX-512 a comparison gives the bits themselves.
    if line.len() == DEPTH && S::F32_LANES == 16 && size_of::<S::m32s>() == 2 {
        for (at, &x) in S::as_simd_f32s(line).0.iter().enumerate() {
            let equal = simd.equal_f32s(x, simd.splat_f32s(0.0));
            let zeros: u16 = pod_read_unaligned(bytes_of(&equal));
            mask |= u64::from(!zeros) << (16 * at);
        }
        return mask;
    }
    for (half, at) in line.chunks(32).zip([0, 32]) {
        let bits = half.iter().enumerate().fold(0, |bits, (j, &x)| bits | u32::from(x != 0.0) << j);
        mask |= u64::from(bits) << at;
    }
    mask
}

/// Whether at least a third of a sample of `values` is zero, which makes skipping zeros pay.
pub fn has_zeros(values: &[f32]) -> bool {
    const RUNS: usize = 15;
    let Some(spread) = values.len().checked_sub(16) else { return false };
    // The sampled runs are spaced quadratically, so that they do not all fall on the same columns.
    let run = |at: usize| &values[spread / (RUNS * RUNS) * (at * at + at) % (spread + 1)..][..16];
    3 * (0..RUNS).flat_map(run).filter(|&&x| x == 0.0).count() >= 16 * RUNS
}

//! Transposition of a block of a matrix.

use crate::math::matrix::fits;
use crate::runtime::arrays::Element;

/// Sets `dst[j * dst_stride + i] = src[i * src_stride + j]` for `i < rows` and `j < cols`.
#[inline(always)]
pub fn transpose(
    (src, src_stride): (&[f32], usize),
    (dst, dst_stride): (&mut [f32], usize),
    rows: usize,
    cols: usize,
) {
    assert!(fits(src.len(), (rows, cols), (src_stride, 1)));
    assert!(fits(dst.len(), (cols, rows), (dst_stride, 1)));
    // SAFETY: both blocks were just checked to lie in their slices, and `dst` is exclusive.
    unsafe { transpose_raw((src.as_ptr(), src_stride), (dst.as_mut_ptr(), dst_stride), rows, cols) }
}

/// As `transpose`, for a destination whose other elements belong to other threads.
///
/// # Safety
/// The source's elements must be readable and the destination's writable, with no other thread
/// using the latter. The two blocks must not overlap.
pub unsafe fn transpose_raw<T: Element>(
    (src, src_stride): (*const T, usize),
    (dst, dst_stride): (*mut T, usize),
    rows: usize,
    cols: usize,
) {
    #[cfg(target_arch = "x86_64")]
    if size_of::<T>() == 4 && rows >= 8 && cols >= 8 && is_x86_feature_detected!("avx") {
        // The last tile in each direction steps back to stay inside, and repeats a little work.
        for i in (0..rows).step_by(8).map(|i| i.min(rows - 8)) {
            for j in (0..cols).step_by(8).map(|j| j.min(cols - 8)) {
                // SAFETY: AVX was detected. `i + 8 <= rows` and `j + 8 <= cols`, so the tile lies
                // in the caller's blocks. An element has four bytes, which are moved unchanged.
                unsafe {
                    let (from, to) = (src.add(i * src_stride + j), dst.add(j * dst_stride + i));
                    eight_by_eight(from.cast(), src_stride, to.cast(), dst_stride);
                }
            }
        }
        return;
    }
    for first in (0..rows).step_by(16) {
        for j in 0..cols {
            for i in first..rows.min(first + 16) {
                // SAFETY: `i < rows` and `j < cols`, so both elements are in the caller's blocks.
                unsafe { *dst.add(j * dst_stride + i) = *src.add(i * src_stride + j) };
            }
        }
    }
}

/// # Safety
/// The processor must have AVX. The rest is as for `transpose_raw`, with 8 rows and 8 columns.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx")]
unsafe fn eight_by_eight(src: *const f32, src_stride: usize, dst: *mut f32, dst_stride: usize) {
    use std::arch::x86_64::*;
    for half in [0, 4] {
        // SAFETY: the loads take columns `half..half + 4` of source rows 0 to 7, and the stores
        // fill 8 columns of destination rows `half..half + 4`. Neither needs alignment.
        unsafe {
            let at = |row: usize| src.add(row * src_stride + half);
            let (a, b) = (_mm256_loadu2_m128(at(4), at(0)), _mm256_loadu2_m128(at(5), at(1)));
            let (c, d) = (_mm256_loadu2_m128(at(6), at(2)), _mm256_loadu2_m128(at(7), at(3)));
            let (ab_low, ab_high) = (_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
            let (cd_low, cd_high) = (_mm256_unpacklo_ps(c, d), _mm256_unpackhi_ps(c, d));
            let to = |row: usize| dst.add((half + row) * dst_stride);
            _mm256_storeu_ps(to(0), _mm256_shuffle_ps::<0x44>(ab_low, cd_low));
            _mm256_storeu_ps(to(1), _mm256_shuffle_ps::<0xee>(ab_low, cd_low));
            _mm256_storeu_ps(to(2), _mm256_shuffle_ps::<0x44>(ab_high, cd_high));
            _mm256_storeu_ps(to(3), _mm256_shuffle_ps::<0xee>(ab_high, cd_high));
        }
    }
}

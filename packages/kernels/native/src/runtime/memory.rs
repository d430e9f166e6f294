//! Allocation and alignment: of scratch memory here, and of the buffers that JavaScript pools.

use crate::runtime::arrays::TypedArray;
use crate::runtime::checks::invalid;
use napi::Result;
use napi_derive::napi;

const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 1 << 21;

fn bytes_to_multiple<T>(start: *const T, alignment: usize) -> usize {
    start.addr().wrapping_neg() % alignment
}

/// A zeroed vector, or an error where a plain allocation would abort the process.
pub(crate) fn zeros<T: Clone + Default>(len: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(len).map_err(|_| invalid("out of memory"))?;
    values.resize(len, T::default());
    Ok(values)
}

/// Scratch memory that starts on a cache line, and never shrinks.
#[derive(Default)]
pub(crate) struct AlignedBuffer {
    storage: Vec<f32>,
    start: usize,
}

impl AlignedBuffer {
    /// The first `len` elements, for the caller to overwrite. Their contents are unspecified.
    #[inline(always)]
    pub fn reserve(&mut self, len: usize) -> &mut [f32] {
        if self.values().len() < len {
            self.grow(len);
        }
        &mut self.storage[self.start..][..len]
    }

    /// All elements: at least as many as the last `reserve` gave.
    #[inline(always)]
    pub fn values(&self) -> &[f32] {
        &self.storage[self.start..]
    }

    #[cold]
    fn grow(&mut self, len: usize) {
        self.storage.resize(len.saturating_add(CACHE_LINE / size_of::<f32>()), 0.0);
        self.start = bytes_to_multiple(self.storage.as_ptr(), CACHE_LINE) / size_of::<f32>();
    }
}

/// How many bytes lie between the start of `array` and the next cache line.
#[napi(catch_unwind)]
pub fn bytes_to_cache_line(array: TypedArray) -> u32 {
    bytes_to_multiple(array.as_ptr(), CACHE_LINE) as u32
}

/// Asks the system for huge pages under as much of `array` as whole ones cover, and gives the
/// number of bytes before the first. It changes no contents, and a refusal only costs speed.
#[napi(catch_unwind)]
pub fn prefer_huge_pages(array: TypedArray) -> Result<u32> {
    array.input::<u8>(&[array.count()])?;
    let offset = bytes_to_multiple(array.as_ptr(), HUGE_PAGE);
    #[cfg(target_os = "linux")]
    if let Some(rest) = array.count().checked_sub(offset) {
        const MADV_HUGEPAGE: i32 = 14;
        // SAFETY: this is the signature of `madvise` in Linux's C libraries.
        unsafe extern "C" {
            fn madvise(start: *const u8, len: usize, advice: i32) -> i32;
        }
        let (start, len) = (array.as_ptr().wrapping_add(offset), rest / HUGE_PAGE * HUGE_PAGE);
        // SAFETY: `offset + len` is at most the array's length in bytes, and this advice changes
        // neither the contents nor the permissions of memory.
        unsafe { madvise(start, len, MADV_HUGEPAGE) };
    }
    Ok(offset as u32)
}

//! Checked views of the arguments that JavaScript passes.

use napi::bindgen_prelude::FromNapiValue;
use napi::sys::{self, TypedarrayType};
use napi::{Error, Result, Status};
use napi_derive::napi;
use std::{ptr, slice};

/// No size or product of sizes may pass this, so that sums of a few offsets cannot overflow.
const MAX_SIZE: usize = isize::MAX as usize >> 8;

pub fn invalid(message: &str) -> Error {
    Error::new(Status::InvalidArg, format!("privgrad kernel: {message}"))
}

pub fn ensure(condition: bool, message: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(invalid(message)) }
}

/// A whole number that is at least 0.
pub fn size(value: f64) -> Result<usize> {
    let whole = value as usize;
    ensure(whole as f64 == value && whole <= MAX_SIZE, "a size must be a whole number, 0 or more")?;
    Ok(whole)
}

pub fn shape(values: &[f64]) -> Result<Vec<usize>> {
    values.iter().map(|&value| size(value)).collect()
}

pub fn sizes<const N: usize>(values: &[f64]) -> Result<[usize; N]> {
    shape(values)?.try_into().map_err(|_| invalid("wrong number of sizes"))
}

/// The product of `dims`. Zeros do not excuse the rest, so no partial product overflows either.
pub fn volume(dims: &[usize]) -> Result<usize> {
    let bound = dims.iter().fold(1usize, |total, &dim| total.saturating_mul(dim.max(1)));
    ensure(bound <= MAX_SIZE, "the shape is too large")?;
    Ok(dims.iter().product())
}

pub trait Element: Copy + Send + Sync + PartialOrd + 'static {
    const KIND: i32;
}
impl Element for f32 {
    const KIND: i32 = TypedarrayType::float32_array;
}
impl Element for i32 {
    const KIND: i32 = TypedarrayType::int32_array;
}
impl Element for u8 {
    const KIND: i32 = TypedarrayType::uint8_array;
}

/// A typed array, borrowed until the queue is next finished.
pub struct Typed {
    data: *mut u8,
    len: usize,
    kind: i32,
    held: sys::napi_ref,
}

impl FromNapiValue for Typed {
    unsafe fn from_napi_value(env: sys::napi_env, value: sys::napi_value) -> Result<Self> {
        let (mut kind, mut len, mut data) = (0, 0, ptr::null_mut());
        let (buffer, offset) = (ptr::null_mut(), ptr::null_mut());
        // SAFETY: Node checks the value's type and writes only through the pointers given.
        let status = unsafe {
            sys::napi_get_typedarray_info(
                env, value, &mut kind, &mut len, &mut data, buffer, offset,
            )
        };
        ensure(status == sys::Status::napi_ok, "expected a typed array")?;
        let held = unsafe { crate::queue::hold(env, value, len)? };
        Ok(Self { data: data.cast(), len, kind, held })
    }
}

impl Typed {
    pub fn is<T: Element>(&self) -> bool {
        self.kind == T::KIND
    }

    /// Says that no queued call will use this array, so that it need not be kept alive.
    pub fn let_go(&self) {
        crate::queue::let_go(self.held);
    }

    pub fn count(&self) -> usize {
        self.len
    }

    fn start<T: Element>(&self, dims: &[usize]) -> Result<*mut T> {
        ensure(self.is::<T>(), "an array has the wrong element type")?;
        ensure(self.len == volume(dims)?, "an array's length does not match its shape")?;
        Ok(if self.len == 0 { ptr::dangling_mut() } else { self.data.cast() })
    }

    /// The elements of an input, which must number the product of `dims`.
    pub fn read<T: Element>(&self, dims: &[usize]) -> Result<&'static [T]> {
        // SAFETY: the type and length are the array's own. Only a queued call touches the elements,
        // in its turn, and the queue holds the array until then.
        Ok(unsafe { slice::from_raw_parts(self.start(dims)?, self.len) })
    }

    /// The elements of an output, which must share no memory with `inputs`.
    pub fn write<T: Element>(
        &mut self,
        dims: &[usize],
        inputs: &[&Typed],
    ) -> Result<&'static mut [T]> {
        let start = self.start(dims)?;
        let apart = |other: &&Typed| {
            let empty = self.len == 0 || other.len == 0;
            empty || self.end() <= other.data.addr() || other.end() <= self.data.addr()
        };
        ensure(inputs.iter().all(apart), "the output overlaps an input")?;
        // SAFETY: as in `read`, and nothing else refers to this memory.
        Ok(unsafe { slice::from_raw_parts_mut(start, self.len) })
    }

    fn end(&self) -> usize {
        self.data.addr() + self.len * if self.is::<u8>() { 1 } else { 4 }
    }
}

/// A zeroed vector, or an error where a plain allocation would abort the process.
pub fn zeros<T: Clone + Default>(len: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(len).map_err(|_| invalid("out of memory"))?;
    values.resize(len, T::default());
    Ok(values)
}

/// How many bytes lie between the start of `array` and the next cache line.
#[napi(catch_unwind)]
pub fn bytes_to_cache_line(array: Typed) -> u32 {
    (array.data.addr().wrapping_neg() % 64) as u32
}

/// Asks the system for huge pages under as much of `array` as whole ones cover, and gives the number
/// of bytes before the first. It changes no contents, and a refusal only costs speed.
#[napi(catch_unwind)]
pub fn prefer_huge_pages(array: Typed) -> Result<u32> {
    const HUGE_PAGE: usize = 1 << 21;
    let bytes = array.read::<u8>(&[array.count()])?;
    let offset = bytes.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
    #[cfg(target_os = "linux")]
    if let Some(aligned) = bytes.get(offset..) {
        const MADV_HUGEPAGE: i32 = 14;
        unsafe extern "C" {
            fn madvise(start: *const u8, len: usize, advice: i32) -> i32;
        }
        // SAFETY: the range lies inside the array, and this advice leaves memory as it is.
        unsafe { madvise(aligned.as_ptr(), aligned.len() / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE) };
    }
    Ok(offset as u32)
}

/// The float inputs of a fused kernel, one for each shape.
pub fn inputs<const N: usize>(
    arrays: &[Typed],
    shapes: [&[usize]; N],
) -> Result<[&'static [f32]; N]> {
    ensure(arrays.len() == N, "wrong number of inputs")?;
    let mut values: [&[f32]; N] = [&[]; N];
    for ((values, array), shape) in values.iter_mut().zip(arrays).zip(shapes) {
        *values = array.read(shape)?;
    }
    Ok(values)
}

/// The float outputs of a fused kernel, which must overlap neither each other nor `inputs`.
pub fn outputs<const N: usize>(
    mut arrays: &mut [Typed],
    inputs: &[Typed],
    shapes: [&[usize]; N],
) -> Result<[&'static mut [f32]; N]> {
    ensure(arrays.len() == N, "wrong number of outputs")?;
    let mut values = std::array::from_fn(|_| Default::default());
    for (values, shape) in values.iter_mut().zip(shapes) {
        let (first, rest) = arrays.split_at_mut(1);
        *values = first[0].write(shape, &rest.iter().chain(inputs).collect::<Vec<_>>())?;
        arrays = rest;
    }
    Ok(values)
}

//! The typed arrays that JavaScript passes, and how a kernel gets slices of them.
//!
//! When JavaScript makes a call, earlier calls may still be writing the same arrays, and Rust
//! allows no reference to memory that is being written. So an exported function only checks each
//! array and gets a handle, an `Input` or an `Output`. The handles become slices when the queued
//! call runs.

use crate::runtime::checks::{ensure, volume};
use napi::Result;
use napi::bindgen_prelude::FromNapiValue;
use napi::sys::{self, TypedarrayType};
use std::marker::PhantomData;
use std::{ptr, slice};

/// The element type of a typed array.
///
/// # Safety
/// An array of the kind `KIND` must have elements of this type's size, and every pattern of bits
/// must be a value of this type.
pub(crate) unsafe trait Element: Copy + Send + Sync + PartialOrd + 'static {
    const KIND: i32;
}
// SAFETY: a Float32Array has four bytes an element, and any four bytes are an `f32`.
unsafe impl Element for f32 {
    const KIND: i32 = TypedarrayType::float32_array;
}
// SAFETY: an Int32Array has four bytes an element, and any four bytes are an `i32`.
unsafe impl Element for i32 {
    const KIND: i32 = TypedarrayType::int32_array;
}
// SAFETY: a Uint8Array has one byte an element, and any byte is a `u8`.
unsafe impl Element for u8 {
    const KIND: i32 = TypedarrayType::uint8_array;
}

/// An argument of an exported function. It must not be kept after that function has returned.
pub struct TypedArray {
    env: sys::napi_env,
    value: sys::napi_value,
    data: *mut u8,
    len: usize,
    kind: i32,
}

impl FromNapiValue for TypedArray {
    /// # Safety
    /// `value` must be a live value of `env`, which must be this thread's environment.
    unsafe fn from_napi_value(env: sys::napi_env, value: sys::napi_value) -> Result<Self> {
        let (mut kind, mut len, mut data) = (0, 0, ptr::null_mut());
        let (buffer, offset) = (ptr::null_mut(), ptr::null_mut());
        // SAFETY: the caller vouches for `env` and `value`. Node checks the value's type, writes to
        // the three local variables, and skips the two null pointers.
        let status = unsafe {
            sys::napi_get_typedarray_info(
                env, value, &mut kind, &mut len, &mut data, buffer, offset,
            )
        };
        ensure(status == sys::Status::napi_ok, "expected a typed array")?;
        Ok(Self { env, value, data: data.cast(), len, kind })
    }
}

impl TypedArray {
    pub(crate) fn is<T: Element>(&self) -> bool {
        self.kind == T::KIND
    }

    pub(crate) fn count(&self) -> usize {
        self.len
    }

    pub(crate) fn as_ptr(&self) -> *const u8 {
        self.data
    }

    /// A handle for reading the elements, which must number the product of `dims`.
    pub(crate) fn input<T: Element>(&self, dims: &[usize]) -> Result<Input<'_, T>> {
        Ok(Input(self.region::<T>(dims, false)?, PhantomData))
    }

    /// A handle for writing the elements, which must number the product of `dims`.
    pub(crate) fn output<T: Element>(&self, dims: &[usize]) -> Result<Output<'_, T>> {
        Ok(Output(self.region::<T>(dims, true)?, PhantomData))
    }

    fn region<T: Element>(&self, dims: &[usize], written: bool) -> Result<Region> {
        ensure(self.is::<T>(), "an array has the wrong element type")?;
        ensure(self.len == volume(dims)?, "an array's length does not match its shape")?;
        // Node may give a null pointer for an empty array, and a slice must not have one.
        let start = if self.len == 0 { ptr::dangling_mut::<T>() } else { self.data.cast() };
        ensure(start.is_aligned(), "an array is not aligned to its elements")?;
        let Self { env, value, len, .. } = *self;
        Ok(Region { env, value, start: start.cast(), len, bytes: len * size_of::<T>(), written })
    }
}

/// The memory of an array whose type, length and alignment have been checked.
#[derive(Clone, Copy)]
pub(crate) struct Region {
    pub env: sys::napi_env,
    pub value: sys::napi_value,
    pub len: usize,
    start: *mut u8,
    bytes: usize,
    written: bool,
}

impl Region {
    fn overlaps(&self, other: &Self) -> bool {
        let end = |region: &Self| region.start.addr() + region.bytes;
        self.start.addr().max(other.start.addr()) < end(self).min(end(other))
    }
}

/// An array that a queued call will read.
#[derive(Clone, Copy)]
pub(crate) struct Input<'js, T>(Region, PhantomData<&'js T>);

/// An array that a queued call will write.
pub(crate) struct Output<'js, T>(Region, PhantomData<&'js mut T>);

impl<'js, T: Element> Input<'js, T> {
    pub fn is_empty(&self) -> bool {
        self.0.len == 0
    }

    /// The elements, for use before the exported function returns.
    ///
    /// # Safety
    /// No unfinished call may write this array.
    pub unsafe fn read_now(self) -> &'js [T] {
        // SAFETY: the array is an argument of the function that is running, so it lives for `'js`,
        // and JavaScript is waiting for that function. The caller rules out queued writers.
        unsafe { self.into_slices() }
    }
}

impl<T> Output<'_, T> {
    pub fn len(&self) -> usize {
        self.0.len
    }

    pub fn is_empty(&self) -> bool {
        self.0.len == 0
    }
}

/// All the arrays of one call: handles, or tuples, arrays, vectors and options of them.
///
/// # Safety
/// `visit` must report, once each, the region of every slice that `into_slices` makes. The type
/// must hold nothing but handles, since `enqueue` moves it to another thread and past its lifetime.
pub(crate) unsafe trait Arrays {
    type Slices<'a>;

    fn visit(&self, visitor: &mut impl FnMut(&Region));

    /// # Safety
    /// For all of `'a`, the arrays must stay allocated, nothing else may write an input, and
    /// nothing else may read or write an output. That includes the other handles in `self`.
    unsafe fn into_slices<'a>(self) -> Self::Slices<'a>;

    /// Whether no output shares memory with an input or with another output.
    fn outputs_are_disjoint(&self) -> bool {
        let mut disjoint = true;
        self.visit(&mut |region| {
            if region.written {
                let mut overlaps = 0;
                self.visit(&mut |other| overlaps += usize::from(region.overlaps(other)));
                // An output overlaps itself, unless it is empty.
                disjoint &= overlaps <= 1;
            }
        });
        disjoint
    }
}

// SAFETY: the one slice is made from the one region that is reported.
unsafe impl<T: Element> Arrays for Input<'_, T> {
    type Slices<'a> = &'a [T];

    fn visit(&self, visitor: &mut impl FnMut(&Region)) {
        visitor(&self.0);
    }

    unsafe fn into_slices<'a>(self) -> &'a [T] {
        // SAFETY: `TypedArray::region` checked that these are `len` aligned elements of type `T`.
        // The caller keeps them allocated and unchanged.
        unsafe { slice::from_raw_parts(self.0.start.cast(), self.0.len) }
    }
}

// SAFETY: the one slice is made from the one region that is reported, which is marked as written.
unsafe impl<T: Element> Arrays for Output<'_, T> {
    type Slices<'a> = &'a mut [T];

    fn visit(&self, visitor: &mut impl FnMut(&Region)) {
        visitor(&self.0);
    }

    unsafe fn into_slices<'a>(self) -> &'a mut [T] {
        // SAFETY: `TypedArray::region` checked that these are `len` aligned elements of type `T`.
        // The caller keeps them allocated, and keeps everything else away from them.
        unsafe { slice::from_raw_parts_mut(self.0.start.cast(), self.0.len) }
    }
}

/// Implements `Arrays` for a container of `A`, given how to apply a function to each member.
macro_rules! container {
    ([$($generics:tt)*] $container:ty => $slices:ty, |$this:ident, $convert:ident| $map:expr) => {
        // SAFETY: the container holds only members that are `Arrays`, and both methods reach each.
        unsafe impl<A: Arrays, $($generics)*> Arrays for $container {
            type Slices<'a> = $slices;

            fn visit(&self, visitor: &mut impl FnMut(&Region)) {
                self.iter().for_each(|member| member.visit(visitor));
            }

            unsafe fn into_slices<'a>(self) -> Self::Slices<'a> {
                // SAFETY: what the caller promises for the container holds for each member.
                let ($this, $convert) = (self, |member: A| unsafe { member.into_slices() });
                $map
            }
        }
    };
}
container!([] Option<A> => Option<A::Slices<'a>>, |option, convert| option.map(convert));
container!([const N: usize] [A; N] => [A::Slices<'a>; N], |array, convert| array.map(convert));
container!([] Vec<A> => Vec<A::Slices<'a>>, |all, convert| all.into_iter().map(convert).collect());

macro_rules! tuple {
    ($($member:ident $index:tt),*) => {
        // SAFETY: the tuple holds only members that are `Arrays`, and both methods reach each.
        unsafe impl<$($member: Arrays),*> Arrays for ($($member,)*) {
            type Slices<'a> = ($($member::Slices<'a>,)*);

            fn visit(&self, visitor: &mut impl FnMut(&Region)) {
                $(self.$index.visit(visitor);)*
            }

            unsafe fn into_slices<'a>(self) -> Self::Slices<'a> {
                // SAFETY: what the caller promises for the tuple holds for each member.
                unsafe { ($(self.$index.into_slices(),)*) }
            }
        }
    };
}
tuple!(A 0, B 1);
tuple!(A 0, B 1, C 2);
tuple!(A 0, B 1, C 2, D 3);
tuple!(A 0, B 1, C 2, D 3, E 4);

/// The float inputs of a fused kernel, one for each shape.
pub(crate) fn inputs<'js, const N: usize>(
    arrays: &'js [TypedArray],
    shapes: [&[usize]; N],
) -> Result<[Input<'js, f32>; N]> {
    ensure(arrays.len() == N, "wrong number of inputs")?;
    try_from_fn(|index| arrays[index].input(shapes[index]))
}

/// The float outputs of a fused kernel, one for each shape.
pub(crate) fn outputs<'js, const N: usize>(
    arrays: &'js [TypedArray],
    shapes: [&[usize]; N],
) -> Result<[Output<'js, f32>; N]> {
    ensure(arrays.len() == N, "wrong number of outputs")?;
    try_from_fn(|index| arrays[index].output(shapes[index]))
}

/// `std::array::try_from_fn`, which is not stable yet.
fn try_from_fn<T, const N: usize>(make: impl Fn(usize) -> Result<T>) -> Result<[T; N]> {
    let mut items = [const { None }; N];
    for (index, item) in items.iter_mut().enumerate() {
        *item = Some(make(index)?);
    }
    Ok(items.map(|item| item.expect("the loop made every item")))
}

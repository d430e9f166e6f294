//! Parallel loops for kernels, on the one thread pool of the process.

use crate::runtime::thread_pool::ThreadPool;
use napi_derive::napi;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::LazyLock;

/// The work that repays one more thread, counted in elements of a simple loop.
const WORK_PER_THREAD: usize = 1 << 15;
/// The elements in one task of a simple loop.
pub(crate) const GRAIN: usize = 1 << 13;

/// The pool is never dropped, which is why `pin.rs` keeps the addon loaded.
pub(crate) static POOL: LazyLock<ThreadPool> = LazyLock::new(|| {
    let asked = std::env::var("PRIVGRAD_THREADS").ok().and_then(|text| text.trim().parse().ok());
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    ThreadPool::new(asked.filter(|&count| count > 0).unwrap_or_else(cores).min(256))
});

/// The number of threads that kernels use, the caller included.
#[napi(catch_unwind)]
pub fn thread_count() -> u32 {
    POOL.threads() as u32
}

/// A mutable slice whose elements are divided among the tasks of a loop.
pub(crate) struct SharedSlice<'a, T> {
    start: *mut T,
    len: usize,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: a thread reaches the elements only through `part` or a raw pointer, whose users must keep
// threads on different elements. That amounts to sending each a `&mut [T]`, which needs `T: Send`.
unsafe impl<T: Send> Sync for SharedSlice<'_, T> {}

impl<'a, T> SharedSlice<'a, T> {
    pub fn new(values: &'a mut [T]) -> Self {
        Self { start: values.as_mut_ptr(), len: values.len(), borrow: PhantomData }
    }

    /// A pointer to the elements from `first` on.
    #[inline(always)]
    pub fn tail(&self, first: usize) -> *mut [T] {
        assert!(first <= self.len);
        std::ptr::slice_from_raw_parts_mut(self.start.wrapping_add(first), self.len - first)
    }

    /// The `len` elements from `first` on. It panics if they are out of bounds.
    ///
    /// # Safety
    /// Nothing else may read or write those elements while the result is in use.
    #[inline(always)]
    pub unsafe fn part(&self, first: usize, len: usize) -> &'a mut [T] {
        let tail = self.tail(first);
        assert!(len <= tail.len());
        // SAFETY: the elements lie in the slice that `new` borrowed for `'a`, and the caller has
        // them to itself.
        unsafe { std::slice::from_raw_parts_mut(tail.cast(), len) }
    }
}

/// How many items of `cost` elements each make one task.
pub(crate) fn per_task(cost: usize) -> usize {
    (GRAIN / cost.max(1)).max(1)
}

/// Runs `task` once for each index below `count`. `work` is the cost of all tasks together, in
/// elements of a simple loop, and decides how many threads are woken.
pub(crate) fn for_each(count: usize, work: usize, task: &(dyn Fn(usize) + Sync)) {
    POOL.for_each(count, work / WORK_PER_THREAD + 1, task);
}

/// Cuts `out` into chunks of `len` elements and runs `task(index, chunk)` on each.
pub(crate) fn chunks<T: Send>(
    out: &mut [T],
    len: usize,
    work: usize,
    task: impl Fn(usize, &mut [T]) + Sync,
) {
    let (total, out, len) = (out.len(), SharedSlice::new(out), len.max(1));
    for_each(total.div_ceil(len), work, &|index| {
        let first = index * len;
        // SAFETY: chunks of different indices do not overlap, and `for_each` gives each index once.
        task(index, unsafe { out.part(first, len.min(total - first)) });
    });
}

/// Cuts arrays that each hold `rows` rows into groups of rows, and runs `task(rows, parts)` on
/// each.
pub(crate) fn rows<const N: usize>(
    outs: [&mut [f32]; N],
    (rows, group): (usize, usize),
    work: usize,
    task: impl Fn(Range<usize>, [&mut [f32]; N]) + Sync,
) {
    let outs = outs.map(|out| (out.len() / rows.max(1), SharedSlice::new(out)));
    for_each(rows.div_ceil(group), work, &|index| {
        let span = index * group..rows.min((index + 1).saturating_mul(group));
        let parts = outs.each_ref().map(|(width, out)| {
            // SAFETY: groups of different indices share no row, and `for_each` gives each index
            // once.
            unsafe { out.part(span.start * width, span.len() * width) }
        });
        task(span, parts);
    });
}

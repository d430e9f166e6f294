//! Runs the tasks of one kernel on the calling thread and a few helpers.
//!
//! Kernels last tens of microseconds and follow one another closely, so helpers stay awake for a
//! moment between them. The caller never waits for a helper to arrive, only for tasks already
//! begun, which keeps a busy machine from stalling it.

use crate::queue;
use crate::simd::FlushToZero;
use napi_derive::napi;
use std::cell::Cell;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, LazyLock, Mutex};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// How long an idle thread stays awake.
const LINGER: Duration = Duration::from_micros(500);
/// Work, counted in elements of a simple loop, that is too little to share.
const SMALL_WORK: usize = 1 << 15;
/// The elements in one task of a simple loop.
pub(crate) const GRAIN: usize = 1 << 13;

pub(crate) static THREADS: LazyLock<usize> = LazyLock::new(|| {
    let asked = std::env::var("PRIVGRAD_THREADS").ok().and_then(|text| text.trim().parse().ok());
    let cores = || thread::available_parallelism().map_or(1, usize::from);
    asked.filter(|&count| count > 0).unwrap_or_else(cores).min(256)
});
static HELPERS: LazyLock<Vec<Thread>> = LazyLock::new(|| {
    let spawn = |seat| thread::Builder::new().name("privgrad".into()).spawn(move || help(seat));
    (1..*THREADS).filter_map(|seat| Some(spawn(seat).ok()?.thread().clone())).collect()
});
static LATEST: Mutex<Option<Arc<Job>>> = Mutex::new(None);
static POSTED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Which share of a kernel this thread starts on. JavaScript's threads have the first.
    static SEAT: Cell<usize> = const { Cell::new(0) };
}

/// The number of threads that kernels use, the caller included.
#[napi(catch_unwind)]
pub fn thread_count() -> u32 {
    *THREADS as u32
}

/// A pointer through which tasks reach parts of one array that do not overlap.
pub(crate) struct Shared<T: ?Sized>(pub *mut T);
// SAFETY: whoever dereferences the pointer answers for keeping tasks apart.
unsafe impl<T: ?Sized> Send for Shared<T> {}
unsafe impl<T: ?Sized> Sync for Shared<T> {}
impl<T: ?Sized> Shared<T> {
    pub fn get(&self) -> *mut T {
        self.0
    }
}

#[repr(align(64))]
struct Share {
    next: AtomicUsize,
    end: usize,
}

struct Job {
    task: Shared<dyn Fn(usize) + Sync>,
    /// A thread starts on the same share in every kernel, and so finds its data in its own cache.
    shares: Vec<Share>,
    left: AtomicUsize,
    failed: AtomicBool,
    caller: Thread,
}

impl Job {
    fn work(&self) {
        let (_mode, seat, mut done) = (FlushToZero::new(), SEAT.get(), 0);
        for turn in 0..self.shares.len() {
            let share = &self.shares[(seat + turn) % self.shares.len()];
            loop {
                let index = share.next.fetch_add(1, Relaxed);
                if index >= share.end {
                    break;
                }
                // SAFETY: this task is still counted in `left`, so `for_each` has not returned.
                let task = unsafe { &*self.task.get() };
                if catch_unwind(AssertUnwindSafe(|| task(index))).is_err() {
                    self.failed.store(true, Relaxed);
                }
                done += 1;
            }
        }
        if done > 0 && self.left.fetch_sub(done, AcqRel) == done {
            self.caller.unpark();
        }
    }
}

fn wait_until(ready: impl Fn() -> bool, sleep: fn()) {
    let start = Instant::now();
    while !ready() {
        if start.elapsed() > LINGER {
            sleep();
        } else if !(0..64).any(|_| (std::hint::spin_loop(), ready()).1) {
            thread::yield_now();
        }
    }
}

/// Takes tasks of the latest kernel, and gives the count of postings that this covers.
fn join_in() -> usize {
    let seen = POSTED.load(Acquire);
    if let Some(job) = LATEST.lock().ok().and_then(|latest| latest.clone()) {
        job.work();
    }
    seen
}

fn help(seat: usize) {
    SEAT.set(seat);
    loop {
        let seen = join_in();
        queue::serve();
        wait_until(|| POSTED.load(Acquire) != seen, thread::park);
    }
}

/// Tells the helpers that there is work, and wakes this many of them.
pub(crate) fn wake(count: usize) {
    POSTED.fetch_add(1, Release);
    HELPERS.iter().take(count).for_each(Thread::unpark);
}

/// Works as a helper until `done`. Nobody wakes this thread, so it only naps.
pub(crate) fn assist_until(done: impl Fn() -> bool) {
    while !done() {
        let seen = join_in();
        wait_until(|| done() || POSTED.load(Acquire) != seen, || thread::sleep(LINGER / 10));
    }
}

/// Runs `task` for every index below `count`. `work` is the cost of all, in simple elements.
pub(crate) fn for_each(count: usize, work: usize, task: &(dyn Fn(usize) + Sync)) {
    let seats = (*THREADS).min(count).min(work / SMALL_WORK + 1);
    if seats <= 1 {
        let _mode = FlushToZero::new();
        return (0..count).for_each(task);
    }
    let share = |seat| Share {
        next: AtomicUsize::new(count * seat / seats),
        end: count * (seat + 1) / seats,
    };
    // SAFETY: only the lifetime changes, and this function outlasts every use of the pointer.
    let task: *mut (dyn Fn(usize) + Sync + 'static) = unsafe { std::mem::transmute(task) };
    let job = Arc::new(Job {
        task: Shared(task),
        shares: (0..seats).map(share).collect(),
        left: AtomicUsize::new(count),
        failed: AtomicBool::new(false),
        caller: thread::current(),
    });
    if let Ok(mut latest) = LATEST.lock() {
        *latest = Some(job.clone());
    }
    wake(seats - 1);
    job.work();
    wait_until(|| job.left.load(Acquire) == 0, thread::park);
    assert!(!job.failed.load(Relaxed), "privgrad kernel: a task failed");
}

/// Cuts `out` into pieces of `len` elements and runs `task(index, piece)` on each.
pub(crate) fn chunks<T: Send>(
    out: &mut [T],
    len: usize,
    work: usize,
    task: impl Fn(usize, &mut [T]) + Sync,
) {
    let (total, start, len) = (out.len(), Shared(out.as_mut_ptr()), len.max(1));
    for_each(total.div_ceil(len), work, &|index| {
        let first = index * len;
        // SAFETY: the pieces lie inside `out` and apart, and each index comes once.
        let piece = unsafe {
            std::slice::from_raw_parts_mut(start.get().add(first), len.min(total - first))
        };
        task(index, piece);
    });
}

/// How many items of `cost` elements each make one task.
pub(crate) fn per_task(cost: usize) -> usize {
    (GRAIN / cost.max(1)).max(1)
}

/// Cuts arrays that each hold `rows` rows into groups of rows, and runs `task(rows, pieces)`.
pub(crate) fn rows<const N: usize>(
    outs: [&mut [f32]; N],
    (rows, group): (usize, usize),
    work: usize,
    task: impl Fn(Range<usize>, [&mut [f32]; N]) + Sync,
) {
    let outs = outs.map(|out| (out.len() / rows.max(1), Shared(out.as_mut_ptr())));
    for_each(rows.div_ceil(group), work, &|index| {
        let span = index * group..rows.min((index + 1) * group);
        // SAFETY: the pieces lie inside their arrays and apart, and each index comes once.
        let pieces = outs.each_ref().map(|(width, start)| unsafe {
            std::slice::from_raw_parts_mut(start.get().add(span.start * width), span.len() * width)
        });
        task(span, pieces);
    });
}

//! A fork-join thread pool for kernels that last tens of microseconds.
//!
//! Such kernels follow one another closely, so an idle worker spins for a moment before it sleeps.
//! The caller of a loop runs tasks too. It never waits for a worker to arrive, only for tasks that
//! have begun, so a worker that the system has descheduled does not stall it.

use crate::runtime::simd::FlushToZero;
use std::cell::Cell;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

/// How long a waiting thread spins before it sleeps.
const SPIN_TIME: Duration = Duration::from_micros(500);
/// What JavaScript is told about a panic.
pub(crate) const TASK_FAILED: &str = "privgrad kernel: a task failed";

thread_local! {
    /// A worker's number, from 1. Every other thread has 0.
    static THREAD_INDEX: Cell<usize> = const { Cell::new(0) };
}

/// Locks a mutex, poisoned or not. No lock here or in the queue is held while a task runs.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Spins until `ready`, and after `SPIN_TIME` calls `sleep` between checks.
fn wait_until(ready: impl Fn() -> bool, sleep: fn()) {
    let start = Instant::now();
    while !ready() {
        if start.elapsed() > SPIN_TIME {
            sleep();
        } else if !(0..64).any(|_| (std::hint::spin_loop(), ready()).1) {
            thread::yield_now();
        }
    }
}

/// The task indices that one thread starts on. Each range has a cache line to itself.
#[repr(align(64))]
struct TaskRange {
    next: AtomicUsize,
    end: usize,
}

/// The body of a loop. It dangles once `for_each` has returned, though its `Job` may live on.
struct TaskPointer(*const (dyn Fn(usize) + Sync));
// SAFETY: the pointer is only used as a shared reference to a closure that is `Sync`, and such a
// reference may be sent to another thread.
unsafe impl Send for TaskPointer {}
// SAFETY: the closure is `Sync`, so several threads may call it at once.
unsafe impl Sync for TaskPointer {}

/// One parallel loop.
struct Job {
    task: TaskPointer,
    /// A thread starts on the same range in every job, and so finds its data in its own cache. When
    /// that range is used up, it steals from the others.
    ranges: Vec<TaskRange>,
    unfinished: AtomicUsize,
    panicked: AtomicBool,
    caller: Thread,
}

impl Job {
    /// Claims and runs tasks until none is unclaimed.
    fn work(&self) {
        let (_mode, own, mut done) = (FlushToZero::new(), THREAD_INDEX.get(), 0);
        for turn in 0..self.ranges.len() {
            let range = &self.ranges[(own + turn) % self.ranges.len()];
            loop {
                let index = range.next.fetch_add(1, Relaxed);
                if index >= range.end {
                    break;
                }
                // SAFETY: this thread alone has claimed `index`, and has not yet subtracted it from
                // `unfinished`. So `for_each`, which borrows the closure, is still waiting.
                let task = unsafe { &*self.task.0 };
                if let Err(payload) = catch_unwind(AssertUnwindSafe(|| task(index))) {
                    // Dropping the payload could panic again, and nothing may unwind from here.
                    std::mem::forget(payload);
                    self.panicked.store(true, Relaxed);
                }
                done += 1;
            }
        }
        if done > 0 && self.unfinished.fetch_sub(done, AcqRel) == done {
            self.caller.unpark();
        }
    }
}

/// What the workers of a pool share.
#[derive(Default)]
struct Shared {
    /// Workers help only with the latest job. The caller of an older one completes it alone.
    latest_job: Mutex<Option<Arc<Job>>>,
    spawned: Mutex<VecDeque<Box<dyn FnOnce() + Send>>>,
    /// Goes up after each change to the other fields. Idle threads wait for it to change.
    epoch: AtomicUsize,
    stopping: AtomicBool,
}

impl Shared {
    fn help_latest_job(&self) {
        let job = lock(&self.latest_job).clone();
        if let Some(job) = job {
            job.work();
        }
    }

    fn run_worker(&self, index: usize) {
        THREAD_INDEX.set(index);
        loop {
            // The epoch is read first, so work that is posted from here on ends the wait below.
            let seen = self.epoch.load(Acquire);
            let stopping = self.stopping.load(Acquire);
            self.help_latest_job();
            while let Some(work) = { lock(&self.spawned).pop_front() } {
                work();
            }
            if stopping {
                return;
            }
            wait_until(|| self.epoch.load(Acquire) != seen, thread::park);
        }
    }
}

/// The workers start when they are first needed, and stop when the pool is dropped.
pub struct ThreadPool {
    threads: usize,
    shared: Arc<Shared>,
    workers: OnceLock<Vec<JoinHandle<()>>>,
}

impl ThreadPool {
    /// A pool of `threads - 1` workers: the caller of a loop is the remaining thread.
    pub fn new(threads: usize) -> Self {
        Self { threads, shared: Arc::default(), workers: OnceLock::new() }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// The workers. If the system refuses a thread, the pool does without it.
    fn workers(&self) -> &[JoinHandle<()>] {
        let start = |index| {
            let (shared, builder) = (self.shared.clone(), thread::Builder::new());
            builder.name("privgrad".into()).spawn(move || shared.run_worker(index)).ok()
        };
        self.workers.get_or_init(|| (1..self.threads).filter_map(start).collect())
    }

    /// Tells the spinning workers that there is news, and wakes `workers` if they are asleep.
    fn notify<'a>(&self, workers: impl IntoIterator<Item = &'a JoinHandle<()>>) {
        self.shared.epoch.fetch_add(1, Release);
        workers.into_iter().for_each(|worker| worker.thread().unpark());
    }

    /// Runs `task` once for each index below `count`, with subnormal results flushed to zero, and
    /// returns when all have finished. It wakes enough workers to make `threads` with the caller.
    ///
    /// # Panics
    /// If a task panics, once no other task is running.
    pub fn for_each(&self, count: usize, threads: usize, task: &(dyn Fn(usize) + Sync)) {
        let threads = threads.min(self.threads).min(count);
        if threads <= 1 {
            let _mode = FlushToZero::new();
            return (0..count).for_each(task);
        }
        // Ranges that wrapped round would give an index out twice.
        assert!(count.checked_mul(2 * threads).is_some());
        let range = |index| TaskRange {
            next: AtomicUsize::new(count * index / threads),
            end: count * (index + 1) / threads,
        };
        // SAFETY: only the lifetime changes. `Job::work` follows the pointer only for an unfinished
        // task, and this function neither returns nor unwinds between posting the job and seeing
        // that none is unfinished: the workers are started beforehand, and `work` catches panics.
        let task: *const (dyn Fn(usize) + Sync + 'static) = unsafe { std::mem::transmute(task) };
        let job = Arc::new(Job {
            task: TaskPointer(task),
            ranges: (0..threads).map(range).collect(),
            unfinished: AtomicUsize::new(count),
            panicked: AtomicBool::new(false),
            caller: thread::current(),
        });
        let workers = self.workers();
        *lock(&self.shared.latest_job) = Some(job.clone());
        self.notify(workers.iter().take(threads - 1));
        job.work();
        wait_until(|| job.unfinished.load(Acquire) == 0, thread::park);
        assert!(!job.panicked.load(Relaxed), "{TASK_FAILED}");
    }

    /// Has a worker run `work`, which must not panic. In a pool with no workers it never runs.
    pub(crate) fn spawn(&self, work: impl FnOnce() + Send + 'static) {
        lock(&self.shared.spawned).push_back(Box::new(work));
        self.notify(self.workers().first());
    }

    /// Helps with other threads' loops until `done`. Nothing wakes this thread, so it polls.
    pub(crate) fn help_until(&self, done: impl Fn() -> bool) {
        while !done() {
            let seen = self.shared.epoch.load(Acquire);
            self.shared.help_latest_job();
            let news = || done() || self.shared.epoch.load(Acquire) != seen;
            wait_until(news, || thread::sleep(SPIN_TIME / 10));
        }
    }
}

impl Drop for ThreadPool {
    /// Lets the workers finish what was spawned, and waits for them to end.
    fn drop(&mut self) {
        let workers = self.workers.take().unwrap_or_default();
        self.shared.stopping.store(true, Release);
        self.notify(&workers);
        workers.into_iter().for_each(|worker| drop(worker.join()));
    }
}

//! A queue of calls that run one at a time, in order, while the queue's owner goes on.
//!
//! A worker of the thread pool runs the calls until the owner needs a result. The owner then helps
//! with the call in progress, and runs the rest itself. So JavaScript between two kernels occupies
//! one thread and does not leave the others idle.

use crate::runtime::thread_pool::{TASK_FAILED, ThreadPool, lock};
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex, MutexGuard};

/// Success, or the reason for a failure.
pub type Outcome = Result<(), String>;
pub type Call = Box<dyn FnOnce() -> Outcome + Send>;

#[derive(Default)]
struct State {
    waiting: VecDeque<Call>,
    /// Whether the pool has been asked to serve the queue, and has not finished doing so. It keeps
    /// a second worker from serving at the same time.
    scheduled: bool,
    /// Whether the owner is in `drain`. A worker then starts no further call.
    draining: bool,
    first_failure: Option<String>,
}

/// The part of a queue that its owner shares with the pool.
#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    /// Whether a worker is inside a call. It changes only under the lock, and is atomic so that the
    /// owner can wait for it without the lock.
    running: AtomicBool,
}

impl Shared {
    /// Runs a call without the lock, and then takes the lock to record a failure.
    fn run(&self, call: impl FnOnce() -> Outcome) -> MutexGuard<'_, State> {
        let outcome =
            catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|_| Err(TASK_FAILED.into()));
        let mut state = lock(&self.state);
        state.first_failure = state.first_failure.take().or(outcome.err());
        state
    }

    /// Runs calls on a worker, until there are none or the owner takes over.
    fn serve(&self) {
        let mut state = lock(&self.state);
        while !state.draining
            && let Some(call) = state.waiting.pop_front()
        {
            self.running.store(true, Release);
            drop(state);
            state = self.run(call);
            self.running.store(false, Release);
        }
        state.scheduled = false;
    }
}

/// The owner's end of a queue. A call that fails or panics does not stop the later ones.
pub struct Queue<'pool> {
    pool: &'pool ThreadPool,
    shared: Arc<Shared>,
}

impl<'pool> Queue<'pool> {
    pub fn new(pool: &'pool ThreadPool) -> Self {
        Self { pool, shared: Arc::default() }
    }

    /// Whether every call so far has finished.
    pub fn is_idle(&self) -> bool {
        let state = lock(&self.shared.state);
        state.waiting.is_empty() && !self.shared.running.load(Acquire)
    }

    /// Adds a call and returns at once. In a pool of one thread, the call waits for `drain`.
    pub fn push(&mut self, call: Call) {
        let mut state = lock(&self.shared.state);
        state.waiting.push_back(call);
        if self.pool.threads() > 1 && !std::mem::replace(&mut state.scheduled, true) {
            drop(state);
            let shared = self.shared.clone();
            self.pool.spawn(move || shared.serve());
        }
    }

    /// Runs a call on this thread, after all earlier ones.
    pub fn run_now(&mut self, call: impl FnOnce() -> Outcome) {
        self.drain();
        drop(self.shared.run(call));
    }

    /// Returns when every call so far has finished.
    pub fn drain(&mut self) {
        if self.is_idle() {
            return;
        }
        let shared = &*self.shared;
        lock(&shared.state).draining = true;
        self.pool.help_until(|| !shared.running.load(Acquire));
        let mut state = lock(&shared.state);
        while let Some(call) = state.waiting.pop_front() {
            drop(state);
            state = shared.run(call);
        }
        state.draining = false;
    }

    /// Drops the calls that have not started.
    pub fn cancel_waiting(&mut self) {
        lock(&self.shared.state).waiting.clear();
    }

    /// The reason of the first call that has failed since this was last asked.
    pub fn take_failure(&mut self) -> Option<String> {
        lock(&self.shared.state).first_failure.take()
    }
}

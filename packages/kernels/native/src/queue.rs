//! Lets JavaScript go on while its kernels run.
//!
//! Each JavaScript thread has a queue of calls, which run one after another in the order given. A
//! helper works through it until JavaScript wants a result, and joins in. JavaScript between two
//! kernels then costs one thread's time instead of every thread's, and finds its caches warm.

use crate::parallel::{self, THREADS};
use napi::{Result, sys};
use napi_derive::napi;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A call on fewer elements than this is quicker done than handed over.
const SMALL: usize = 1 << 13;
/// JavaScript waits once this many arrays are held, so that it cannot run ahead without end.
const MOST_HELD: usize = 1 << 13;
/// Or once calls carry this many bytes of their own.
const MOST_CARRIED: usize = 1 << 24;

type Call = Box<dyn FnOnce() -> Result<()> + Send>;

#[derive(Default)]
struct State {
    calls: VecDeque<Call>,
    /// Whether a helper has been asked to work on the queue, and has not left it.
    offered: bool,
    /// Whether JavaScript is waiting, and will take the next call itself.
    wanted: bool,
    failure: Option<String>,
}

#[derive(Default)]
struct Queue {
    state: Mutex<State>,
    /// Whether a helper is inside a call. It changes only under the lock.
    running: AtomicBool,
}

/// What one JavaScript thread keeps.
#[derive(Default)]
struct Local {
    queue: Arc<Queue>,
    /// Keeps the arrays of unfinished calls from the garbage collector.
    held: Vec<(sys::napi_env, sys::napi_ref)>,
    /// The environments that finish the queue before they free their arrays.
    hooked: Vec<sys::napi_env>,
    /// The elements in the arguments of the call being made.
    elements: usize,
    carried: usize,
}

thread_local! {
    static LOCAL: RefCell<Local> = RefCell::default();
}
static OFFERED: Mutex<VecDeque<Arc<Queue>>> = Mutex::new(VecDeque::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Queue {
    fn perform(&self, call: Call) -> MutexGuard<'_, State> {
        let failure = match catch_unwind(AssertUnwindSafe(call)) {
            Ok(result) => result.err().map(|error| error.reason.clone()),
            Err(_) => Some("privgrad kernel: a task failed".into()),
        };
        let mut state = lock(&self.state);
        state.failure = state.failure.take().or(failure);
        state
    }

    fn serve(&self) {
        let mut state = lock(&self.state);
        while !state.wanted
            && let Some(call) = state.calls.pop_front()
        {
            self.running.store(true, Release);
            drop(state);
            state = self.perform(call);
            self.running.store(false, Release);
        }
        state.offered = false;
    }
}

impl Local {
    fn finish(&mut self) {
        let queue = &self.queue;
        lock(&queue.state).wanted = true;
        parallel::assist_until(|| !queue.running.load(Acquire));
        let mut state = lock(&queue.state);
        while let Some(call) = state.calls.pop_front() {
            drop(state);
            state = queue.perform(call);
        }
        (state.wanted, self.carried) = (false, 0);
        for (env, reference) in self.held.drain(..) {
            // SAFETY: this thread made the reference, and its environment has not been torn down.
            unsafe { sys::napi_delete_reference(env, reference) };
        }
    }
}

unsafe extern "C" fn before_teardown(env: *mut std::ffi::c_void) {
    LOCAL.with_borrow_mut(|local| {
        local.hooked.retain(|hooked| hooked.cast() != env);
        // Nobody is left to read their results.
        if local.hooked.is_empty() {
            lock(&local.queue.state).calls.clear();
        }
        local.finish();
    });
}

/// Keeps an argument of `len` elements alive until the queue is next finished.
///
/// # Safety
/// `value` must be an object of `env`, which must be this thread's.
pub(crate) unsafe fn hold(
    env: sys::napi_env,
    value: sys::napi_value,
    len: usize,
) -> Result<sys::napi_ref> {
    LOCAL.with_borrow_mut(|local| {
        let mut reference = std::ptr::null_mut();
        if !local.hooked.contains(&env) {
            let hook = Some(before_teardown as _);
            napi::check_status!(unsafe { sys::napi_add_env_cleanup_hook(env, hook, env.cast()) })?;
            local.hooked.push(env);
        }
        napi::check_status!(unsafe { sys::napi_create_reference(env, value, 1, &mut reference) })?;
        local.held.push((env, reference));
        local.elements += len;
        Ok(reference)
    })
}

/// Lets go of an argument of the call being made, which the queued part will not touch.
pub(crate) fn let_go(reference: sys::napi_ref) {
    LOCAL.with_borrow_mut(|local| {
        if let Some(at) = local.held.iter().rposition(|held| held.1 == reference) {
            // SAFETY: as in `finish`.
            unsafe { sys::napi_delete_reference(local.held.remove(at).0, reference) };
        }
    });
}

/// Notes that the next call brings memory of its own.
pub(crate) fn carry(bytes: usize) {
    LOCAL.with_borrow_mut(|local| local.carried += bytes);
}

/// Runs `call` after all earlier ones. Its failure is reported by `finish`.
pub(crate) fn try_later(call: impl FnOnce() -> Result<()> + Send + 'static) -> Result<()> {
    LOCAL.with_borrow_mut(|local| {
        let small = std::mem::take(&mut local.elements) < SMALL;
        let mut state = lock(&local.queue.state);
        let idle = state.calls.is_empty() && !local.queue.running.load(Acquire);
        state.calls.push_back(Box::new(call));
        if (small && idle) || local.held.len() > MOST_HELD || local.carried > MOST_CARRIED {
            state.wanted = true;
            drop(state);
            local.finish();
        } else if *THREADS > 1 && !std::mem::replace(&mut state.offered, true) {
            drop(state);
            lock(&OFFERED).push_back(local.queue.clone());
            parallel::wake(1);
        }
    });
    Ok(())
}

/// As `try_later`, for a call that cannot fail.
pub(crate) fn later(call: impl FnOnce() + Send + 'static) -> Result<()> {
    try_later(move || {
        call();
        Ok(())
    })
}

/// Has a helper work through the queues that wait for one.
pub(crate) fn serve() {
    while let Some(queue) = { lock(&OFFERED).pop_front() } {
        queue.serve();
    }
}

/// Waits for every call so far. If one of them failed, it gives the reason.
#[napi(catch_unwind)]
pub fn finish() -> Option<String> {
    LOCAL.with_borrow_mut(|local| {
        local.finish();
        lock(&local.queue.state).failure.take()
    })
}

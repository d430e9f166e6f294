//! Joins JavaScript to the queue: each JavaScript thread has a queue of its own, and keeps the
//! arrays of its unfinished calls from the garbage collector.

use crate::runtime::arrays::{Arrays, Region};
use crate::runtime::checks::ensure;
use crate::runtime::parallel::POOL;
use crate::runtime::queue::{Call, Outcome, Queue};
use napi::{Result, check_status, sys};
use napi_derive::napi;
use std::cell::RefCell;
use std::ffi::c_void;

/// A call on fewer elements than this takes less time to run than to hand to another thread.
const SMALL_CALL: usize = 1 << 13;
/// JavaScript waits for the queue once this many arrays are retained, which bounds their memory.
const MAX_RETAINED: usize = 1 << 13;
/// It also waits once the queued calls own this many bytes of copied data.
const MAX_COPIED_BYTES: usize = 1 << 24;

/// The state of one JavaScript thread.
struct JsThread {
    queue: Queue<'static>,
    /// Strong references to the arrays of unfinished calls.
    retained: Vec<(sys::napi_env, sys::napi_ref)>,
    /// The environments that will call `before_teardown`. Each load of the addon makes one.
    hooked: Vec<sys::napi_env>,
    copied_bytes: usize,
}

thread_local! {
    static JS_THREAD: RefCell<JsThread> = RefCell::new(JsThread {
        queue: Queue::new(&POOL),
        retained: Vec::new(),
        hooked: Vec::new(),
        copied_bytes: 0,
    });
}

impl JsThread {
    /// Keeps an array alive until the next `finish`.
    ///
    /// # Safety
    /// The array must be an argument of the exported function that this thread is running.
    unsafe fn retain(&mut self, &Region { env, value, .. }: &Region) -> Result<()> {
        if !self.hooked.contains(&env) {
            let hook = Some(before_teardown as _);
            // SAFETY: `env` is running a function on this thread. Node aborts if a hook is added
            // twice with one argument, which `hooked` prevents.
            check_status!(unsafe { sys::napi_add_env_cleanup_hook(env, hook, env.cast()) })?;
            self.hooked.push(env);
        }
        let mut reference = std::ptr::null_mut();
        // SAFETY: `value` is an argument of the running function, so it is a live object of `env`.
        check_status!(unsafe { sys::napi_create_reference(env, value, 1, &mut reference) })?;
        self.retained.push((env, reference));
        Ok(())
    }

    /// Waits for every queued call, and then releases their arrays.
    fn finish(&mut self) {
        self.queue.drain();
        self.copied_bytes = 0;
        for (env, reference) in self.retained.drain(..) {
            // SAFETY: this thread made the reference, and `drain` removes it from the list, so it
            // is deleted once. `env` is alive, since `before_teardown` empties the list.
            unsafe { sys::napi_delete_reference(env, reference) };
        }
    }
}

/// Node calls this on an environment's own thread, before it frees that environment's arrays.
extern "C" fn before_teardown(env: *mut c_void) {
    JS_THREAD.with_borrow_mut(|thread| {
        thread.hooked.retain(|hooked| hooked.cast() != env);
        if thread.hooked.is_empty() {
            // No JavaScript is left to read the results.
            thread.queue.cancel_waiting();
        }
        thread.finish();
    });
}

/// A call that holds handles to arrays, whose raw pointers keep it from being `Send`.
struct WithHandles<F>(F);
// SAFETY: only `try_enqueue` makes one, from a kernel that is `Send` and some handles. The thread
// that runs the call uses a handle's address and length, and never its JavaScript values.
unsafe impl<F> Send for WithHandles<F> {}

impl<F: FnOnce() -> Outcome> WithHandles<F> {
    fn run(self) -> Outcome {
        self.0()
    }
}

/// Runs `kernel` on the elements of `arrays`, after all earlier calls of this JavaScript thread.
/// Overlapping arrays are refused at once. A failure of the kernel is reported by `finish`.
pub(crate) fn try_enqueue<A: Arrays>(
    arrays: A,
    kernel: impl for<'a> FnOnce(A::Slices<'a>) -> Result<()> + Send + 'static,
) -> Result<()> {
    ensure(arrays.outputs_are_disjoint(), "the output overlaps an input")?;
    let mut elements = 0usize;
    arrays.visit(&mut |region| elements = elements.saturating_add(region.len));
    JS_THREAD.with_borrow_mut(|thread| {
        let now = (elements < SMALL_CALL && thread.queue.is_idle())
            || thread.retained.len() > MAX_RETAINED
            || thread.copied_bytes > MAX_COPIED_BYTES;
        if !now {
            let mut status = Ok(());
            arrays.visit(&mut |region| {
                if status.is_ok() {
                    // SAFETY: a handle borrows a `TypedArray`, which is an argument of the running
                    // function and cannot leave its thread.
                    status = unsafe { thread.retain(region) };
                }
            });
            status?;
        }
        let call = WithHandles(move || {
            // SAFETY: the slices cannot outlive `kernel`. While it runs, the arrays are alive: they
            // are retained, or else the exported function has not returned. No other call of this
            // queue is running, the outputs were checked to be disjoint, and JavaScript's side of
            // the contract is to leave the arrays alone until `finish`.
            kernel(unsafe { arrays.into_slices() }).map_err(|error| error.reason.clone())
        });
        if now {
            thread.queue.run_now(|| call.run());
            thread.finish();
        } else {
            let call: Box<dyn FnOnce() -> Outcome + Send + '_> = Box::new(|| call.run());
            // SAFETY: only the lifetime changes. It comes from the handles, which hold no reference
            // and only mark how long their arrays are sure to live. `retain` has extended that.
            thread.queue.push(unsafe { std::mem::transmute::<Box<_>, Call>(call) });
        }
        Ok(())
    })
}

/// As `try_enqueue`, for a kernel that cannot fail.
pub(crate) fn enqueue<A: Arrays>(
    arrays: A,
    kernel: impl for<'a> FnOnce(A::Slices<'a>) + Send + 'static,
) -> Result<()> {
    try_enqueue(arrays, move |slices| {
        kernel(slices);
        Ok(())
    })
}

/// Counts memory that the next call owns, so that waiting calls cannot pile it up without limit.
pub(crate) fn count_copied_bytes(bytes: usize) {
    JS_THREAD.with_borrow_mut(|thread| thread.copied_bytes += bytes);
}

/// Waits for every call so far. If any failed, it gives the reason of the first.
#[napi(catch_unwind)]
pub fn finish() -> Option<String> {
    JS_THREAD.with_borrow_mut(|thread| {
        thread.finish();
        thread.queue.take_failure()
    })
}

//! Tests that need no Node. The exported functions are tested from JavaScript, in `../test`.

mod gemm;
mod modules;
mod parallel;
mod queue;
mod thread_pool;

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

/// Long enough for an idle worker to stop spinning and go to sleep.
const FALL_ASLEEP: Duration = Duration::from_millis(20);

/// Runs `test`, and fails if it hangs, as it would after a lost wake-up.
fn with_deadline(test: impl FnOnce() + Send + 'static) {
    let (done, ended) = channel::<()>();
    let runner = thread::spawn(move || {
        let _done = done;
        test();
    });
    let outcome = ended.recv_timeout(Duration::from_secs(30));
    assert_ne!(outcome, Err(RecvTimeoutError::Timeout), "the test hangs");
    runner.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}

/// Waits without `park`, which would take the wake-ups that the pool sends.
fn wait_for(condition: impl Fn() -> bool) {
    while !condition() {
        thread::sleep(Duration::from_micros(100));
    }
}

/// A seeded xorshift generator.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 11) as usize % limit
    }
}

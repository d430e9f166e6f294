//! What every kernel runs on: JavaScript's arrays, the queue, the threads and the instruction set.

pub mod arrays;
pub mod calls;
pub(crate) mod checks;
pub mod memory;
pub mod parallel;
pub mod pin;
pub(crate) mod prefetch;
pub(crate) mod queue;
pub mod simd;
pub mod thread_pool;

//! Our thread pool beside `rayon`, on an element-wise loop in tasks of the size that kernels use.
//!
//! `rayon` gets the better of two ways for each row: called from one of its own threads, and called
//! from outside its pool, as JavaScript's thread would call it.

use crate::timing::{aligned, cells, medians, round};
use privgrad_kernels::runtime::thread_pool::ThreadPool;
use rayon::prelude::*;
use std::sync::Mutex;
use std::time::{Duration, Instant};

pub const HEADER: [&str; 7] =
    ["Parallel loop", "Ours, 1 thread", "`rayon`", "Ratio", "Ours, 2 threads", "`rayon`", "Ratio"];

const GRAIN: usize = 8192;

/// The number of tasks, the elements in each, and the microseconds of serial work between loops,
/// which stand for the JavaScript between two kernels.
const CASES: [(usize, usize, u64); 9] = [
    (2, 0, 0),
    (2, 0, 50),
    (8, GRAIN, 0),
    (8, GRAIN, 50),
    (8, GRAIN, 2000),
    (32, GRAIN, 0),
    (32, GRAIN, 50),
    (128, GRAIN, 0),
    (128, GRAIN, 50),
];

/// Both pools call this one copy of the code. The lock is never contended.
#[inline(never)]
fn task(chunk: &Mutex<&mut [f32]>) {
    chunk.lock().unwrap().iter_mut().for_each(|x| *x = *x * 0.5 + 1.0);
}

pub fn print_rows(threads: usize) {
    let pool = ThreadPool::new(threads);
    for (tasks, len, gap) in CASES {
        let mut values = vec![1.0; tasks * GRAIN + 16];
        let chunks = aligned(&mut values, tasks * GRAIN).chunks_mut(GRAIN);
        let chunks: Vec<_> = chunks.map(|chunk| Mutex::new(&mut chunk[..len])).collect();
        let serial_work = || {
            let start = Instant::now();
            while start.elapsed() < Duration::from_micros(gap) {}
        };
        let with_rayon = || round(serial_work, || chunks.par_iter().for_each(task));
        let times = medians(3, |contender| match contender {
            0 => round(serial_work, || pool.for_each(tasks, threads, &|at| task(&chunks[at]))),
            1 => rayon::scope(|_| with_rayon()),
            _ => with_rayon(),
        });
        let size = if len == 0 { "empty tasks".into() } else { format!("tasks of {len} elements") };
        let spacing = if gap == 0 { "back to back".into() } else { format!("{gap} µs apart") };
        println!("{tasks} {size}, {spacing} | {}", cells(&times));
    }
}

//! Interleaved timing, so that a change in the machine's speed affects every contender alike.

use std::time::{Duration, Instant};

pub const ROUNDS: usize = 15;
const ROUND_TIME: Duration = Duration::from_millis(12);
/// Long enough for the previous contender's threads to stop spinning.
const SETTLE_TIME: Duration = Duration::from_millis(2);

/// The mean microseconds of `run` over one round. `between` runs before each, and is not timed.
pub fn round(between: impl Fn(), mut run: impl FnMut()) -> f64 {
    // The first run fills the caches and wakes the threads.
    run();
    let (start, mut spent, mut runs) = (Instant::now(), Duration::ZERO, 0);
    while runs < 3 || start.elapsed() < ROUND_TIME {
        between();
        let before = Instant::now();
        run();
        (spent, runs) = (spent + before.elapsed(), runs + 1);
    }
    spent.as_secs_f64() * 1e6 / f64::from(runs)
}

/// The median of `time(contender)` for each of `count` contenders, who take turns at going first.
pub fn medians(count: usize, mut time: impl FnMut(usize) -> f64) -> Vec<f64> {
    let mut times = vec![Vec::new(); count];
    for first in 0..ROUNDS {
        for contender in (first..first + count).map(|turn| turn % count) {
            std::thread::sleep(SETTLE_TIME);
            times[contender].push(time(contender));
        }
    }
    let median = |mut times: Vec<f64>| *times.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1;
    times.into_iter().map(median).collect()
}

/// Three cells: our time, which is the first, the best of the others, and their ratio.
pub fn cells(times: &[f64]) -> String {
    let (ours, peer) = (times[0], times[1..].iter().copied().fold(f64::INFINITY, f64::min));
    let show =
        |time: f64| format!("{time:.*}", usize::from(time < 100.0) + usize::from(time < 10.0));
    format!("{} | {} | {:.2}", show(ours), show(peer), peer / ours)
}

/// The part of `values` that has `len` elements and starts on a cache line, as pooled tensors do.
/// `values` must have 16 elements to spare.
pub fn aligned(values: &mut [f32], len: usize) -> &mut [f32] {
    let start = values.as_ptr().align_offset(64);
    &mut values[start..][..len]
}

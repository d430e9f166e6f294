use super::{FALL_ASLEEP, Random, wait_for, with_deadline};
use crate::runtime::thread_pool::ThreadPool;
use std::cell::RefCell;
use std::hint::black_box;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

/// Runs a loop and checks that each index was run exactly once by the time that it returned.
fn assert_each_once(pool: &ThreadPool, count: usize, threads: usize, task: impl Fn(usize) + Sync) {
    let runs: Vec<_> = (0..count).map(|_| AtomicUsize::new(0)).collect();
    pool.for_each(count, threads, &|index| {
        task(index);
        runs[index].fetch_add(1, Relaxed);
    });
    assert!(runs.iter().all(|runs| runs.load(Relaxed) == 1), "{count} tasks, {threads} threads");
}

/// Runs `task` on every thread of the pool. It hangs unless they all take part at the same time.
fn on_every_thread(pool: &ThreadPool, task: impl Fn() + Sync) {
    let (threads, arrived) = (pool.threads(), AtomicUsize::new(0));
    assert_each_once(pool, threads, threads, |_| {
        arrived.fetch_add(1, SeqCst);
        wait_for(|| arrived.load(SeqCst) == threads);
        task();
    });
}

#[test]
fn runs_each_task_exactly_once() {
    with_deadline(|| {
        for size in [1, 2, 3, 8] {
            let pool = ThreadPool::new(size);
            for count in [0, 1, 2, 3, 7, 8, 9, 100, 1001] {
                for threads in [0, 1, 2, 5, usize::MAX] {
                    assert_each_once(&pool, count, threads, |_| ());
                }
            }
        }
    });
}

#[test]
fn runs_a_loop_for_one_thread_in_order_on_the_caller() {
    let (pool, seen) = (ThreadPool::new(4), Mutex::new(Vec::new()));
    pool.for_each(20, 1, &|index| {
        thread::sleep(Duration::from_micros(200));
        seen.lock().unwrap().push((index, thread::current().id()));
    });
    let expected: Vec<_> = (0..20).map(|index| (index, thread::current().id())).collect();
    assert_eq!(seen.into_inner().unwrap(), expected);
}

#[test]
fn wakes_workers_that_have_gone_to_sleep() {
    with_deadline(|| {
        let pool = ThreadPool::new(4);
        for _ in 0..3 {
            on_every_thread(&pool, || ());
            thread::sleep(FALL_ASLEEP);
        }
    });
}

#[test]
fn wakes_a_caller_that_has_gone_to_sleep_waiting_for_a_worker() {
    with_deadline(|| {
        let (pool, caller) = (ThreadPool::new(2), thread::current().id());
        for _ in 0..5 {
            let caller_ended = AtomicBool::new(false);
            on_every_thread(&pool, || {
                if thread::current().id() == caller {
                    return caller_ended.store(true, SeqCst);
                }
                wait_for(|| caller_ended.load(SeqCst));
                thread::sleep(FALL_ASLEEP);
            });
        }
    });
}

#[test]
fn does_not_wait_for_a_worker_that_is_busy_elsewhere() {
    with_deadline(|| {
        let (pool, stage) = (ThreadPool::new(2), Arc::new(AtomicUsize::new(0)));
        let seen = stage.clone();
        pool.spawn(move || {
            seen.store(1, SeqCst);
            wait_for(|| seen.load(SeqCst) == 2);
        });
        wait_for(|| stage.load(SeqCst) == 1);
        assert_each_once(&pool, 50, 2, |_| ());
        stage.store(2, SeqCst);
    });
}

#[test]
fn runs_nested_loops() {
    with_deadline(|| {
        let pool = ThreadPool::new(3);
        on_every_thread(&pool, || {
            assert_each_once(&pool, 9, 3, |_| assert_each_once(&pool, 20, 3, |_| ()));
        });
    });
}

#[test]
fn reports_a_panic_after_all_tasks_have_ended_and_stays_usable() {
    with_deadline(|| {
        let (pool, caller) = (ThreadPool::new(2), thread::current().id());
        for on_caller in [true, false] {
            let other_ended = AtomicBool::new(false);
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                on_every_thread(&pool, || {
                    assert_ne!(thread::current().id() == caller, on_caller, "a planned panic");
                    thread::sleep(FALL_ASLEEP);
                    other_ended.store(true, SeqCst);
                })
            }));
            let message = outcome.unwrap_err().downcast::<String>().unwrap();
            assert!(message.contains("a task failed"), "{message}");
            assert!(other_ended.load(SeqCst));
            on_every_thread(&pool, || ());
        }
    });
}

#[test]
fn does_not_unwind_past_running_tasks_when_dropping_a_panic_panics() {
    struct PanicsOnDrop;
    impl Drop for PanicsOnDrop {
        fn drop(&mut self) {
            resume_unwind(Box::new("a planned second panic"));
        }
    }
    with_deadline(|| {
        let (pool, caller) = (ThreadPool::new(2), thread::current().id());
        let worker_ended = AtomicBool::new(false);
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            on_every_thread(&pool, || {
                if thread::current().id() == caller {
                    resume_unwind(Box::new(PanicsOnDrop));
                }
                thread::sleep(FALL_ASLEEP);
                worker_ended.store(true, SeqCst);
            })
        }));
        assert!(outcome.unwrap_err().downcast::<String>().unwrap().contains("a task failed"));
        assert!(worker_ended.load(SeqCst));
    });
}

#[test]
fn ends_its_workers_when_dropped_whether_they_spin_or_sleep() {
    thread_local! {
        static HELD_UNTIL_EXIT: RefCell<Option<Arc<()>>> = RefCell::default();
    }
    with_deadline(|| {
        for pause in [Duration::ZERO, FALL_ASLEEP] {
            let (pool, token) = (ThreadPool::new(4), Arc::new(()));
            on_every_thread(&pool, || HELD_UNTIL_EXIT.set(Some(token.clone())));
            HELD_UNTIL_EXIT.set(None);
            thread::sleep(pause);
            assert_eq!(Arc::strong_count(&token), 4);
            drop(pool);
            assert_eq!(Arc::strong_count(&token), 1);
        }
    });
}

#[test]
fn finishes_spawned_work_before_it_shuts_down() {
    with_deadline(|| {
        let (pool, runs) = (ThreadPool::new(2), Arc::new(AtomicUsize::new(0)));
        for runs in vec![runs.clone(); 10] {
            pool.spawn(move || {
                thread::sleep(Duration::from_millis(1));
                runs.fetch_add(1, SeqCst);
            });
        }
        drop(pool);
        assert_eq!(runs.load(SeqCst), 10);
    });
}

#[test]
#[cfg(target_arch = "x86_64")]
fn flushes_subnormals_on_every_thread_and_only_inside_a_loop() {
    with_deadline(|| {
        let flushes = || black_box(black_box(f32::MIN_POSITIVE) / black_box(2.0)).to_bits() == 0;
        for threads in [1, 3] {
            on_every_thread(&ThreadPool::new(threads), || assert!(flushes()));
            assert!(!flushes());
        }
    });
}

#[test]
fn serves_concurrent_callers_under_stress() {
    with_deadline(|| {
        let pool = ThreadPool::new(4);
        let call_many = |seed: u64| {
            let mut random = Random(seed);
            for _ in 0..1500 {
                let (count, threads) = (random.below(40), random.below(6));
                let spins = random.below(200);
                assert_each_once(&pool, count, threads, |_| {
                    black_box((0..spins).sum::<usize>());
                });
                // Pauses of about the spinning time catch workers on their way to sleep.
                if random.below(50) == 0 {
                    thread::sleep(Duration::from_micros(400 + random.below(200) as u64));
                }
            }
        };
        thread::scope(|scope| {
            for seed in 1..=3 {
                scope.spawn(move || call_many(seed));
            }
        });
    });
}

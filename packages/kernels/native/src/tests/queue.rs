use super::{FALL_ASLEEP, Random, wait_for, with_deadline};
use crate::runtime::queue::{Call, Queue};
use crate::runtime::thread_pool::ThreadPool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

/// Makes calls that note their numbers, and fail if another of them is running.
#[derive(Clone, Default)]
struct Log(Arc<(Mutex<Vec<usize>>, AtomicBool)>);

impl Log {
    fn call(&self, number: usize, during: impl FnOnce() + Send + 'static) -> Call {
        let log = self.0.clone();
        Box::new(move || {
            assert!(!log.1.swap(true, SeqCst), "two calls ran at once");
            during();
            log.0.lock().unwrap().push(number);
            log.1.store(false, SeqCst);
            Ok(())
        })
    }

    fn numbers(&self) -> Vec<usize> {
        self.0.0.lock().unwrap().clone()
    }

    fn wait_for_a_call_to_start(&self) {
        wait_for(|| self.0.1.load(SeqCst));
    }

    /// Has a worker start call 0, which lasts until the returned function is called and a little
    /// more.
    fn block(&self, queue: &mut Queue) -> impl FnOnce() + use<> {
        let released = Arc::new(AtomicBool::new(false));
        let seen = released.clone();
        queue.push(self.call(0, move || {
            wait_for(|| seen.load(SeqCst));
            thread::sleep(FALL_ASLEEP);
        }));
        self.wait_for_a_call_to_start();
        move || released.store(true, SeqCst)
    }
}

fn leaked_pool(threads: usize) -> &'static ThreadPool {
    Box::leak(Box::new(ThreadPool::new(threads)))
}

#[test]
fn runs_calls_in_order_and_one_at_a_time() {
    with_deadline(|| {
        for threads in [1, 2, 4] {
            let (pool, log) = (ThreadPool::new(threads), Log::default());
            let mut queue = Queue::new(&pool);
            (0..200).for_each(|number| queue.push(log.call(number, thread::yield_now)));
            queue.drain();
            assert_eq!(log.numbers(), Vec::from_iter(0..200));
            assert!(queue.is_idle());
        }
    });
}

#[test]
fn runs_calls_with_no_help_from_its_owner_after_sleeping_or_draining() {
    with_deadline(|| {
        let (pool, log) = (ThreadPool::new(2), Log::default());
        let mut queue = Queue::new(&pool);
        for number in 0..6 {
            queue.push(log.call(number, || thread::sleep(Duration::from_millis(2))));
            if number % 3 == 1 {
                queue.drain();
            }
            wait_for(|| log.numbers().len() == number + 1);
            thread::sleep(FALL_ASLEEP);
        }
    });
}

#[test]
fn waits_for_the_call_in_progress_when_drained() {
    with_deadline(|| {
        let (pool, log) = (ThreadPool::new(2), Log::default());
        let mut queue = Queue::new(&pool);
        let release = log.block(&mut queue);
        assert!(!queue.is_idle());
        release();
        queue.drain();
        assert_eq!(log.numbers(), [0]);
    });
}

#[test]
fn lets_no_second_worker_start_the_next_call() {
    with_deadline(|| {
        let (pool, log) = (ThreadPool::new(3), Log::default());
        let mut queue = Queue::new(&pool);
        let release = log.block(&mut queue);
        queue.push(log.call(1, || ()));
        // A loop wakes the other worker, which then does all spawned work up to this marker.
        let reached = Arc::new(AtomicBool::new(false));
        let marker = reached.clone();
        pool.spawn(move || marker.store(true, SeqCst));
        pool.for_each(3, 3, &|_| ());
        wait_for(|| reached.load(SeqCst));
        release();
        queue.drain();
        assert_eq!((log.numbers(), queue.take_failure()), (vec![0, 1], None));
    });
}

#[test]
fn runs_an_immediate_call_on_its_owner_after_the_earlier_calls() {
    with_deadline(|| {
        let (pool, log, owner) = (ThreadPool::new(2), Log::default(), thread::current().id());
        let mut queue = Queue::new(&pool);
        let release = log.block(&mut queue);
        queue.push(log.call(1, || ()));
        release();
        queue.run_now(log.call(2, move || assert_eq!(thread::current().id(), owner)));
        assert_eq!((log.numbers(), queue.take_failure()), (vec![0, 1, 2], None));
    });
}

#[test]
fn has_its_owner_help_with_the_call_in_progress() {
    with_deadline(|| {
        let (pool, log) = (leaked_pool(2), Log::default());
        let mut queue = Queue::new(pool);
        // The only worker runs this call, so the second task can run only on the owner.
        queue.push(log.call(0, move || {
            let arrived = AtomicUsize::new(0);
            pool.for_each(2, 2, &|_| {
                arrived.fetch_add(1, SeqCst);
                wait_for(|| arrived.load(SeqCst) == 2);
            });
        }));
        log.wait_for_a_call_to_start();
        queue.drain();
        assert_eq!(log.numbers(), [0]);
    });
}

#[test]
fn reports_the_first_failure_once_and_runs_the_later_calls() {
    with_deadline(|| {
        for threads in [1, 2] {
            let (pool, log) = (ThreadPool::new(threads), Log::default());
            let mut queue = Queue::new(&pool);
            queue.push(Box::new(|| Err("first".into())));
            queue.push(Box::new(|| Err("second".into())));
            queue.push(log.call(0, || ()));
            queue.drain();
            assert_eq!(log.numbers(), [0]);
            assert_eq!(queue.take_failure().as_deref(), Some("first"));
            assert_eq!(queue.take_failure(), None);
        }
    });
}

#[test]
fn turns_a_panic_into_a_failure_on_a_worker_and_on_its_owner() {
    with_deadline(|| {
        let (pool, log) = (ThreadPool::new(2), Log::default());
        let mut queue = Queue::new(&pool);
        queue.push(Box::new(|| panic!("a planned panic")));
        queue.push(log.call(0, || ()));
        wait_for(|| log.numbers() == [0]);
        assert!(queue.take_failure().unwrap().contains("a task failed"));
        queue.run_now(|| panic!("a planned panic"));
        assert!(queue.take_failure().unwrap().contains("a task failed"));
    });
}

#[test]
fn cancels_waiting_calls_but_completes_the_one_in_progress() {
    with_deadline(|| {
        let (pool, log) = (ThreadPool::new(2), Log::default());
        let mut queue = Queue::new(&pool);
        let release = log.block(&mut queue);
        queue.push(log.call(1, || ()));
        queue.cancel_waiting();
        release();
        queue.drain();
        assert_eq!(log.numbers(), [0]);
    });
}

#[test]
fn is_not_held_up_by_another_queue() {
    with_deadline(|| {
        let (pool, blocked_log, log) = (ThreadPool::new(2), Log::default(), Log::default());
        let (mut blocked, mut queue) = (Queue::new(&pool), Queue::new(&pool));
        let release = blocked_log.block(&mut blocked);
        queue.push(log.call(0, || ()));
        queue.drain();
        assert_eq!((log.numbers(), blocked_log.numbers()), (vec![0], vec![]));
        release();
    });
}

#[test]
fn keeps_the_order_of_each_of_several_owners_under_stress() {
    with_deadline(|| {
        let pool = leaked_pool(4);
        let own_a_queue = |seed: u64| {
            let (mut queue, log, mut random) = (Queue::new(pool), Log::default(), Random(seed));
            for number in 0..3000 {
                let tasks = random.below(8);
                let call = log.call(number, move || pool.for_each(tasks, 4, &|_| ()));
                match random.below(40) {
                    0 => queue.run_now(call),
                    _ => queue.push(call),
                }
                match random.below(100) {
                    0..3 => queue.drain(),
                    3 => thread::sleep(Duration::from_micros(random.below(700) as u64)),
                    _ => {}
                }
                assert!(!queue.is_idle() || log.numbers().len() == number + 1);
            }
            queue.drain();
            assert_eq!((log.numbers(), queue.take_failure()), (Vec::from_iter(0..3000), None));
        };
        thread::scope(|scope| {
            for seed in 1..=3 {
                scope.spawn(move || own_a_queue(seed));
            }
        });
    });
}

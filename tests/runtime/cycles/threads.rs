//! Other threads: asleep, gone, in the middle of a pass, or at work on the same objects.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;

use tallyrc::cycles::{Gc, GcCell, GcSlot, Trace, collect, collect_step};

use super::support::{Node, OnScan, automatically, by_request, collected, node, ring};
use crate::support::{
    NOBODY, canaries, died, in_key_destructor, in_thread_local_destructor, isolated, on_thread,
    on_threads, sorted, while_asleep,
};

/// Runs `meanwhile` while another thread's `collect` is in the closure that `arm` was given.
fn mid_pass<R>(arm: impl FnOnce(Box<dyn FnOnce() + Send>), meanwhile: impl FnOnce() -> R) -> R {
    let ((asleep, sleeps), (alarm, rings)) = (mpsc::channel(), mpsc::channel::<()>());
    arm(Box::new(move || {
        asleep.send(()).unwrap();
        rings.recv().unwrap_err();
    }));
    let collector = thread::spawn(collect);
    sleeps.recv().unwrap();
    let result = meanwhile();
    drop(alarm);
    collector.join().unwrap();
    result
}

#[test]
fn suspects_of_sleeping_and_exited_threads_are_collected() {
    automatically(|| {
        let allocate = || (0..10_000).for_each(|number| drop(Gc::new(number)));
        for way in [collect, || while collect_step(3) {}, allocate] {
            on_thread(|| drop(ring(0..2)));
            let sleeper = |sleep: &dyn Fn()| {
                drop(ring(2..4));
                sleep();
            };
            assert_eq!(while_asleep(sleeper, || (way(), sorted(died())).1), [0, 1, 2, 3]);
        }
    });
}

#[test]
fn a_pass_that_a_thread_left_paused_is_finished_by_others() {
    automatically(|| {
        let allocate = || (0..100_000).for_each(|number| drop(Gc::new(number)));
        // This thread has a station of its own, and so does not inherit the pass.
        allocate();
        for way in [collect, || while collect_step(7) {}, allocate] {
            for steps in [1, 150, 400, 650] {
                on_thread(|| (drop(ring(0..100)), collect_step(steps)));
                way();
                assert_eq!((died().len(), canaries()), (100, 0));
            }
        }
    });
}

#[test]
fn an_exiting_thread_can_make_and_collect_cycles() {
    automatically(|| {
        let job = || -> crate::support::Job {
            let old = ring([0]);
            Box::new(move || {
                drop((old, ring([1])));
                collect();
                drop(ring([2]));
            })
        };
        on_thread(|| in_thread_local_destructor(job()));
        (1..3).for_each(|round| on_thread(|| in_key_destructor(round, job())));
        assert_eq!(collected(), [0, 0, 0, 1, 1, 1, 2, 2, 2]);
    });
}

#[test]
fn a_thread_suspended_in_a_pass_holds_up_only_its_own_garbage() {
    automatically(|| {
        let (shared, first) = (ring([0]), ring([1]));
        first.rest.write().push(shared.clone());
        let arm = move |sleep: Box<dyn FnOnce() + Send>| first.on_drop(|_| sleep());
        mid_pass(arm, || {
            for _ in 0..50_000 {
                ring([2]).rest.write().push(shared.clone());
            }
            assert!(canaries() < 10_000, "{} values wait", canaries());
            collect();
            assert_eq!(canaries(), 2);
        });
        assert_eq!(canaries(), 1);
    });
}

#[test]
fn a_drop_that_races_a_scan_leaves_the_value_to_the_scanner() {
    by_request(|| {
        let (scanned, waiting) = (node(0), node(1));
        let weak = Gc::downgrade(&scanned);
        let suspects = [scanned.clone(), waiting.clone()];
        let arm = |sleep| (suspects[0].on_scan.set(sleep), drop(suspects)).0;
        mid_pass(arm, || {
            // Being held by a pass delays nothing.
            drop((scanned, waiting));
            assert_eq!(died(), [1]);
            assert!(weak.upgrade().is_none());
        });
        assert_eq!(died(), [0]);
    });
}

#[test]
fn an_edge_that_moves_ahead_of_the_scan_is_not_counted_twice() {
    type Move = fn(&Gc<Node>, &Gc<Node>);
    let cases: [(Move, Move); 2] = [
        (|a, b| a.next.store(b.clone()), |a, b| b.next.store(a.next.take())),
        (|a, b| a.rest.write().push(b.clone()), |a, b| b.next.store(a.rest.write().pop())),
    ];
    by_request(|| {
        for (link, move_edge) in cases {
            let (a, b) = (node(0), node(1));
            link(&a, &b);
            // The only edge to `a`, so that its holder's other handle can be borrowed.
            let pointer = Gc::as_ptr(&a);
            b.rest.write().push(a);
            drop(b.rest.read()[0].clone());
            mid_pass(
                |sleep| b.on_scan.set(sleep),
                || {
                    let rest = b.rest.read();
                    assert_eq!(Gc::as_ptr(&rest[0]), pointer);
                    move_edge(&rest[0], &b);
                },
            );
            assert_eq!((died(), b.id()), (vec![], 1));
            drop(b);
            assert_eq!(collected(), [0, 1]);
        }
    });
}

#[test]
fn a_writer_waits_for_one_edge_of_a_scan_and_not_for_the_cell() {
    #[derive(Trace)]
    struct Long(GcCell<Vec<OnScan>>);
    by_request(|| {
        let long = Gc::new(Long(GcCell::new(Vec::from_iter((0..2000).map(|_| OnScan::default())))));
        let (scanned, (started, starts)) = (Arc::new(AtomicUsize::new(0)), mpsc::channel());
        for item in &*long.0.read() {
            let (scanned, started) = (scanned.clone(), started.clone());
            item.set(move || {
                scanned.fetch_add(1, Relaxed);
                _ = started.send(());
                thread::sleep(std::time::Duration::from_millis(10));
            });
        }
        drop(long.clone());
        let collector = thread::spawn(collect);
        starts.recv().unwrap();
        long.0.write().clear();
        collector.join().unwrap();
        assert!(scanned.load(Relaxed) < 2000);
    });
}

#[test]
fn each_collect_frees_its_own_threads_garbage_whoever_else_is_collecting() {
    automatically(|| {
        let (shared, done) = (ring([0]), AtomicUsize::new(0));
        on_threads(5, |index| {
            match index {
                0 => {
                    while done.load(Relaxed) < 2 {
                        collect();
                    }
                }
                1 => {
                    while done.load(Relaxed) < 2 {
                        collect_step(5);
                    }
                }
                2 => {
                    while done.load(Relaxed) < 2 {
                        ring([1]).rest.write().push(shared.clone());
                        died();
                    }
                }
                _ => {
                    let _done = crate::support::OnDrop::new(|| _ = done.fetch_add(1, Relaxed));
                    for _ in 0..200 {
                        let (first, is_dead) = (ring(2..5), Arc::new(AtomicBool::new(false)));
                        first.rest.write().push(shared.clone());
                        let flag = is_dead.clone();
                        first.on_drop(move |_| flag.store(true, Relaxed));
                        drop(first);
                        collect();
                        assert!(is_dead.load(Relaxed));
                    }
                }
            };
        });
    });
}

#[test]
fn loads_and_upgrades_that_race_a_collector_get_only_intact_cycles() {
    static SLOT: GcSlot<Node> = GcSlot::empty();
    automatically(|| {
        let (done, weak) = (AtomicBool::new(false), GcCell::new(Default::default()));
        on_threads(3, |index| {
            for _ in (0..3000).filter(|_| index == 0) {
                let first = ring(0..2);
                *weak.write() = Gc::downgrade(&first);
                SLOT.store(first);
                SLOT.store(None);
                while collect_step(4) {}
            }
            done.fetch_or(index == 0, Relaxed);
            while !done.load(Relaxed) {
                let first = if index == 1 { SLOT.load() } else { weak.read().clone().upgrade() };
                assert!(first.is_none_or(|first| first.next.load().unwrap().id() == 1));
            }
        });
    });
}

#[cfg(unix)]
#[test]
fn the_child_of_a_fork_during_a_pass_can_collect() {
    isolated(|| {
        let first = ring([0]);
        let status = mid_pass(
            move |sleep| first.on_scan.set(sleep),
            // SAFETY: the child uses only tallyrc and the allocator, and never returns.
            || unsafe {
                let child = libc::fork();
                if child == 0 {
                    libc::alarm(100);
                    drop(ring(1..3));
                    let by_request = collected();
                    (0..50_000).for_each(|_| drop(ring([3])));
                    libc::_exit(i32::from(by_request != [1, 2] || canaries() > 10_000));
                }
                let mut status = -1;
                libc::waitpid(child, &mut status, 0);
                status
            },
        );
        assert_eq!((status, died(), collected()), (0, vec![0], NOBODY.into()));
    });
}

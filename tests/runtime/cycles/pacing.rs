//! When passes run, and how much they do.

use std::sync::mpsc;

use tallyrc::cycles::{Gc, GcCell, Trace, collect, collect_step, set_automatic};
use tallyrc::stats;

use super::support::{automatically, by_request, collected, node, ring};
use crate::support::{Canary, canaries, died, live, on_thread, on_threads};

/// The most values that were waiting at once while `make` was called that often.
fn peak(times: usize, mut make: impl FnMut()) -> isize {
    (0..times).map(|_| (make(), died(), canaries()).2).max().unwrap()
}

#[test]
fn rings_are_collected_as_they_are_made() {
    automatically(|| {
        assert!(peak(50_000, || drop(ring(0..2))) < 4000);
        assert!(peak(100, || drop(ring(0..1000))) < 12_000);
        assert!(on_threads(3, |_| peak(30_000, || drop(ring(0..2)))).iter().all(|&it| it < 20_000));
    });
}

#[test]
fn short_lived_threads_and_threads_that_only_drop_leave_little() {
    automatically(|| {
        assert!(peak(1000, || on_thread(|| (0..10).for_each(|_| drop(ring(0..2))))) < 4000);

        let (sender, receiver) = mpsc::sync_channel(16);
        let consumer = std::thread::spawn(move || receiver.into_iter().for_each(drop));
        assert!(peak(30_000, || sender.send(ring(0..2)).unwrap()) < 10_000);
        drop(sender);
        consumer.join().unwrap();
    });
}

#[test]
fn cycles_that_are_slow_to_make_do_not_wait_for_a_thousand_more() {
    automatically(|| {
        let slow = || (drop(ring([0])), std::thread::sleep(std::time::Duration::from_millis(1))).0;
        assert!(peak(300, slow) < 100);
    });
}

#[test]
fn work_follows_the_suspects_and_not_the_heap() {
    by_request(|| {
        let heap = ring(0..10_000);
        collect();
        let before = stats().cycle_objects_scanned;
        drop(ring(0..2));
        assert_eq!((collected().len(), stats().cycle_objects_scanned - before), (2, 2));
        drop(heap);
    });
}

#[test]
fn a_large_heap_that_all_garbage_reaches_is_not_scanned_for_each_pass() {
    automatically(|| {
        let globals = ring(0..20_000);
        let before = stats().cycle_objects_scanned;
        assert!(peak(200_000, || ring([0]).rest.write().push(globals.clone())) < 100_000);
        assert!(stats().cycle_objects_scanned - before < 10 * 200_000, "{:?}", stats());
    });
}

#[test]
fn one_allocation_frees_only_a_slice_of_a_large_cycle() {
    automatically(|| {
        drop(ring(0..300_000));
        let mut most = 0;
        for number in 0..2_000_000 {
            drop(Gc::new(number));
            most = most.max(died().len());
        }
        assert!(canaries() == 0 && most < 150_000, "{} left, {most} at once", canaries());
    });
}

#[test]
fn a_step_keeps_to_its_budget_and_steps_free_a_cycle_of_any_size() {
    by_request(|| {
        for budget in [0, 1, 10, 1000] {
            drop(ring(0..2000));
            let mut steps = 0;
            while collect_step(budget) {
                assert!(died().len() <= budget.max(1));
                steps += 1;
            }
            assert!(canaries() == 0 && steps <= 20 * 2000 / budget.max(1), "{steps} steps");
        }
    });
}

#[test]
fn a_ring_that_is_rewired_and_dropped_at_any_step_of_a_pass_is_not_forgotten() {
    by_request(|| {
        for steps in 0..30 {
            let second = ring(0..2).next.load().unwrap();
            collect();
            drop((second.next.load(), second.clone()));
            (0..steps).for_each(|_| _ = collect_step(1));
            second.next.store(second.next.take());
            drop(second);
            assert_eq!(collected(), [0, 1], "after {steps} steps");
        }
    });
}

#[test]
fn switched_off_it_runs_no_destructor_but_frees_the_blocks_of_dead_suspects() {
    by_request(|| {
        drop(ring([7]));
        for _ in 0..50_000 {
            drop(node(0).clone());
            assert_eq!(died(), [0]);
        }
        assert!(live() < 4000, "{} blocks", live());
        set_automatic(true);
        (0..10_000).for_each(|number| drop(Gc::new(number)));
        assert_eq!(died(), [7]);
    });
}

#[test]
fn nothing_is_collected_under_a_guard_that_a_destructor_may_need() {
    static REGISTRY: GcCell<Vec<Gc<u32>>> = GcCell::new(Vec::new());
    automatically(|| {
        for _ in 0..20 {
            ring([0]).on_drop(|_| REGISTRY.write().clear());
            let mut registry = REGISTRY.write();
            registry.extend((0..2000).map(Gc::new));
            drop(registry);
            (0..100).for_each(|number| drop(Gc::new(number)));
            assert_eq!(died(), [0]);
        }
    });
}

#[test]
fn a_type_with_no_edges_is_never_a_suspect() {
    #[derive(Trace)]
    struct Leaf(String, Option<(u8, Vec<f64>)>, GcCell<Box<str>>, #[trace(skip)] Canary);
    by_request(|| {
        let leaf = Gc::new(Leaf("".into(), None, GcCell::default(), Canary::new()));
        drop(leaf.clone());
        leaf.3.check();
        assert_eq!(stats().cycle_suspects, 0);
    });
}

//! What destructors and finalizers may do.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tallyrc::cycles::{Gc, GcSlot, GcWeak, collect, collect_step};

use super::support::{Node, automatically, by_request, collected, node, ring, ring_of};
use crate::support::{
    NOBODY, canaries, died, live, on_thread, panic_message, sorted, throw, thrown,
};

static KEPT: GcSlot<Node> = GcSlot::empty();
static CALLS: AtomicUsize = AtomicUsize::new(0);

fn count_call() {
    CALLS.fetch_add(1, Relaxed);
}

#[test]
fn a_destructor_cannot_read_a_neighbour_in_its_cycle() {
    by_request(|| {
        let nodes = [node(0), node(1)];
        for (node, neighbour) in nodes.iter().zip(nodes.iter().rev()) {
            let weak = Gc::downgrade(neighbour);
            node.on_drop(move |node| {
                let neighbour = node.next.load().unwrap();
                assert!(Gc::try_get(&neighbour).is_none() && weak.upgrade().is_none());
                assert!(panic_message(|| neighbour.id()).contains("try_get"));
                assert!(Gc::downgrade(&neighbour).upgrade().is_none());
                count_call();
            });
        }
        drop(ring_of(nodes));
        assert_eq!((collected(), CALLS.load(Relaxed)), (vec![0, 1], 2));
    });
}

#[test]
fn a_destructor_can_read_what_leads_to_no_cycle() {
    by_request(|| {
        let (first, child) = (ring(0..2), node(2));
        child.next.store(node(3));
        first.rest.write().push(child);
        first.on_drop(|node| {
            assert_eq!(node.rest.read()[0].next.load().unwrap().id(), 3);
            KEPT.store(node.rest.write().pop());
        });
        drop(first);
        assert_eq!(collected(), [0, 1]);
        assert_eq!(KEPT.take().unwrap().id(), 2);
    });
}

#[test]
fn a_handle_that_a_destructor_sends_away_keeps_only_the_block() {
    by_request(|| {
        let first = ring(0..2);
        first.on_drop(|node| {
            let neighbour = node.next.take().unwrap();
            on_thread(move || KEPT.store(Some(neighbour).filter(|it| Gc::try_get(it).is_none())));
        });
        drop(first);
        assert_eq!((collected(), live()), (vec![0, 1], 1));

        // In a live cycle it is an edge to nothing.
        let holder = ring([2]);
        holder.rest.write().extend([KEPT.load().unwrap(), KEPT.take().unwrap()]);
        assert_eq!(collected(), NOBODY);
        assert!(Gc::try_get(&holder.rest.read()[1]).is_none());
        drop(holder);
        assert_eq!(collected(), [2]);
    });
}

#[test]
fn a_panic_skips_nothing_and_reaches_only_a_caller_that_asked_to_collect() {
    let bombs = || {
        let nodes = [node(1), node(2), node(3)];
        nodes.iter().for_each(|node| node.on_drop(|_| throw(9)));
        drop(ring_of(nodes));
    };
    automatically(|| {
        let ways: [(fn(), _); 3] = [
            (collect, Some(9)),
            (|| while collect_step(usize::MAX) {}, Some(9)),
            (|| (0..10_000).for_each(|number| drop(Gc::new(number))), None),
        ];
        for (way, expected) in ways {
            bombs();
            assert_eq!((thrown(way), sorted(died())), (expected, vec![1, 2, 3]));
        }
    });
}

#[test]
fn a_panic_in_a_scan_frees_nothing_that_it_may_have_missed() {
    by_request(|| {
        let first = ring(0..2);
        first.on_scan.set(|| throw(9));
        let weak = Gc::downgrade(&first);
        drop(first);
        assert_eq!((thrown(collect), died()), (Some(9), vec![]));
        weak.upgrade().unwrap().rest.write().clear();
        assert_eq!(collected(), [0, 1]);
    });
}

#[test]
fn a_destructor_may_allocate_and_collect() {
    automatically(|| {
        let first = ring(0..2);
        first.on_drop(|_| {
            (0..5000).for_each(|_| drop(ring([7])));
            collect();
            assert!(!collect_step(100));
        });
        drop(first);
        assert_eq!((collected().len(), canaries()), (5002, 0));

        // Outside a pass, a destructor's `collect` is like any other.
        let plain = node(0);
        plain.on_drop(|_| assert_eq!((drop(ring([1])), collected()).1, [1]));
        drop(plain);
        assert_eq!(died(), [0]);
    });
}

#[test]
fn collect_returns_although_destructors_make_garbage_for_ever() {
    fn phoenix(left: u32) {
        ring([left]).on_drop(move |_| (0..left.min(1)).for_each(|_| phoenix(left - 1)));
    }
    by_request(|| {
        phoenix(100);
        assert!((1..20).contains(&collected().len()));
        while !collected().is_empty() {}
    });
}

#[test]
fn one_collect_frees_cycles_that_only_untraced_edges_of_garbage_kept() {
    by_request(|| {
        let last = (0..50).fold(ring([50]), |kept, id| {
            let keeper = ring([id]);
            keeper.on_drop(move |_| drop(kept));
            keeper
        });
        drop(last);
        assert_eq!(collected().len(), 51);
    });
}

#[test]
fn finalizers_find_their_cycle_intact_and_run_before_any_destructor() {
    let finalizer = |node: &Gc<Node>| {
        assert_eq!((node.next.load().unwrap().id(), canaries()), ((node.id() + 1) % 3, 3));
        count_call();
    };
    by_request(|| {
        drop(ring_of((0..3).map(|id| Gc::with_finalizer(Node::new(id), finalizer))));
        assert_eq!((collected(), CALLS.load(Relaxed)), (vec![0, 1, 2], 3));
    });
}

#[test]
fn a_finalizer_runs_once_even_if_it_resurrects() {
    static WEAK: Mutex<GcWeak<Node>> = Mutex::new(GcWeak::new());
    by_request(|| {
        let first = Gc::with_finalizer(Node::new(0), |node| {
            assert!(WEAK.lock().unwrap().upgrade().is_none());
            KEPT.store(node.next.load());
            count_call();
        });
        *WEAK.lock().unwrap() = Gc::downgrade(&first);
        first.rest.write().push(ring(2..4));
        drop(ring_of([first, node(1)]));
        assert_eq!((collected(), CALLS.load(Relaxed)), (vec![], 1));

        let first = KEPT.load().unwrap().next.load().unwrap();
        assert_eq!(first.rest.read()[0].next.load().unwrap().id(), 3);
        assert!(std::mem::take(&mut *WEAK.lock().unwrap()).upgrade().is_none());
        drop((first, KEPT.take()));
        assert_eq!((collected(), CALLS.load(Relaxed)), (vec![0, 1, 2, 3], 1));
    });
}

#[test]
fn a_finalizer_can_keep_an_object_that_is_in_no_cycle() {
    by_request(|| {
        let object =
            Gc::with_finalizer(Node::new(0), |node| (count_call(), KEPT.store(node.clone())).0);
        let weak = Gc::downgrade(&object);
        drop(object);
        assert_eq!((collected(), KEPT.load().unwrap().id(), weak.strong_count()), (vec![], 0, 0));
        KEPT.store(None);
        assert_eq!((died(), CALLS.load(Relaxed)), (vec![0], 1));
    });
}

#[test]
fn a_finalizer_may_break_its_cycle_or_panic() {
    by_request(|| {
        let finalizers: [fn(&Gc<Node>); 2] = [
            |node| (count_call(), node.next.store(None)).0,
            |_| {
                count_call();
                throw(9)
            },
        ];
        for (finalizer, expected) in finalizers.into_iter().zip([None, Some(9)]) {
            drop(ring_of((0..3).map(|id| Gc::with_finalizer(Node::new(id), finalizer))));
            assert_eq!((thrown(collect), sorted(died())), (expected, vec![0, 1, 2]));
            assert_eq!(CALLS.swap(0, Relaxed), 3);

            // With no cycle it runs at the last drop.
            assert_eq!(thrown(|| Gc::with_finalizer(Node::new(4), finalizer)), expected);
            assert_eq!((died(), CALLS.swap(0, Relaxed)), (vec![4], 1));
        }
    });
}

#[test]
fn a_chain_of_cycles_with_finalizers_takes_two_passes() {
    by_request(|| {
        drop((0..100).fold(node(100), |tail, id| {
            let head = ring_of([Gc::with_finalizer(Node::new(id), |_| count_call())]);
            head.rest.write().push(tail);
            head
        }));
        assert_eq!((collected().len(), CALLS.load(Relaxed)), (101, 100));
        assert_eq!(tallyrc::stats().cycle_passes, 2);
    });
}

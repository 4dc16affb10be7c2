//! The cycle collector: each event against a pass, upgrades against a commit, and passes against each other.
//!
//! `scripts/weaken-cycles` takes the protocol's safeguards away one at a time, and shows that some
//! model here then fails.

use std::ptr::NonNull;

use tallyrc::cycles::{Gc, GcCell, GcSlot, GcWeak, Trace, collect, collect_step};
use tallyrc::raw::{self, Described, Descriptor, RawSlot};
use tallyrc_loom_tests::{Value, alive, outcomes, race, spawn};

#[derive(Trace)]
struct Node {
    next: GcSlot<Node>,
    cell: Option<GcCell<Option<Gc<Node>>>>,
    /// An edge that can be followed with no change to any count.
    child: Option<Gc<Node>>,
    #[trace(skip)]
    value: Value,
}

impl Node {
    fn new(child: Option<Gc<Node>>) -> Self {
        Self { next: GcSlot::empty(), cell: None, child, value: Value::new(1) }
    }

    fn child(&self) -> &Gc<Node> {
        self.child.as_ref().unwrap()
    }

    fn cell(&self) -> &GcCell<Option<Gc<Node>>> {
        self.cell.as_ref().unwrap()
    }
}

fn node(child: impl Into<Option<Gc<Node>>>) -> Gc<Node> {
    Gc::new(Node::new(child.into()))
}

fn node_with_cell(child: Option<Gc<Node>>) -> Gc<Node> {
    Gc::new(Node { cell: Some(GcCell::new(None)), ..Node::new(child) })
}

/// A node and its child, which points back at it. Neither is a suspect.
fn ring() -> Gc<Node> {
    let first = node(node(None));
    first.child().next.store(first.clone());
    first
}

fn suspect(node: &Gc<Node>) {
    drop(node.clone());
}

/// One pass, with no waiting.
fn pass() {
    collect_step(usize::MAX);
}

/// Reads a node and its children, none of which may have been condemned.
fn read(node: &Gc<Node>) {
    node.value.get();
    node.child.iter().for_each(read);
}

/// Checks a model, after which `collect` must free everything.
fn explore<R: Ord + Send + 'static>(preemptions: usize, model: fn() -> R) -> Vec<R> {
    outcomes(preemptions, move || {
        let outcome = model();
        collect();
        outcome
    })
}

#[test]
fn a_handle_that_hops_round_a_ring_keeps_it() {
    explore(2, || {
        let first = ring();
        suspect(&first);
        let hop = move || {
            let second = first.child().clone();
            drop(first);
            let first = second.next.load().unwrap();
            drop(second);
            first
        };
        read(&race(hop, pass).0);
    });
}

#[test]
fn a_ring_whose_last_handle_goes_during_a_pass_is_not_forgotten() {
    let seen = explore(2, || {
        let first = ring();
        suspect(&first);
        race(move || read(&first), pass);
        alive()
    });
    assert_eq!(seen, [0, 2]);
}

#[test]
fn the_last_two_drops_race_each_other_and_a_pass() {
    explore(2, || {
        let (one, other) = (node(None), node(None));
        let twins = (one.clone(), other.clone());
        race(move || drop((one, other)), move || (drop(twins), pass()));
        assert_eq!(alive(), 0);
    });
}

#[test]
fn a_value_that_dies_during_its_scan_is_destroyed_once() {
    let seen = explore(2, || {
        let parent = node(node(None));
        let weak = Gc::downgrade(&parent);
        suspect(&parent);
        let drop_both = move || {
            drop(parent);
            assert!(weak.upgrade().is_none());
            alive()
        };
        let left = race(drop_both, pass).0;
        assert_eq!(alive(), 0);
        left
    });
    assert_eq!(seen, [0, 1, 2]);
}

#[test]
fn an_edge_that_moves_out_of_a_slot_is_not_counted_twice() {
    explore(2, || {
        let first = node(node(None));
        first.next.store(first.clone());
        suspect(&first);
        race(|| first.child().next.store(first.next.take()), pass);
        read(&first);
    });
}

#[test]
fn an_edge_that_moves_before_its_target_is_watched_is_not_counted_twice() {
    explore(2, || {
        let first = node(node(node(None)));
        let second = first.child();
        second.next.store(first.clone());
        suspect(second);
        race(|| second.child().next.store(second.next.take()), pass);
        read(&first);
    });
}

#[test]
fn an_edge_that_moves_out_of_a_cell_is_not_counted_twice() {
    explore(2, || {
        let first = node_with_cell(Some(node_with_cell(None)));
        *first.cell().write() = Some(first.clone());
        suspect(&first);
        let swap =
            || std::mem::swap(&mut *first.cell().write(), &mut *first.child().cell().write());
        race(swap, pass);
        read(&first);
    });
}

#[test]
fn a_ring_that_is_taken_from_a_live_holder_stays() {
    explore(2, || {
        let holder = node(None);
        holder.next.store(ring());
        suspect(&holder);
        read(&race(|| holder.next.take().unwrap(), pass).0);
    });
}

#[test]
fn a_late_load_gets_an_intact_ring_or_nothing() {
    let seen = explore(2, || {
        let slot = GcSlot::new(ring());
        let loaded = race(|| slot.load(), || (slot.store(None), pass())).0;
        loaded.inspect(read).is_some()
    });
    assert_eq!(seen, [false, true]);
}

/// A weak handle to a ring that is garbage, and a suspect.
fn lost_ring() -> GcWeak<Node> {
    Gc::downgrade(&ring())
}

#[test]
fn an_upgrade_fails_only_if_the_ring_is_destroyed() {
    let seen = explore(2, || {
        let weak = lost_ring();
        let upgraded = race(|| weak.upgrade().inspect(read), pass).0;
        assert_eq!(alive(), if upgraded.is_some() { 2 } else { 0 });
        upgraded.inspect(read).is_some()
    });
    assert_eq!(seen, [false, true]);
}

#[test]
fn once_one_member_is_upgraded_so_is_the_other() {
    explore(2, || {
        let first = ring();
        let weak = [Gc::downgrade(&first), Gc::downgrade(first.child())];
        drop(first);
        let upgraded = race(|| weak.each_ref().map(GcWeak::upgrade), pass).0;
        assert!(upgraded[0].is_none() || upgraded[1].is_some());
        upgraded.iter().flatten().for_each(read);
    });
}

#[test]
fn an_upgrade_does_not_take_the_next_groups_vote_for_its_own() {
    let seen = explore(2, || {
        let [one, other] = [(); 2].map(|()| {
            let node = node(None);
            node.next.store(node.clone());
            Gc::downgrade(&node)
        });
        let upgrade_both = || [one.upgrade(), other.upgrade()];
        race(upgrade_both, pass).0.map(|upgraded| upgraded.inspect(read).is_some())
    });
    assert_eq!(seen, [[false, false], [true, false], [true, true]]);
}

#[test]
fn an_upgrade_saves_what_its_ring_points_to() {
    explore(2, || {
        let first = node(ring());
        first.next.store(first.clone());
        let weak = Gc::downgrade(&first);
        drop(first);
        race(|| weak.upgrade(), pass).0.inspect(read);
    });
}

#[test]
fn an_upgrade_never_gets_a_finalized_object() {
    loom::thread_local!(static IS_FINALIZED: std::cell::Cell<bool> = false.into());
    let seen = explore(2, || {
        let first = Gc::with_finalizer(Node::new(None), |node| {
            assert!(!IS_FINALIZED.with(|it| it.replace(true)));
            node.next.store(None);
        });
        first.next.store(first.clone());
        let weak = Gc::downgrade(&first);
        drop(first);
        let (upgraded, is_finalized) =
            race(|| weak.upgrade(), || (pass(), IS_FINALIZED.with(|it| it.get())).1);
        assert_ne!(upgraded.is_some(), is_finalized);
        is_finalized
    });
    assert_eq!(seen, [false, true]);
}

#[test]
fn the_last_weak_handle_and_a_pass_free_the_block_once() {
    explore(2, || {
        let weak = lost_ring();
        race(move || drop(weak), pass);

        let first = node(None);
        let weak = Gc::downgrade(&first);
        suspect(&first);
        drop(first);
        race(move || drop(weak), pass);
    });
}

#[test]
fn two_passes_that_split_a_ring_leave_it_for_a_later_one() {
    let seen = explore(2, || {
        let first = ring();
        let second = first.child().clone();
        race(move || (drop(first), pass()), move || (drop(second), pass()));
        alive()
    });
    assert_eq!(seen, [0, 2]);
}

#[test]
fn two_passes_free_nothing_that_is_live() {
    explore(1, || {
        let first = ring();
        race(|| (suspect(&first), pass()), || (suspect(first.child()), pass()));
        read(&first);
    });
}

#[test]
fn collect_returns_only_once_another_threads_pass_has_freed_the_ring() {
    for other in [pass, collect, || _ = collect_step(5)] {
        outcomes(2, move || {
            drop(ring());
            race(|| (collect(), assert_eq!(alive(), 0)), other);
        });
    }
}

#[test]
fn suspects_are_taken_while_their_thread_adds_more_and_exits() {
    explore(2, || {
        let nodes = [(); 3].map(|()| node(None));
        race(|| nodes.iter().for_each(suspect), pass);
        // This thread may get the station of the last.
        spawn(move || (nodes.iter().for_each(suspect), pass())).join().unwrap();
    });
}

/// Runs a model on two traced objects, of which the first has the only count on the second.
fn with_described(model: impl FnOnce([(NonNull<u8>, &RawSlot<Described>); 2])) {
    let descriptor =
        Box::into_raw(Descriptor::builder(8, 8).strong([0]).traced().build().unwrap().into());
    // SAFETY: each field is made as a slot, and the descriptor outlasts its objects.
    unsafe {
        let [first, second] = [(); 2].map(|()| {
            let object = Descriptor::instantiate(&*descriptor).unwrap();
            object.cast().write(RawSlot::<Described>::empty());
            (object, object.cast::<RawSlot<Described>>().as_ref())
        });
        first.1.store(Some(second.0));
        model([first, second]);
        collect();
        tallyrc::drain();
        drop(Box::from_raw(descriptor));
    }
}

#[test]
fn a_count_that_is_given_to_a_field_can_close_a_cycle() {
    explore(2, || {
        with_described(|[(first, _), (second, field)]| {
            // SAFETY: the count on `first` is ours to give.
            race(|| unsafe { Described::store_field(second, field, Some(first)) }, pass);
        });
    });
}

#[test]
fn a_described_object_that_is_taken_out_of_its_cycle_stays() {
    explore(2, || {
        // SAFETY: our count on `second` keeps it, and goes once. That on `first` goes to a field.
        with_described(|[(first, of_first), (second, of_second)]| unsafe {
            raw::increment::<Described>(second);
            Described::store_field(second, of_second, Some(first));
            let hop = || {
                let first = Described::exchange_field(second, of_second, None).unwrap();
                Described::release(second);
                first
            };
            let first = race(hop, pass).0;
            assert_eq!(raw::strong_count::<Described>(of_first.address().unwrap()), 1);
            Described::release(first);
        });
    });
}

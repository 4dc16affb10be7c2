//! `Gc`, `GcWeak` and `GcSlot` on one thread.

use std::collections::HashSet;
use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tallyrc::cycles::{Gc, GcCell, GcSlot, GcWeak, Trace, collect, gc_dyn};
use tallyrc::stats;

use super::support::{Node, by_request, collected, node, ring};
use crate::support::{NOBODY, canaries, died, isolated, live, on_stack, panic_message, thrown};

#[test]
fn a_value_in_no_cycle_dies_at_its_last_drop() {
    by_request(|| {
        let (parent, child) = (node(1), node(2));
        parent.next.store(child.clone());
        parent.rest.write().push(node(3));
        drop((child, parent.clone()));
        assert_eq!((died(), stats().cycle_suspects), (vec![], 2));
        drop(parent);
        assert_eq!(died(), [2, 3, 1]);
    });
}

#[test]
fn a_cycle_goes_only_once_nothing_outside_reaches_it() {
    by_request(|| {
        for length in 1..5 {
            let first = ring(0..length);
            let second = first.next.load().unwrap();
            drop(first);
            assert_eq!(collected(), NOBODY);
            let holder = GcSlot::new(second);
            assert_eq!(collected(), NOBODY);
            holder.store(None);
            assert_eq!(died(), NOBODY);
            assert_eq!(collected(), Vec::from_iter(0..length));
        }
        let stats = stats();
        assert_eq!((stats.cycle_objects_collected, stats.cycle_suspects), (10, 0));
        assert!(stats.cycle_passes >= 4 && stats.cycle_objects_scanned >= 20, "{stats:?}");
    });
}

#[test]
fn garbage_leaves_what_it_points_to_if_that_is_live() {
    by_request(|| {
        let (garbage, kept) = (ring(0..2), ring(2..4));
        garbage.rest.write().extend([kept.clone(), ring(4..6), node(6)]);
        drop(garbage);
        assert_eq!(collected(), [0, 1, 4, 5, 6]);
        assert_eq!((kept.id(), Gc::strong_count(&kept)), (2, 2));
    });
}

#[test]
fn a_weak_handle_can_bring_a_cycle_back_until_it_is_collected() {
    by_request(|| {
        let weak = Gc::downgrade(&ring(0..2));
        let back = weak.upgrade().unwrap();
        assert_eq!((collected(), weak.strong_count(), Gc::weak_count(&back)), (vec![], 2, 1));
        drop(back);
        assert_eq!(collected(), [0, 1]);
        assert!(weak.upgrade().is_none() && weak.clone().upgrade().is_none());
        assert!(weak.ptr_eq(&weak.clone()) && !weak.ptr_eq(&GcWeak::new()));
        assert_eq!((weak.strong_count(), live()), (0, 1));
        assert!(GcWeak::<u8>::default().upgrade().is_none());
    });
}

#[test]
fn a_slot_gives_back_what_it_was_given() {
    by_request(|| {
        let (one, slot) = (node(1), GcSlot::empty());
        assert!(slot.compare_exchange(None, one.clone()).unwrap().is_none());
        let refused = slot.compare_exchange(None, node(2)).err().unwrap().new.unwrap();
        let old = slot.compare_exchange(Some(&one), refused).unwrap().unwrap();
        assert!(Gc::ptr_eq(&old, &one));
        assert_eq!(slot.swap(old).unwrap().id(), 2);
        assert_eq!((died(), slot.take().unwrap().id()), (vec![2], 1));
        assert_eq!(Gc::strong_count(&one), 1);
    });
}

#[test]
fn any_depth_is_freed_on_a_small_stack() {
    const LENGTH: u32 = if cfg!(feature = "leak-report") { 100_000 } else { 1_000_000 };
    by_request(|| {
        on_stack(64 << 10, || {
            drop(ring(0..LENGTH));
            collect();
            assert_eq!(canaries(), 0);

            // A chain that hangs off a ring dies by counting, and a chain of rings in one pass.
            for link in [|id| node(id), |id| ring([id])] {
                let head = (0..50_000).fold(node(0), |tail, id| {
                    let head = link(id);
                    head.rest.write().push(tail);
                    head
                });
                ring([0]).rest.write().push(head);
                let before = stats().cycle_passes;
                collect();
                assert_eq!((canaries(), stats().cycle_passes - before), (0, 1));
            }
        });
    });
}

#[test]
fn sixteen_bytes_come_before_a_value() {
    by_request(|| {
        let plain = Gc::new([0u64; 3]);
        assert_eq!(stats().live_bytes, 16 + 24);
        assert_eq!(size_of::<Option<Gc<dyn Display>>>(), size_of_val(&plain));
    });
}

#[test]
fn values_of_any_size_and_alignment_fit() {
    #[derive(Trace)]
    #[repr(align(256))]
    struct Aligned(GcSlot<Aligned>, [u8; 20_000]);
    by_request(|| {
        let make = || Aligned(GcSlot::empty(), [7; 20_000]);
        for large in [Gc::new(make()), Gc::with_finalizer(make(), |it| assert_eq!(it.1[9], 7))] {
            assert_eq!(Gc::as_ptr(&large).addr() % 256, 0);
            large.0.store(large.clone());
        }
        let nothing = Gc::with_finalizer((), |_| ());
        assert!(Gc::downgrade(&nothing).upgrade().is_some());
    });
}

#[test]
fn trait_objects_and_slices_are_traced_by_their_own_type() {
    trait Shape {
        fn link(&self) -> &GcSlot<dyn Shape>;
    }
    #[derive(Trace)]
    struct Circle(GcSlot<dyn Shape>, Gc<Node>);
    impl Shape for Circle {
        fn link(&self) -> &GcSlot<dyn Shape> {
            &self.0
        }
    }
    by_request(|| {
        let circle = |id| Circle(GcSlot::empty(), node(id));
        let a = gc_dyn!(circle(1) => dyn Shape);
        let b: Gc<dyn Shape> = gc_dyn!(circle(2) => _, |it| drop(node(it.1.id() + 10)));
        a.link().store(b.clone());
        b.link().store(a.clone());
        let weak = Gc::downgrade(&a);
        drop((a, b));
        assert!(weak.upgrade().unwrap().link().load().is_some());
        assert_eq!(collected(), [1, 2, 12]);

        let slots = gc_dyn!([GcSlot::empty(), GcSlot::new(node(3))] => [GcSlot<Node>]);
        assert_eq!(
            (slots.len(), *gc_dyn!(5 => i32), gc_dyn!(6 => dyn Display).to_string()),
            (2, 5, "6".into())
        );
        drop(slots);
        assert_eq!(died(), [3]);
    });
}

#[test]
fn handles_compare_hash_and_print_as_their_values() {
    #[derive(Trace, Debug, Default)]
    struct Loop(GcSlot<Loop>, GcCell<u8>);
    by_request(|| {
        let (one, nan) = (Gc::new(1), Gc::from(f64::NAN));
        assert!(one == Gc::new(1) && one < Gc::new(2) && nan != nan.clone());
        assert!(HashSet::from([one.clone()]).contains(&1));
        assert_eq!(format!("{one:>3} {one:?} {one:p}"), format!("  1 1 {:p}", Gc::as_ptr(&one)));

        let it = Gc::<Loop>::default();
        it.0.store(it.clone());
        assert_eq!(format!("{it:?}"), "Loop(GcSlot(Some(<cycle>)), GcCell(0))");
        let _guard = it.1.write();
        assert_eq!(format!("{it:?}"), "Loop(GcSlot(Some(<cycle>)), GcCell(<locked>))");
    });
}

#[test]
fn a_cell_can_be_tried_without_waiting() {
    let cell = GcCell::new(1);
    let reader = cell.try_read().unwrap();
    assert!(cell.try_read().is_some() && cell.try_write().is_none());
    drop(reader);
    let mut writer = cell.try_write().unwrap();
    *writer += 1;
    assert!(cell.try_read().is_none() && cell.try_write().is_none());
    drop(writer);
    assert_eq!(cell.into_inner(), 2);
}

#[test]
fn a_panic_under_a_guard_poisons_nothing() {
    by_request(|| {
        let first = ring(0..1);
        let message = panic_message(|| {
            let mut rest = first.rest.write();
            rest.push(first.clone());
            panic!("under the guard");
        });
        assert_eq!((&*message, first.rest.read().len()), ("under the guard", 1));
        assert_eq!((thrown(|| first), collected()), (None, vec![0]));
    });
}

#[test]
fn a_forgotten_guard_leaks_only_the_cycles_through_its_cell() {
    isolated(|| {
        let (around, through, read) = (ring(0..2), node(2), node(3));
        std::mem::forget(around.rest.write());
        through.rest.write().push(through.clone());
        std::mem::forget(through.rest.write());
        read.rest.write().push(read.clone());
        std::mem::forget(read.rest.read());
        drop((around, through, read));
        assert_eq!(collected(), [0, 1, 3]);
        (0..200_000).for_each(|id| drop(ring([id])));
        assert!(canaries() < 50_000, "{} values wait", canaries());
    });
}

#[test]
fn a_saturated_count_makes_an_object_and_its_cycle_permanent() {
    // The strong count starts at bit 5, and the weak one at bit 38.
    let header = |gc: &Gc<Node>| Gc::as_ptr(gc).cast::<AtomicU64>().wrapping_sub(1);
    type AddOne = fn(&Gc<Node>);
    let cases: [(u64, AddOne); 4] = [
        (1 << 34, |gc| drop(gc.clone())),
        (1 << 34, |gc| drop(Gc::downgrade(gc).upgrade().unwrap())),
        (1 << 34, |gc| drop(gc.next.load().unwrap().next.load().unwrap())),
        (((1 << 21) - 1) << 38, |gc| drop(Gc::downgrade(gc))),
    ];
    isolated(|| {
        for (handles, add_one) in cases {
            let first = ring(0..2);
            // SAFETY: the word before a value is its header, and this stands for forgotten handles.
            unsafe { &*header(&first) }.fetch_add(handles, Relaxed);
            add_one(&first);
            let weak = Gc::downgrade(&first);
            assert_eq!(Gc::strong_count(&first), usize::MAX);
            drop((first.next.load(), first));
            assert_eq!((collected(), weak.upgrade().unwrap().id()), (vec![], 0));
        }
    });
}

//! Clean-up lists and scopes.

use std::cell::RefCell;

use proptest::collection::vec;
use tallyrc::{Activation, Borrowed, Entry, Ref, activation};

use crate::allocator;
use crate::support::*;

#[test]
fn every_sort_of_entry_is_released_newest_first() {
    leak_free(|| {
        let result = activation(|act| {
            let held = act.hold(probe(1));
            act.defer(|| drop(Probe::new(2)));
            let made = act.alloc(Probe::new(3));
            let tracked = act.track(probe(4));
            let kept = Entry::keep(act.try_track(probe(5)).unwrap());
            let slice = act.hold(Ref::<[Probe]>::from([Probe::new(6)]));
            assert_eq!(died(), NOBODY);
            [held.id, made.id, tracked.id, kept.id, slice[0].id]
        });
        assert_eq!((result, died()), ([1, 3, 4, 5, 6], vec![6, 5, 4, 3, 2, 1]));
    });
}

#[test]
fn the_list_owns_one_real_count_for_each_entry() {
    leak_free(|| {
        let shared = probe(1);
        let escaped = activation(|act| {
            let _copies = [act.hold(shared.clone()); 5];
            act.hold(shared.clone());
            assert_eq!(on_thread(|| Ref::strong_count(&shared)), 3);
            Borrowed::to_ref(act.alloc(Probe::new(2)))
        });
        assert!(Ref::is_unique(&shared) && Ref::is_unique(&escaped));
        assert_eq!(died(), NOBODY);
    });
}

#[test]
fn an_entry_can_be_written_replaced_and_kept_as_a_word() {
    leak_free(|| {
        activation(|act| {
            let mut entry = act.track(probe(1));
            act.hold(probe(9));
            Ref::get_mut(Entry::as_mut(&mut entry)).unwrap().id = 2;
            *Entry::as_mut(&mut entry) = probe(3);
            assert_eq!(died(), [2]);
            // SAFETY: a round trip.
            let entry = unsafe { Entry::<Probe>::from_raw(act, Entry::into_raw(entry)) };
            assert!(entry.id == 3 && Ref::is_unique(Entry::as_ref(&entry)));
        });
        assert_eq!(died(), [9, 3]);
    });
}

#[test]
fn entries_leave_from_anywhere_and_the_rest_keep_their_order() {
    leak_free(|| {
        for_all(200, vec((0..4_u8, 0..64_usize), 0..40), |steps| {
            let (act, mut moved_out) = (Activation::enter(), Vec::new());
            let mut entries: Vec<Entry<Probe>> = Vec::new();
            died();
            for (id, (step, at)) in (0..).zip(steps) {
                if step < 2 || entries.is_empty() {
                    entries.push(act.track(probe(id)));
                    continue;
                }
                let entry = entries.remove(at % entries.len());
                let id = entry.id;
                if step == 2 {
                    Entry::release(entry);
                    assert_eq!(died(), [id]);
                } else {
                    moved_out.push(Entry::into_ref(entry));
                }
            }
            let left: Vec<_> = entries.into_iter().rev().map(|entry| entry.id).collect();
            drop(act);
            assert_eq!(died(), left);
            assert!(moved_out.iter().all(Ref::is_unique));
        });
    });
}

#[test]
fn a_list_whose_entries_are_released_as_they_go_does_not_grow() {
    leak_free(|| {
        let (shared, act) = (Ref::new(1), Activation::enter());
        // Oldest first, so that popping the top would not do.
        let mut oldest = Some(act.track(shared.clone()));
        let mut churn = |turns| {
            for _ in 0..turns {
                Entry::release(oldest.replace(act.track(shared.clone())).unwrap());
            }
        };
        churn(10);
        let before = memory();
        let calls = allocator::calls(|| churn(100_000));
        assert!(memory() < before + (64 << 10) + HARNESS_BYTES);
        assert!(calls == 0 || !BINS, "{calls} allocations");
    });
}

#[test]
fn warm_activations_leave_the_global_allocator_alone() {
    leak_free(|| {
        assert_eq!(allocator::calls(|| activation(|act| act.scope(|_| ()))), 0);
        let task = || {
            activation(|act| {
                for n in 0..100 {
                    act.alloc(n);
                    act.defer(|| ());
                }
            });
        };
        task();
        assert!(allocator::calls(task) == 0 || !ONLY_BINS);
    });
}

#[test]
fn a_child_releases_only_its_own_entries() {
    leak_free(|| {
        activation(|outer| {
            let early = outer.track(probe(1));
            outer.scope(|child| {
                child.hold(probe(2));
                outer.hold(probe(3));
                Entry::release(early);
                outer.hold(Entry::into_ref(child.track(probe(4))));
                activation(|unrelated| unrelated.hold(probe(5)).id);
            });
            assert_eq!(died(), [1, 5, 2]);
        });
        assert_eq!(died(), [4, 3]);
    });
}

#[test]
fn guards_move_and_end_in_any_order() {
    leak_free(|| {
        let enter = |id| {
            let act = Activation::enter();
            act.hold(probe(id));
            act
        };
        let mut open: Vec<_> = (0..3).map(enter).collect();
        drop(open.remove(0));
        open[0].hold(probe(3));
        drop(open);
        assert_eq!(died(), [0, 3, 1, 2]);
    });
}

#[test]
fn entries_may_borrow_from_outside() {
    let log = RefCell::new(Vec::new());
    activation(|act| {
        act.hold(Ref::new_scoped(OnDrop::new(|| log.borrow_mut().push("held"))));
        act.defer(|| log.borrow_mut().push("deferred"));
    });
    assert_eq!(log.into_inner(), ["deferred", "held"]);
}

#[test]
fn an_error_or_a_panic_releases_every_scope() {
    leak_free(|| {
        let nest = |exit: fn() -> Result<(), u32>| {
            activation(|act| {
                act.hold(probe(1));
                act.scope(|child| (child.hold(probe(2)), exit()).1)?;
                act.hold(probe(3));
                Ok(())
            })
        };
        assert_eq!((nest(|| Err(7)), died()), (Err::<(), u32>(7), vec![2, 1]));
        assert_eq!((thrown(|| nest(|| throw(7))), died()), (Some(7), vec![2, 1]));
    });
}

#[test]
fn any_entries_may_panic_and_the_first_panic_goes_on() {
    leak_free(|| {
        for bombs in 0..32_u32 {
            let task = |act: &Activation| {
                for id in 0..4 {
                    match (bombs >> id & 1, id % 2) {
                        (0, _) => _ = act.hold(probe(id)),
                        (_, 0) => _ = act.alloc(bomb(id)),
                        _ => act.defer(move || drop(bomb(id))),
                    }
                }
                if bombs >> 4 == 1 {
                    throw(4);
                }
            };
            assert_eq!(thrown(|| activation(task)), bombs.checked_ilog2());
            assert_eq!(died(), [3, 2, 1, 0]);
        }
    });
}

#[test]
fn a_panic_in_an_early_release_leaves_the_list_whole() {
    leak_free(|| {
        activation(|act| {
            let (_, entry, _) =
                (act.hold(probe(1)), act.track(Ref::new(bomb(2))), act.hold(probe(3)));
            assert_eq!(thrown(|| Entry::release(entry)), Some(2));
        });
        assert_eq!(died(), [2, 3, 1]);
    });
}

#[test]
fn a_long_list_is_released_on_a_small_stack() {
    leak_free(|| {
        on_stack(64 << 10, || {
            activation(|act| (0..50_000).for_each(|_| _ = act.alloc(Canary::new())))
        });
    });
}

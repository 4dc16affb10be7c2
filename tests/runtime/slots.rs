//! `Slot` and `WeakSlot`, one operation at a time.

use std::fmt::Debug;

use tallyrc::{Borrowed, Ref, Slot, Tag, Weak, WeakSlot, activation, drain, new_dyn, pin};

use crate::support::*;

fn id(value: Option<Ref<Probe>>) -> Option<u32> {
    value.map(|probe| probe.id)
}

#[test]
fn a_value_that_was_only_loaded_is_released_at_once_even_under_guards() {
    leak_free(|| {
        let (slot, _guard) = (Slot::new(probe(1)), pin());
        assert_eq!(id(slot.load()), Some(1));
        slot.store(probe(2));
        assert_eq!(died(), [1]);
        let held = slot.load().unwrap();
        slot.store(None);
        assert!(Ref::is_unique(&held) && slot.load().is_none());
        drop(held);
        assert_eq!(died(), [2]);
    });
}

#[test]
fn a_value_that_was_only_loaded_comes_out_unique() {
    leak_free(|| {
        let slot = Slot::from(probe(1));
        drop(slot.load());
        let mut old = slot.swap(probe(2)).unwrap();
        Ref::get_mut(&mut old).unwrap().id = 3;
        assert_eq!(Ref::try_unwrap(slot.swap(old).unwrap()).unwrap().id, 2);
        assert_eq!((id(slot.load()), id(slot.take()), id(slot.take())), (Some(3), Some(3), None));
        assert_eq!(died(), [2, 3]);
    });
}

#[test]
fn a_peeked_value_outlives_every_way_of_replacing_it() {
    let writes: [fn(&Slot<Probe>, &Probe); 7] = [
        |slot, _| slot.store(None),
        |slot, _| assert!(Ref::get_mut(&mut slot.swap(None).unwrap()).is_none()),
        |slot, _| assert!(Ref::into_inner(slot.take().unwrap()).is_none()),
        |slot, old| drop(slot.compare_exchange(Some(old), None).unwrap()),
        |slot, old| slot.compare_and_store((Some(old), Tag::Zero), None, Tag::One).unwrap(),
        |slot, _| drop(slot.rcu(|_| None)),
        |slot, old| {
            assert!(slot.compare_and_tag((Some(old), Tag::Zero), Tag::Three));
            slot.store(slot.load());
            slot.store(None);
        },
    ];
    leak_free(|| {
        for (id, write) in (0..).zip(writes) {
            let (slot, guard) = (Slot::new(probe(id)), pin());
            let seen = slot.peek(&guard).unwrap();
            assert_eq!(Ref::strong_count(&slot.load().unwrap()), 2);
            on_thread(|| (write(&slot, &seen), drain()));
            drain();
            assert_eq!((Borrowed::to_ref(seen).id, died()), (id, vec![]));
            drop(guard);
            drain();
            assert_eq!(died(), [id]);
        }
    });
}

#[test]
fn a_peek_delays_only_the_value_that_it_saw() {
    leak_free(|| {
        let (slot, guard) = (Slot::default(), pin());
        assert!(slot.peek(&guard).is_none());
        slot.store(probe(1));
        slot.store(probe(2));
        assert_eq!(slot.peek(&guard).unwrap().id, 2);
        slot.store(probe(3));
        slot.store(None);
        assert_eq!(died(), [1, 3]);
    });
}

#[test]
fn an_unshared_slot_releases_a_peeked_value_at_once() {
    leak_free(|| {
        let _guard = pin();
        drop(peeked(probe(1)));
        assert!(Ref::is_unique(&peeked(probe(2)).into_inner().unwrap()));
        let mut slot = peeked(probe(3));
        assert!(Ref::is_unique(&slot.set(probe(4)).unwrap()));
        slot.store(None);
        assert_eq!(died(), [1, 2, 3, 4]);
    });
}

#[test]
fn compare_exchange_goes_by_identity_and_a_failure_gives_the_new_value_back() {
    leak_free(|| {
        let (held, new) = (Ref::new(1), Ref::new(2));
        let slot = Slot::new(held.clone());
        for wrong in [None, Some(&1), Some(&*Ref::new(1))] {
            let error = slot.compare_exchange(wrong, new.clone()).unwrap_err();
            assert!(error.to_string().contains("expected"));
            assert!(Ref::ptr_eq(&error.new.unwrap(), &new));
        }
        assert_eq!((Ref::strong_count(&held), Ref::strong_count(&new)), (2, 1));
        let old = slot.compare_exchange(Some(&held), Ref::borrowed(&new)).unwrap().unwrap();
        assert!(Ref::ptr_eq(&old, &held));
        assert_eq!((Ref::strong_count(&held), Ref::strong_count(&new)), (2, 2));
    });
}

#[test]
fn a_reference_into_the_value_does_not_pass_for_a_tag() {
    leak_free(|| {
        let bytes = Ref::<[u8]>::from([0; 8]);
        let slot = Slot::new(bytes.clone());
        assert!(slot.compare_and_tag((Some(&bytes), Tag::Zero), Tag::One));
        assert!(slot.compare_exchange(Some(&bytes[1..]), None).is_err());
        assert!(!slot.compare_and_tag((Some(&bytes[1..]), Tag::One), Tag::Two));
        // A reference to nothing can have the address 1.
        let unit = Slot::<()>::empty();
        assert!(unit.compare_and_tag((None, Tag::Zero), Tag::One));
        assert!(unit.compare_exchange(Some(&*Box::new(())), None).is_err());
    });
}

#[test]
fn tags_ride_on_values_and_on_nothing() {
    leak_free(|| {
        for value in [None, Some(Ref::new(5_u8))] {
            let (slot, mut old, guard) = (Slot::new(value.clone()), Tag::Zero, pin());
            for tag in [Tag::One, Tag::Two, Tag::Three] {
                assert!(!slot.compare_and_tag((value.as_deref(), tag), tag));
                assert!(slot.compare_and_tag((value.as_deref(), old), tag));
                assert!(slot.compare_exchange(value.as_deref(), None).is_err());
                let (seen, seen_tag) = slot.peek_tagged(&guard);
                assert_eq!((seen.as_deref(), seen_tag), (value.as_deref(), tag));
                assert_eq!(slot.load_tagged(), (value.clone(), tag));
                old = tag;
            }
            slot.rcu(|_| Ref::new(6));
            assert_eq!(slot.load_tagged(), (Some(Ref::new(6)), Tag::Three));
            slot.store(None);
            assert_eq!(slot.load_tagged(), (None, Tag::Zero));
        }
    });
}

#[test]
fn rcu_starts_over_after_another_write_and_survives_a_panic() {
    leak_free(|| {
        let slot = Slot::new(probe(1));
        let replaced = slot.rcu(|old| {
            let old = old.unwrap().id;
            if old == 1 {
                slot.store(probe(2));
            }
            probe(old * 10)
        });
        assert_eq!((sorted(died()), id(replaced)), (vec![1, 10], Some(2)));
        assert_eq!(thrown(|| slot.rcu(|_| -> Ref<Probe> { throw(7) })), Some(7));
        assert_eq!(Ref::into_inner(slot.take().unwrap()).unwrap().id, 20);
    });
}

#[test]
fn unsized_and_empty_values_fit() {
    static TEXT: Slot<str> = Slot::empty();
    leak_free(|| {
        for text in ["", "some text", ""] {
            TEXT.store(Ref::from(text));
            assert_eq!((&*TEXT.load().unwrap(), &*TEXT.peek(&pin()).unwrap()), (text, text));
        }
        let shown = Slot::new(new_dyn!(1_u8 => dyn Debug + Send + Sync));
        let weak = WeakSlot::new(Ref::downgrade(&shown.load().unwrap()));
        let old = shown.swap(new_dyn!(vec!["two"] => dyn Debug + Send + Sync));
        assert_eq!(format!("{old:?} {:?}", weak.upgrade()), "Some(1) Some(1)");
        assert_eq!(format!("{shown:?}"), "Slot(Some([\"two\"]))");
    });
}

#[test]
fn a_store_completes_before_the_old_value_is_destroyed() {
    static SLOT: Slot<dyn Send + Sync> = Slot::empty();
    leak_free(|| {
        let replace_again = OnDrop::new(|| SLOT.store(new_dyn!(bomb(2) => dyn Send + Sync)));
        SLOT.store(new_dyn!(replace_again => dyn Send + Sync));
        SLOT.store(new_dyn!(Probe::new(1) => dyn Send + Sync));
        assert_eq!(thrown(|| SLOT.store(new_dyn!(Probe::new(3) => dyn Send + Sync))), Some(2));
        assert_eq!(died(), [1, 2]);
        assert!(SLOT.take().is_some());
    });
}

#[test]
fn a_parked_count_never_makes_a_load_stale() {
    leak_free(|| {
        let slot = Slot::new(hot(Probe::new(0)));
        activation(|_| {
            for next in 1..5 {
                (0..3).for_each(|_| assert_eq!(id(slot.load()), Some(next - 1)));
                on_thread(|| slot.store(probe(next)));
            }
        });
        assert_eq!(sorted(died()), [0, 1, 2, 3]);
    });
}

#[test]
fn a_weak_slot_keeps_the_block_but_not_the_value() {
    leak_free(|| {
        let object = probe(1);
        let slot = WeakSlot::from(Ref::downgrade(&object));
        assert_eq!((id(slot.upgrade()), Ref::weak_count(&object)), (Some(1), 1));
        assert_eq!(slot.load().unwrap().weak_count(), 2);
        drop(object);
        assert_eq!((died(), id(slot.upgrade()), live()), (vec![1], None, 1));
        assert!(slot.load().unwrap().upgrade().is_none());
        slot.store(Weak::new());
        assert!(slot.load().is_none() && slot.take().is_none());
    });
}

#[test]
fn weak_slot_writes_move_exactly_one_count() {
    leak_free(|| {
        let objects = [probe(0), probe(1)];
        let weak = |at: usize| Ref::downgrade(&objects[at]);
        let counts = || objects.each_ref().map(Ref::weak_count);
        let mut slot = WeakSlot::default();
        assert!(slot.compare_exchange(Some(&Weak::new()), weak(0)).unwrap().is_none());
        assert!(slot.compare_exchange(None, weak(1)).unwrap_err().new.unwrap().ptr_eq(&weak(1)));
        assert_eq!(counts(), [1, 0]);
        assert!(slot.compare_exchange(Some(&weak(0)), weak(1)).unwrap().unwrap().ptr_eq(&weak(0)));
        assert_eq!(counts(), [0, 1]);
        assert!(slot.swap(weak(0)).unwrap().ptr_eq(&weak(1)));
        assert!(slot.rcu(|_| weak(1)).unwrap().ptr_eq(&weak(0)));
        assert!(slot.set(weak(0)).unwrap().ptr_eq(&weak(1)));
        assert_eq!(counts(), [1, 0]);
        assert!(slot.into_inner().unwrap().ptr_eq(&weak(0)));
        assert!(objects.iter().all(Ref::is_unique));
    });
}

#[test]
fn a_weak_slot_does_not_upgrade_a_value_that_is_being_built() {
    leak_free(|| {
        let slot = WeakSlot::empty();
        let _object = Ref::new_cyclic(|weak| {
            slot.store(weak.clone());
            assert!(slot.upgrade().is_none() && slot.load().is_some());
            Probe::new(1)
        });
        assert_eq!(id(slot.upgrade()), Some(1));
    });
}

//! Trait objects and slices made from sized values, and weak handles to them.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Mutex;

use tallyrc::{Ref, Slot, Weak, WeakSlot, new_cyclic_dyn, new_dyn};

use crate::support::*;

#[test]
fn new_dyn_unsizes_closures_and_arrays() {
    leak_free(|| {
        let captured = Probe::new(4);
        let add = new_dyn!(move |n| n + { &captured }.id => dyn Fn(u32) -> u32);
        let mut items = new_dyn!([5, 6].map(Probe::new) => [Probe]);
        Ref::get_mut(&mut items).unwrap().reverse();
        assert_eq!((add(1), died()), (5, vec![]));
        drop((add, items));
        assert_eq!(died(), [4, 6, 5]);
    });
}

#[test]
fn the_target_gives_a_closure_its_signature() {
    type Builtin = dyn Fn(&[String]) -> Result<&str, Box<dyn Debug>> + Send + Sync;
    struct Table(Vec<Ref<Builtin>>);
    fn returned() -> Ref<Builtin> {
        new_dyn!(|words| Ok(words[0].trim()) => _)
    }
    let mut table = Table(vec![returned(), new_dyn!(|_| Err(Box::new(7)) => Builtin)]);
    table.0.push(new_dyn!({ let at = 1; move |words| Ok(&words[0][at..]) } => _));
    let words = [" a ".to_string()];
    let results: Vec<_> = table.0.iter().map(|builtin| builtin(&words)).collect();
    assert_eq!(format!("{results:?}"), r#"[Ok("a"), Err(7), Ok("a ")]"#);
}

#[test]
fn any_coercion_will_do_even_none() {
    leak_free(|| {
        let locked: Ref<Mutex<dyn Debug>> = new_dyn!(Mutex::new(Some(1)) => _);
        assert_eq!(format!("{:?}", locked.lock().unwrap()), "Some(1)");
        assert_eq!(*new_dyn!([1, 2] => [u64]), [1, 2]);
        let mut same = new_dyn!(Probe::new(3) => Probe);
        Ref::get_mut(&mut same).unwrap().id += 1;
        assert_eq!(Ref::into_inner(same).unwrap().id, 4);
    });
}

#[test]
fn an_expression_that_leaves_early_allocates_nothing() {
    leak_free(|| {
        let make = |value: Option<u8>| Some(new_dyn!(value? => dyn Debug));
        assert!(make(None).is_none());
        assert_eq!(thrown(|| new_dyn!(make(Some(1)).map(|_| throw(1)) => dyn Debug)), Some(1));
    });
}

#[test]
fn an_empty_weak_handle_can_be_of_any_type() {
    fn check<T: ?Sized + Send + Sync + 'static>() {
        let weak = Weak::<T>::default();
        assert!(weak.clone().upgrade().is_none() && weak.ptr_eq(&const { Weak::new() }));
        assert_eq!((weak.strong_count(), weak.weak_count()), (0, 0));
        assert!(WeakSlot::new(weak).load().is_none());
    }
    check::<dyn Any + Send + Sync>();
    check::<Mutex<[u8]>>();
    check::<str>();

    let pointer = Weak::<[u64]>::new().into_raw();
    // SAFETY: a round trip.
    assert!(pointer.is_empty() && unsafe { Weak::from_raw(pointer) }.ptr_eq(&Weak::new()));
    assert!(panic_message(|| Weak::<dyn Debug>::new().as_ptr()).contains("no pointer"));
}

type Anything = dyn Any + Send + Sync;

#[repr(align(64))]
struct Node(Weak<Anything>, Weak<Node>, Canary);

#[test]
fn a_cyclic_trait_object_is_one_object_under_both_types() {
    leak_free(|| {
        for last in 0..4 {
            let node: Ref<Anything> = new_cyclic_dyn!(|any, own| {
                assert!(any.upgrade().is_none() && own.upgrade().is_none());
                Node(any.clone(), own.clone(), Canary::new())
            } => _);
            assert_eq!((Ref::strong_count(&node), Ref::weak_count(&node)), (1, 2));
            let Node(any, own, canary) = node.downcast_ref().unwrap();
            canary.check();
            assert!(Ref::ptr_eq(&node, &any.upgrade().unwrap()));
            let survivor: Box<dyn Any> = match last {
                0 => Box::new(any.clone()),
                1 => Box::new(own.clone()),
                2 => Box::new(Slot::new(own.upgrade().unwrap())),
                _ => Box::new(()),
            };
            drop((node, survivor));
        }
    });
}

#[test]
fn a_panic_while_building_one_leaves_dead_weak_handles() {
    leak_free(|| {
        let mut escaped = Weak::new();
        let build = |any: &Weak<Anything>, _: &Weak<Node>| {
            escaped = any.clone();
            throw(1)
        };
        assert_eq!(thrown(|| new_cyclic_dyn!(build => Anything)), Some(1));
        assert!(escaped.upgrade().is_none());
    });
}

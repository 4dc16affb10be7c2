//! A failure at each allocation in turn. With `bypass-bins` every block is one; otherwise the
//! payloads here are large, to reach the global allocator.

use std::alloc::Layout;
use std::hint::black_box;

use tallyrc::tokens::{Array, EventQueue, Port};
use tallyrc::{Activation, AllocError, Ref, Slot, drain, raw};

use crate::allocator::{failing, starved_if};
use crate::support::*;

type Large = (Canary, [u8; 9000]);

fn large() -> Large {
    (Canary::new(), [7; 9000])
}

/// Makes each fallible call once, and counts those that fail.
fn fallible_calls(text: &str) -> usize {
    let mut failures = 0;
    let mut note = |error: Option<AllocError>| {
        assert!(error.is_none_or(|error| !error.is_overflow()));
        failures += usize::from(error.is_some());
    };
    note(Ref::try_new(large()).err());
    note(Ref::try_new_scoped(large()).err());
    note(Ref::<Large>::try_new_uninit().err());
    note(Ref::<Large>::try_new_zeroed().err());
    note(Ref::<[Large]>::try_new_uninit_slice(1).err());
    note(Ref::<[Large]>::try_new_zeroed_slice(1).err());
    note(Ref::try_from_iter([large()]).err());
    note(Ref::try_from_header_and_iter(large(), [Canary::new()]).err());
    note(Ref::try_from_str(text).err());
    note(Port::new(1).try_set(large()).err());
    note(Array::<u8>::zeroed(9000).err());

    let layout = Layout::new::<Large>();
    // SAFETY: the same layout.
    let freed = raw::allocate(layout).map(|block| unsafe { raw::deallocate(block, layout) });
    failures + usize::from(freed.is_none())
}

/// Small blocks, list entries and events, which fail here only if the bins are bypassed.
fn small_calls() {
    let act = Activation::enter();
    let queue = EventQueue::try_new();
    for delay in 0..20 {
        let Ok(object) = Ref::try_new(Canary::new()) else { continue };
        if let Err(back) = act.try_track(object.clone()) {
            assert_eq!(Ref::strong_count(&back), 2);
        }
        if queue
            .as_ref()
            .is_ok_and(|queue| queue.scheduler().schedule(delay, object.clone()).is_err())
        {
            object.check();
        }
    }
}

/// Runs `work` in a new process for each allocation that it makes, so that those of first use are
/// among them. First only that allocation fails, then all from that one on.
fn at_each_allocation(work: impl Fn(), judge: impl Fn(&std::process::Output)) {
    const NO_MORE: &str = "no allocation failed";
    if let Some(argument) = child_argument() {
        let (first, lasting) = (argument / 2, argument % 2 == 1);
        if failing(first..if lasting { usize::MAX } else { first + 1 }, work).1 <= first {
            println!("{NO_MORE}");
        }
        return assert_nothing_left(&format!("after allocation {first} failed"));
    }
    for argument in 0..1000 {
        let child = run_child(argument);
        if String::from_utf8_lossy(&child.stdout).contains(NO_MORE) {
            assert_ne!(argument, 0);
            return assert_passed(&child);
        }
        judge(&child);
    }
    panic!("too many allocations");
}

#[test]
fn fallible_calls_survive_a_failure_at_each_allocation() {
    let text = "x".repeat(9000);
    at_each_allocation(|| (small_calls(), _ = fallible_calls(&text)).0, assert_passed);
}

#[test]
fn every_fallible_call_reports_its_failure() {
    leak_free(|| {
        let text = "x".repeat(9000);
        assert_eq!(
            [true, false].map(|starved| starved_if(starved, || fallible_calls(&text))),
            [12, 0]
        );
        let error = starved_if(true, || Ref::try_new([0_u8; 9000]).err()).unwrap();
        assert_eq!(error.to_string(), "no memory for a block of 9008 bytes");
    });
}

#[test]
fn infallible_calls_cope_or_abort_with_a_message_at_each_allocation() {
    let work = || {
        let object = Ref::new_cyclic(|_| large());
        Ref::make_mut(&mut object.clone());
        black_box(Ref::<[Large]>::from([large()]));
        Activation::enter().defer(|| ());
        Slot::new(object).store(None);
        crate::threads::use_everything();
        drain();
    };
    at_each_allocation(work, |child| match child.status.success() {
        true => assert_passed(child),
        false => assert_aborted(child, "memory allocation of"),
    });
}

#[test]
fn a_failed_make_mut_leaves_the_handle_as_it_was() {
    fn check<T: ?Sized + tallyrc::CloneToRef>(mut object: Ref<T>) {
        let (shared, weak, alive) = (object.clone(), Ref::downgrade(&object), canaries());
        assert!(starved_if(true, || Ref::try_make_mut(&mut object).is_err()));
        drop(shared);
        assert!(starved_if(true, || Ref::try_make_mut(&mut object).is_err()));
        assert!(Ref::ptr_eq(&object, &weak.upgrade().unwrap()));
        drop(weak);
        assert!(starved_if(true, || Ref::try_make_mut(&mut object).is_ok()));
        assert_eq!(canaries(), alive);
    }
    leak_free(|| {
        check(Ref::new(large()));
        check(Ref::<[Large]>::from([large()]));
        check(Ref::from_header_and_iter(large(), [Canary::new()]));
        check(Ref::<str>::from("x".repeat(9000)));
    });
}

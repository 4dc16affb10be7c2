//! The supplied strategies. The first six tests are the faults in Island's listing of `RC`.

mod depth;

use std::ptr::NonNull;
use std::sync::Arc;
use std::thread;

use tallyrc::raw::{Descriptor, DescriptorError};
use tallyrc::strategy::{Counted, Foreign, ForeignObject, Handle, Manual, Strategy, WeakCounted};
use tallyrc::tokens::Port;
use tallyrc::{Ref, activation, drain};

use crate::support::{Census, LARGE, OnDrop, Probe, expect_blow_up, large_blocks, with_memory_for};

/// Runs `work` on three threads that share one handle, and then checks that nothing is left.
fn race(work: impl Fn(usize, &Handle<Probe>, &Census) + Sync) {
    let census = Census::default();
    let shared = Handle::new(census.probe(7)).unwrap();
    thread::scope(|threads| {
        for role in 0..3 {
            let (work, shared, census) = (&work, &shared, &census);
            threads.spawn(move || (0..20_000).for_each(|_| work(role, shared, census)));
        }
    });
    drop(shared);
    assert_eq!(census.live(), 0);
}

#[test]
fn assign_increments_before_it_publishes() {
    // Were it the other way round, the releasing thread would take the count that `mine` owns.
    race(|role, shared, census| match role {
        0 => shared.release_shared(),
        _ => {
            let mine = Handle::new(census.probe(7)).unwrap();
            shared.assign_shared(&mine);
            assert_eq!(mine.get().unwrap().read(), 7);
        }
    });
}

#[test]
fn copy_is_safe_against_the_release_of_its_source() {
    race(|role, shared, census| match role {
        0 => shared.assign_shared(&Handle::new(census.probe(7)).unwrap()),
        _ => assert_eq!(shared.clone().get().unwrap().read(), 7),
    });
}

#[test]
fn copying_null_nulls_the_destination() {
    fn check<T: 'static, S: Strategy<T>>(mut dest: Handle<T, S>) {
        dest.clone_from(&Handle::null());
        assert!(dest.is_null() && dest.clone().is_null());
    }
    let census = Census::default();
    check::<_, Counted>(Handle::new(census.probe(1)).unwrap());
    check::<Widget, Foreign>(Handle::new(Some(census.probe(2))).unwrap());
    let mut manual = Handle::<_, Manual>::new(census.probe(3)).unwrap();
    check(manual.clone());
    assert_eq!(census.live(), 1);
    // SAFETY: the only copy is gone.
    unsafe { manual.free() };
}

#[test]
fn the_last_release_frees_the_object_itself() {
    let (census, before) = (Census::default(), large_blocks());
    let mut first: Handle<_> = Handle::new((census.probe(1), [0_u8; LARGE])).unwrap();
    let mut second = first.clone();
    first.release();
    first.release();
    assert_eq!((census.live(), large_blocks()), (1, before + 1));
    second.release();
    assert_eq!((census.live(), large_blocks()), (0, before));
}

#[test]
fn a_panicking_finalizer_does_not_skip_the_free() {
    let (census, before) = (Census::default(), large_blocks());
    let doomed = || (census.probe(Probe::PANICS_IN_DROP), [0_u8; LARGE]);
    let mut counted = Handle::<_, Counted>::new(doomed()).unwrap();
    let mut manual = Handle::<_, Manual>::new(doomed()).unwrap();
    expect_blow_up(|| counted.release());
    // SAFETY: `manual` was never copied.
    expect_blow_up(|| unsafe { manual.free() });
    assert!(counted.is_null() && manual.is_null());
    assert_eq!((census.live(), large_blocks()), (0, before));
}

#[test]
fn new_checks_size_and_failure() {
    let census = Census::default();
    let large = || (census.probe(1), [0_u8; LARGE]);
    assert!(with_memory_for(0, || Handle::<_, Counted>::new(large())).is_err());
    assert!(with_memory_for(0, || Handle::<_, Manual>::new(large())).is_err());
    assert!(Handle::<Widget, Foreign>::new(None).is_err());
    assert_eq!(census.live(), 0);

    assert!(!Handle::<(), Counted>::new(()).unwrap().is_null());
    let error = Descriptor::builder(usize::MAX - 4, 8).build().unwrap_err();
    assert_eq!(error, DescriptorError::TooLarge);
}

#[test]
fn assignment_survives_aliases_and_panics() {
    let census = Census::default();
    let mut handle: Handle<_> = Handle::new(census.probe(Probe::PANICS_IN_DROP)).unwrap();
    handle.assign_shared(&handle);
    handle.assign(&handle.clone());
    assert_eq!(census.live(), 1);

    let next = Handle::from(Ref::new(census.probe(1)));
    expect_blow_up(|| handle.assign(&next));
    drop(next);
    assert_eq!((handle.get().unwrap().read(), census.live()), (1, 1));
}

#[test]
fn a_finalizer_may_use_the_handle_that_is_releasing_it() {
    let census = Census::default();
    let shared = Arc::new(Handle::<OnDrop>::null());
    let (inner, probe) = (shared.clone(), census.probe(1));
    let finalizer = OnDrop::new(move || {
        assert!(inner.is_null());
        inner.assign_shared(&Handle::new(OnDrop::new(|| drop(probe))).unwrap());
        drain();
    });
    shared.assign_shared(&Handle::new(finalizer).unwrap());
    shared.release_shared();
    assert_eq!((shared.is_null(), census.live()), (false, 1));
    shared.release_shared();
    assert_eq!(census.live(), 0);
}

#[test]
fn a_manual_object_lives_until_freed_and_no_longer_counted() {
    let census = Census::default();
    let counted: Handle<_> = Handle::new(census.probe(1)).unwrap();
    let mut manual = counted.convert::<Manual>();
    drop((counted, manual.clone()));
    assert_eq!(manual.get().unwrap().read(), 1);

    let counted = manual.convert::<Counted>();
    // SAFETY: the only copy is gone; the second call finds a null handle.
    unsafe {
        manual.free();
        manual.free();
    }
    assert!(manual.convert::<Counted>().is_null());
    assert_eq!(counted.get().unwrap().read(), 1);
    drop(counted);
    assert_eq!(census.live(), 0);
}

#[test]
fn weak_handles_keep_the_block_but_not_the_object() {
    let (census, before) = (Census::default(), large_blocks());
    let counted = Handle::<_, Counted>::new((census.probe(1), [0_u8; LARGE])).unwrap();
    let (mut first, mut second) = (counted.convert::<WeakCounted>(), Handle::null());
    second.assign(&first.clone());
    first.release();
    assert!(first.is_null() && first.convert::<Counted>().is_null());

    let (view, upgraded) = (second.get().unwrap(), second.convert::<Counted>());
    drop((counted, upgraded));
    assert_eq!(view.0.read(), 1);
    drop(view);
    assert_eq!((census.live(), large_blocks()), (0, before + 1));
    assert!(second.is_null() && second.clone().is_null() && second.convert::<Counted>().is_null());
    second.assign(&Handle::<_, Counted>::null().convert());
    assert_eq!(large_blocks(), before);
}

#[test]
fn a_weak_handle_never_revives_what_another_thread_releases() {
    let weak = Handle::<Probe, WeakCounted>::null();
    race(|role, shared, census| match role {
        0 => shared.assign_shared(&Handle::new(census.probe(7)).unwrap()),
        1 => weak.word().store(shared.convert::<WeakCounted>().word().load()),
        _ => assert!(weak.clone().get().is_none_or(|probe| probe.read() == 7)),
    });
}

#[test]
fn a_counted_payload_sent_again_and_again_leaks_no_count() {
    let widget = Arc::new(Widget(Census::default().probe(1)));
    let (mut port, mut events) = (Port::new(2), Vec::new());
    for round in 0..9 {
        // SAFETY: `widget` is alive.
        port.set(unsafe { Handle::<_, Foreign>::retain(Arc::as_ptr(&widget).cast_mut()) });
        activation(|tag| assert!(port.writable(tag).is_some()));
        port.end_tag();
        port.resend();
        assert_eq!(Arc::strong_count(&widget), 2 + events.len());
        events.extend(port.token().filter(|_| round % 3 == 0).cloned());
    }
    drop((port, events));
    assert_eq!(Arc::strong_count(&widget), 1);
}

/// An object of another runtime, played by `Arc`.
struct Widget(Probe);

// SAFETY: `Arc` keeps a widget in place while it is counted, and is thread-safe.
unsafe impl ForeignObject for Widget {
    type Args = Option<Probe>;
    type Error = ();

    fn create(probe: Option<Probe>) -> Result<NonNull<Self>, ()> {
        NonNull::new(Arc::into_raw(Arc::new(Self(probe.ok_or(())?))).cast_mut()).ok_or(())
    }

    unsafe fn add_ref(object: NonNull<Self>) {
        // SAFETY: the caller's promise.
        unsafe { Arc::increment_strong_count(object.as_ptr()) }
    }

    unsafe fn release(object: NonNull<Self>) {
        // SAFETY: the caller's promise.
        unsafe { Arc::decrement_strong_count(object.as_ptr()) }
    }
}

#[test]
fn each_foreign_handle_owns_exactly_one_foreign_reference() {
    let census = Census::default();
    let widget = Arc::new(Widget(census.probe(1)));
    // SAFETY: `widget` is alive.
    let mut first = unsafe { Handle::<_, Foreign>::retain(Arc::as_ptr(&widget).cast_mut()) };
    let second = first.clone();
    first.assign(&second);
    assert_eq!(Arc::strong_count(&widget), 3);

    // SAFETY: `into_raw` gave up a reference.
    let second = unsafe { Handle::<_, Foreign>::adopt(second.into_raw()) };
    assert_eq!(second.as_ptr(), first.as_ptr());
    let reader = thread::spawn(move || second.get().unwrap().0.read());
    assert_eq!(reader.join().unwrap(), 1);
    first.release();
    assert!(first.as_ptr().is_null());
    drop(first);
    assert_eq!(Arc::strong_count(&widget), 1);
}

#[test]
fn handles_are_one_word() {
    let sizes = [
        size_of::<Handle<String>>(),
        size_of::<Handle<String, Manual>>(),
        size_of::<Handle<String, WeakCounted>>(),
        size_of::<Handle<Widget, Foreign>>(),
    ];
    assert_eq!(sizes, [size_of::<usize>(); 4]);
}

//! Panics, re-entry and failed allocations, at each place in turn.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use tallyrc::Ref;
use tallyrc::fields::{DataManager, FieldRef};

use crate::language::{Mock, Sabotage, new_words};
use crate::*;

/// Reaches every callback but `init` and `cleanup`.
fn exercise(mock: &Mock, runtime: &Runtime, language: LanguageId) -> Result<(), Error> {
    let mock = mock.clone();
    let entity = runtime.register_box("all", language, "{} -> {a, b, c, d}", move |cx, _| {
        let array = cx.clone_field(new_words(cx, &[1, 2])?)?.into();
        let cell = cx.clone_field(mock.wrap(cx, 3)?)?;
        cx.access(cell)?;
        cx.out(&[array, cell.into(), array, cell.into()])
    })?;
    entity.run(Record::new(), |record| {
        let mut message = Vec::new();
        runtime.serialize(&record, &mut message).inspect_err(|_| assert!(message.is_empty()))?;
        runtime.deserialize(&message).map(drop)
    })
}

#[test]
fn each_callback_may_panic_or_fail_and_nothing_leaks() {
    let (mock, runtime, language) = Mock::start();
    exercise(&mock, &runtime, language).unwrap();
    drop(runtime);
    let calls = mock.state().calls.clone();
    assert_eq!(calls.iter().collect::<BTreeSet<_>>().len(), 13);

    for (at, &call) in (1..).zip(&calls).skip(1) {
        for sabotage in [Sabotage::Panic, Sabotage::Fail] {
            let (mock, runtime, language) = Mock::start();
            mock.state().sabotage = Some((at, sabotage));
            let expected = match (call, sabotage) {
                ("free" | "decref" | "testref" | "cleanup", _)
                | ("incref" | "getsize", Sabotage::Fail) => Ok(()),
                (_, Sabotage::Panic) => Err(Error::ManagerPanicked),
                ("alloc" | "copy", _) => Err(Error::OutOfMemory),
                _ => Err(Error::ManagerFailed(7)),
            };
            assert_eq!(exercise(&mock, &runtime, language), expected, "{call} at {at}");
            assert_eq!((mock.objects(), live(&runtime)), (0, 0), "{call} at {at}");
            drop(runtime);
            let state = mock.state();
            assert_eq!(state.calls.last(), Some(&"cleanup"));
            assert_eq!(
                state.log.concat().contains("manager panicked: sabotage"),
                sabotage == Sabotage::Panic
            );
        }
    }
}

#[test]
fn a_failed_clone_leaves_its_source() {
    let (mock, runtime, language) = Mock::start();
    let test = |cx: &Context<'_>| {
        let source = new_words(cx, &[4])?;
        mock.state().sabotage = Some((3, Sabotage::Fail));
        assert_eq!(cx.clone_field(source), Err(Error::OutOfMemory));
        Ok(language::words(&cx.take(source)?))
    };
    assert_eq!(runtime.with_context(language, test), Ok(vec![4]));
}

#[test]
fn a_manager_may_panic_while_its_box_unwinds() {
    let (mock, runtime, language) = Mock::start();
    let inner = mock.clone();
    let entity = runtime.register_box("doomed", language, "{} -> {}", move |cx, _| {
        let _held = (cx.take(inner.wrap(cx, 1)?)?, new_words(cx, &[1])?, new_words(cx, &[2])?);
        inner.state().hook = Some(Arc::new(|_| throw("again")));
        throw("first")
    });
    assert_eq!(entity.unwrap().run(Record::new(), discard), Err(Error::BoxPanicked));
    assert_eq!((mock.objects(), live(&runtime)), (0, 0));
}

#[test]
fn each_callback_may_run_boxes_of_its_own() {
    thread_local!(static INSIDE: Cell<bool> = const { Cell::new(false) });
    let (mock, runtime, language) = Mock::start();
    let (inner_mock, inner_runtime) = (mock.clone(), runtime.clone());
    let reentered = Arc::new(Mutex::new(BTreeSet::new()));
    let seen = reentered.clone();
    mock.state().hook = Some(Arc::new(move |call| {
        if !INSIDE.replace(true) {
            exercise(&inner_mock, &inner_runtime, language).unwrap();
            seen.lock().unwrap().insert(call);
            INSIDE.set(false);
        }
    }));
    assert_eq!(exercise(&mock, &runtime, language), Ok(()));
    mock.state().hook = None;
    assert_eq!((reentered.lock().unwrap().len(), mock.objects(), live(&runtime)), (11, 0, 0));
    assert!(mock.state().log.is_empty());
}

#[test]
fn a_manager_may_release_the_reference_that_it_is_called_for() {
    let (mock, runtime, language) = Mock::start();
    let test = |cx: &Context<'_>| {
        let kept = cx.copyref(new_words(cx, &[6])?)?;
        mock.state().hook =
            Some(Arc::new(move |call| assert_eq!(kept.release().is_ok(), call == "copy")));
        let copy = cx.take(cx.clone_field(kept)?)?;
        assert_eq!((language::words(&copy), mock.objects()), (vec![6], 1));
        Ok(())
    };
    runtime.with_context(language, test).unwrap();
    assert!(mock.state().log.is_empty());
}

/// With the `bypass-bins` feature this reaches every allocation; otherwise the large ones.
#[test]
fn each_allocation_may_fail_and_nothing_leaks() {
    let mut builder = Runtime::builder();
    let rust = builder.register_language("rust", ()).unwrap();
    builder.register_ref_type::<u8>(rust, TypeId(4), "byte").unwrap();
    let (runtime, value, mut errors) = (builder.start(), Ref::new(1_u8), 0);

    for failing in 0.. {
        let boxed = value.clone();
        let entity =
            runtime.register_box("hungry", rust, "{x} -> {a, b, <c>, d}", move |cx, args| {
                cx.clone_field(cx.wrap_ref(TypeId(4), boxed.clone())?)?;
                let large = cx.clone_field(cx.new_field(20_000, BYTES)?)?.into();
                cx.out(&[large, large, 1.into(), args[0]])
            });
        let (entity, input) = (entity.unwrap(), record(text(&runtime, "x")));
        let sink = |record| {
            let mut message = Vec::new();
            runtime.serialize(&record, &mut message)?;
            FieldRef::keep(runtime.deserialize(&message)?[0].field()?.clone())?.release()
        };
        // A new thread, so that its registration is among the allocations.
        let run = || allocator::watch(Some(failing), || entity.run(input, sink));
        let (outcome, calls) = std::thread::scope(|scope| scope.spawn(run).join().unwrap());
        drop(entity);
        assert!(matches!(outcome, Ok(()) | Err(Error::OutOfMemory)), "{failing}: {outcome:?}");
        assert_eq!((live(&runtime), Ref::strong_count(&value)), (0, 1), "{failing}");
        errors += usize::from(outcome.is_err());
        if calls <= failing {
            break;
        }
    }
    assert!(errors >= 5, "{errors}");
}

#[test]
fn a_long_chain_of_fields_is_freed_on_a_small_stack() {
    let mut builder = Runtime::builder();
    let rust = builder.register_language("rust", ()).unwrap();
    builder.register_ref_type::<Field>(rust, TypeId(4), "link").unwrap();
    let runtime = builder.start();
    let link = |cx: &Context<'_>, next| cx.take(cx.wrap_ref(TypeId(4), Ref::new(next))?);
    let chain = runtime.with_context(rust, |cx| {
        (0..50_000).try_fold(text(&runtime, "end"), |next, _| link(cx, next))
    });
    assert_eq!(live(&runtime), 50_001);
    let small = std::thread::Builder::new().stack_size(64 << 10);
    small.spawn(move || drop(chain)).unwrap().join().unwrap();
    assert_eq!(live(&runtime), 0);
}

#[test]
fn a_field_that_panics_when_dropped_spares_no_neighbour() {
    struct Brittle;
    // SAFETY: the default `deserialize` produces no object.
    unsafe impl DataManager for Brittle {}
    impl Drop for Brittle {
        fn drop(&mut self) {
            throw("brittle")
        }
    }
    // The last field of its runtime, so it takes the manager with it.
    let last_field = || {
        let mut builder = Runtime::builder();
        let language = builder.register_language("brittle", Brittle).unwrap();
        builder.register_ref_type::<u8>(language, TypeId(4), "byte").unwrap();
        let wrap = |cx: &Context<'_>| cx.take(cx.wrap_ref(TypeId(4), Ref::new(1_u8))?);
        builder.start().with_context(language, wrap).unwrap()
    };

    let runtime = Runtime::new();
    let idle = test_box(&runtime, "{a, b, c} -> {}", |_, _| Ok(()));
    let endings: [&dyn Fn(Record); 3] =
        [&drop, &|record| idle.run(record, discard).unwrap(), &|record| {
            idle.run_with(&Plain, record, discard).unwrap()
        }];
    for end in endings {
        let fields = [text(&runtime, "before"), last_field(), text(&runtime, "after")];
        let record = Record::from(fields.map(Value::from));
        let payload = catch_unwind(AssertUnwindSafe(|| end(record))).unwrap_err();
        assert_eq!((payload.downcast_ref(), live(&runtime)), (Some(&"brittle"), 0));
    }
}

//! Every call that fails is logged, once, with its cause.

use std::ptr::NonNull;

use tallyrc::fields::{Dispatcher, EmaManager, FieldRef, Object};

use crate::language::{CELL, Mock, Sabotage, WORDS, new_words};
use crate::*;

#[test]
fn each_failed_call_logs_one_line() {
    let (mock, runtime, language) = Mock::start();
    let inner = mock.clone();
    let entity = runtime.register_box("test", language, "{x} -> {x}", move |cx, args| {
        let logs = |error: Option<Error>, line: &str| {
            let log = std::mem::take(&mut inner.state().log);
            assert_eq!(log, [format!("{line}: {}", error.unwrap())]);
        };
        let (x, bad) = (args[0].field()?, FieldRef::NULL);
        logs(cx.access(bad).err(), "40 test: access");
        logs(cx.getmd(bad).err(), "40 test: getmd");
        logs(cx.release(bad).err(), "40 test: release");
        logs(cx.copyref(bad).err(), "40 test: copyref");
        logs(cx.clone_field(bad).err(), "40 test: clone");
        logs(cx.resize(bad, 0).err(), "40 test: resize");
        logs(cx.read(bad).err(), "40 test: read");
        logs(cx.write(bad).err(), "40 test: write");
        logs(cx.share(bad).err(), "40 test: share");
        logs(cx.take(bad).err(), "40 test: take");
        logs(cx.out(&[bad.into()]).err(), "40 test: out");
        logs(cx.out(&[]).err(), "40 test: out");
        logs(cx.out_variant(1, args).err(), "40 test: out");
        logs(cx.new_bytes(b"", TypeId(99)).err(), "40 test: new");
        logs(cx.new_field(usize::MAX, BYTES).err(), "40 test: new of the type BYTES_UNALIGNED");
        // SAFETY: not an LMA type.
        logs(unsafe { cx.wrap(TypeId(99), NonNull::dangling()) }.err(), "40 test: wrap");

        let view = cx.read(x)?;
        logs(cx.release(x).err(), "40 test: release of the type BYTES_UNALIGNED");
        drop(view);
        let _other = cx.share(x)?;
        logs(cx.write(x).err(), "30 test: write of the type BYTES_UNALIGNED");
        logs(cx.out(args).err(), "30 test: out");

        let fail_next = || {
            let mut state = inner.state();
            state.sabotage = Some((state.calls.len() + 1, Sabotage::Fail));
        };
        for (field, name) in [(new_words(cx, &[1])?, "words"), (inner.wrap(cx, 1)?, "cell")] {
            fail_next();
            logs(cx.clone_field(field).err(), &format!("40 test: clone of the type {name}"));
        }
        fail_next();
        logs(cx.new_field(1, WORDS).err(), "40 test: new of the type words");
        Ok(())
    });
    let (entity, refuse) = (entity.unwrap(), |_| Err(Error::OutputRefused(1)));
    assert_eq!(entity.run(record(text(&runtime, "x")), refuse), Ok(()));
    assert_eq!(entity.run_with(&Plain, record(text(&runtime, "x")), refuse), Ok(()));
    assert!(mock.state().log.is_empty());
}

#[test]
fn what_an_override_refuses_is_logged_and_what_it_recovers_from_is_not() {
    struct Fussy;
    // SAFETY: each call is refused, or is the standard one.
    unsafe impl Dispatcher for Fussy {
        fn new_field(&self, cx: &Context<'_>, size: usize, ty: TypeId) -> Result<FieldRef, Error> {
            assert!(cx.new_field(size, CELL).is_err());
            if size > 1 { Err(Error::TooLarge) } else { cx.new_field(size, ty) }
        }
    }
    let (mock, runtime, _) = Mock::start();
    let entity = test_box(&runtime, "{} -> {}", |cx, _| {
        cx.new_bytes(b"a", BYTES).and(cx.new_bytes(b"ab", BYTES)).map(drop)
    });
    assert_eq!(entity.run_with(&Fussy, Record::new(), discard), Err(Error::TooLarge));
    assert_eq!(
        mock.state().log,
        ["40 test: new of the type BYTES_UNALIGNED: the size is too large"]
    );
}

#[test]
fn a_type_with_no_copy_says_so() {
    struct Handles;
    // SAFETY: the objects take no memory.
    unsafe impl EmaManager for Handles {
        fn alloc(&self, _: TypeId, size: usize) -> Option<Object> {
            (size == 0).then_some(Object { data: NonNull::dangling(), size })
        }
        unsafe fn free(&self, _: TypeId, _: Object) {}
        fn can_copy(&self) -> bool {
            false
        }
        unsafe fn copy(&self, _: TypeId, _: Object) -> Option<NonNull<u8>> {
            unreachable!()
        }
    }
    let mock = Mock::default();
    let (mut builder, language) = mock.builder();
    builder.register_ema_type(language, TypeId(4), "handle", Handles).unwrap();
    let cloned =
        builder.start().with_context(language, |cx| cx.clone_field(cx.new_field(0, TypeId(4))?));
    assert_eq!(cloned, Err(Error::NotCopyable(TypeId(4))));
    assert_eq!(mock.state().log, ["40 host: clone of the type handle: type 4 has no `copy`"]);
}

//! The type database, and what managers are told.

use tallyrc::Ref;
use tallyrc::fields::Storage;

use crate::language::{CELL, Mock, Sabotage, WORDS, new_words, words};
use crate::*;

#[test]
fn an_ema_type_is_allocated_resized_copied_and_freed() {
    let (mock, runtime, language) = Mock::start();
    let test = |cx: &Context<'_>| {
        let field = new_words(cx, &[1, 2, 3])?;
        let metadata = cx.getmd(field)?;
        assert_eq!((metadata.size, metadata.realsize, metadata.storage), (3, 8, Storage::Ema));
        assert_eq!((metadata.type_id, metadata.language), (WORDS, language));
        assert_eq!(cx.resize(field, 9), Err(Error::TooLarge));
        assert_eq!(cx.new_field(usize::MAX / 4, WORDS), Err(Error::TooLarge));
        cx.resize(field, 5)?;
        assert_eq!(words(&cx.share(cx.clone_field(field)?)?), [1, 2, 3, 0, 0]);
        Ok(())
    };
    runtime.with_context(language, test).unwrap();
    assert_eq!(mock.objects(), 0);
    assert_eq!(mock.state().calls, ["init", "alloc", "copy", "free", "free"]);
}

#[test]
fn each_reference_to_an_lma_field_owns_one_count() {
    let (mock, runtime, language) = Mock::start();
    let test = |cx: &Context<'_>| {
        let field = mock.wrap(cx, 5)?;
        let data = cx.access(field)?.data;
        let state = || (mock.count(data), cx.access(field).unwrap().writable);
        cx.copyref(field)?;
        assert_eq!(state(), (1, true));
        let (second, third) = (cx.copyref(field)?, cx.share(field)?);
        assert_eq!(state(), (3, false));
        cx.release(second)?;
        assert_eq!(third.into_data().ok(), Some(data));
        assert_eq!(state(), (2, false), "the language's own count makes it read-only");
        mock.change_count(data, -1);
        assert_eq!(state(), (1, true));

        let copy = cx.take(cx.clone_field(field)?)?;
        assert!(copy.data() != data && words(&copy) == [5]);
        assert_eq!((copy.metadata().size, copy.metadata().realsize), (4, 4));
        cx.release(field)
    };
    runtime.with_context(language, test).unwrap();
    assert_eq!((mock.objects(), live(&runtime)), (0, 0));
}

#[test]
fn the_wrong_call_for_a_type_fails_and_logs_its_name() {
    let (mock, runtime, language) = Mock::start();
    let data = mock.new_cell(1);
    let test = |cx: &Context<'_>| {
        assert_eq!(cx.new_field(1, CELL), Err(Error::WrongApi(CELL)));
        assert_eq!(cx.resize(mock.wrap(cx, 1)?, 0), Err(Error::WrongApi(CELL)));
        for ty in [WORDS, BYTES] {
            // SAFETY: not an LMA type.
            assert_eq!(unsafe { cx.wrap(ty, data) }, Err(Error::WrongApi(ty)));
        }
        assert_eq!(cx.wrap_ref(CELL, Ref::new(1_u32)), Err(Error::WrongApi(CELL)));
        assert_eq!(cx.new_bytes(b"", WORDS), Err(Error::WrongApi(WORDS)));
        assert_eq!(cx.new_field(1, TypeId(99)), Err(Error::UnknownType(TypeId(99))));
        assert_eq!(cx.read(cx.new_field(1, WORDS)?).err(), Some(Error::WrongApi(WORDS)));
        Ok(())
    };
    runtime.with_context(language, test).unwrap();
    assert_eq!(
        (mock.count(data), mock.objects()),
        (1, 1),
        "a failed wrap leaves the count with its caller"
    );
    let wrong = [
        ("new", "cell"),
        ("resize", "cell"),
        ("wrap", "words"),
        ("wrap", "BYTES_UNALIGNED"),
        ("wrap", "cell"),
        ("new", "words"),
    ];
    let mut expected =
        wrong.map(|(call, ty)| format!("40 host: {call} does not apply to the type {ty}")).to_vec();
    expected.push("40 host: new: type 99 is not registered".to_owned());
    expected.push("40 host: read does not apply to the type words".to_owned());
    assert_eq!(mock.state().log, expected);
}

#[test]
fn type_ids_are_per_language_and_the_byte_types_are_reserved() {
    let mock = Mock::default();
    let (mut builder, first) = mock.builder();
    let second = builder.register_language("second", ()).unwrap();
    for name in ["", "second", &"n".repeat(256)] {
        assert_eq!(builder.register_language(name, ()), Err(Error::BadLanguageName));
    }
    let mut register = |language, id| builder.register_ref_type::<String>(language, id, "string");
    assert_eq!(register(second, WORDS), Ok(()));
    assert_eq!(register(first, WORDS), Err(Error::TypeIdTaken(WORDS)));
    assert_eq!(register(second, TypeId(3)), Err(Error::TypeIdTaken(TypeId(3))));
    assert_eq!(
        [register(COMMON, WORDS), register(LanguageId(9), WORDS)],
        [Err(Error::UnknownLanguage); 2]
    );
    let runtime = builder.start();

    let new = |language| runtime.with_context(language, |cx| cx.take(cx.new_field(1, WORDS)?));
    assert_eq!(new(COMMON).err(), Some(Error::UnknownType(WORDS)));
    assert_eq!(new(second).err(), Some(Error::WrongApi(WORDS)));
    assert_eq!(new(LanguageId(9)).err(), Some(Error::UnknownLanguage));

    // Any box can copy a field, but only in the field's own runtime.
    let copy_in = |runtime: &Runtime| {
        runtime.with_context(COMMON, |cx| cx.clone_field(cx.adopt(new(first)?)?).map(drop))
    };
    assert_eq!(
        (copy_in(&runtime), copy_in(&Runtime::new())),
        (Ok(()), Err(Error::UnknownType(WORDS)))
    );
    assert_eq!(mock.objects(), 0);
}

#[test]
fn a_box_never_sees_a_type_id_that_it_could_mistake() {
    let start = || {
        let mut builder = Runtime::builder();
        let languages = ["a", "b", "c"].map(|name| builder.register_language(name, ()).unwrap());
        let ids: [&[u32]; 3] = [&[4], &[4, 5], &[u32::MAX]];
        for (language, ids) in languages.into_iter().zip(ids) {
            for &id in ids {
                builder.register_ref_type::<u8>(language, TypeId(id), "byte").unwrap();
            }
        }
        (builder.start(), languages)
    };
    let ((runtime, [a, b, c]), (other, _)) = (start(), start());
    let seen = |viewer, maker: &Runtime, id| {
        let field = maker.with_context(b, |cx| cx.take(cx.wrap_ref(TypeId(id), Ref::new(0_u8))?));
        let look = |cx: &Context<'_>| {
            let reference = cx.adopt(field?)?;
            assert_eq!(cx.share(reference)?.type_id(), TypeId(id));
            cx.getmd(reference).map(|metadata| (metadata.language, metadata.type_id))
        };
        runtime.with_context(viewer, look).unwrap()
    };
    assert_eq!(seen(b, &runtime, 4), (b, TypeId(4)));
    for viewer in [a, COMMON] {
        assert_eq!(seen(viewer, &runtime, 4), (b, TypeId::FOREIGN));
        assert_eq!(seen(viewer, &runtime, 5), (b, TypeId(5)), "no other language has it");
    }
    assert_eq!(seen(c, &runtime, 4), (b, TypeId(u32::MAX - 1)));
    assert_eq!(seen(b, &other, 5), (LanguageId::FOREIGN, TypeId::FOREIGN));
}

#[test]
fn rust_values_travel_as_fields() {
    let mut builder = Runtime::builder();
    let rust = builder.register_language("rust", ()).unwrap();
    builder.register_ref_type::<String>(rust, TypeId(4), "string").unwrap();
    let value = Ref::new("abc".to_owned());
    let test = |cx: &Context<'_>| {
        assert_eq!(cx.wrap_ref(TypeId(4), Ref::new(0_u8)), Err(Error::WrongApi(TypeId(4))));
        let field = cx.wrap_ref(TypeId(4), value.clone())?;
        assert!(!cx.access(field)?.writable);
        let shared = cx.share(field)?;
        assert_eq!(Ref::strong_count(&value), 3);
        let copy = cx.take(cx.clone_field(field)?)?;
        assert!(copy.is_writable() && shared.downcast_ref::<u8>().is_err());
        Ok(copy)
    };
    let copy = builder.start().with_context(rust, test).unwrap();
    assert_eq!((copy.downcast_ref(), Ref::strong_count(&value)), (Ok(&*value), 1));
}

#[test]
fn a_rust_value_is_writable_only_while_nothing_else_can_reach_it() {
    let mut builder = Runtime::builder();
    let rust = builder.register_language("rust", ()).unwrap();
    builder.register_ref_type::<u8>(rust, TypeId(4), "byte").unwrap();
    let value = Ref::new(1_u8);
    let weak = Ref::downgrade(&value);
    let mut field =
        builder.start().with_context(rust, |cx| cx.take(cx.wrap_ref(TypeId(4), value)?)).unwrap();
    assert_eq!(field.downcast_mut::<u8>(), Err(Error::ReadOnly));
    drop(weak);
    assert_eq!(field.clone().downcast_mut::<u8>(), Err(Error::ReadOnly));
    assert_eq!(field.downcast_mut::<i8>(), Err(Error::WrongApi(TypeId(4))));
    *field.downcast_mut::<u8>().unwrap() += 1;
    assert_eq!(field.downcast_ref(), Ok(&2_u8));
}

#[test]
fn cleanup_waits_for_the_last_box_and_managed_field() {
    let (mock, runtime, language) = Mock::start();
    let maker = runtime
        .register_box("maker", language, "{} -> {x}", |cx, _| {
            cx.out(&[new_words(cx, &[1])?.into()])
        })
        .unwrap();
    let orphan = text(&runtime, "outlives everything");
    drop(runtime);
    let made = outputs(&maker, Record::new());
    drop(maker);
    assert_eq!(mock.state().calls, ["init", "alloc"]);
    drop(made);
    assert_eq!(mock.state().calls, ["init", "alloc", "free", "cleanup"]);
    drop(Runtime::new());
    assert_eq!(orphan.bytes().unwrap(), b"outlives everything");
}

#[test]
fn a_failed_init_disables_only_its_language() {
    let (_, working, language) = Mock::start();
    let mut message = Vec::new();
    working
        .with_context(language, |cx| {
            working.serialize_field(&cx.take(new_words(cx, &[1])?)?, &mut message)
        })
        .unwrap();

    for (sabotage, error) in
        [(Sabotage::Fail, Error::InitFailed(7)), (Sabotage::Panic, Error::ManagerPanicked)]
    {
        let mock = Mock::default();
        mock.state().sabotage = Some((1, sabotage));
        let (mut builder, broken) = mock.builder();
        let other = builder.register_language("other", ()).unwrap();
        let runtime = builder.start();
        assert_eq!(
            (runtime.language_status(broken), runtime.language_status(other)),
            (Err(error), Ok(()))
        );
        assert_eq!(runtime.register_box("b", broken, "{} -> {}", |_, _| Ok(())).err(), Some(error));
        assert_eq!(runtime.with_context(broken, |_| Ok(())), Err(error));
        assert_eq!(runtime.deserialize_field(&message).err(), Some(error));
        drop(runtime);
        assert_eq!(mock.state().calls, ["init"]);
        assert_eq!(mock.state().log.last(), Some(&format!("40 mock: {error}")));
    }
}

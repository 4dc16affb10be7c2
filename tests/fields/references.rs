//! Stale, forged and borrowed references, and the byte types.

use tallyrc::fields::FieldRef;

use crate::*;

fn assert_invalid(cx: &Context<'_>, reference: FieldRef) {
    let errors = [
        cx.access(reference).err(),
        cx.getmd(reference).err(),
        cx.read(reference).err(),
        cx.write(reference).err(),
        cx.resize(reference, 0).err(),
        cx.copyref(reference).err(),
        cx.clone_field(reference).err(),
        cx.share(reference).err(),
        cx.take(reference).err(),
        cx.release(reference).err(),
        reference.share().err(),
        reference.take().err(),
        reference.release().err(),
    ];
    assert_eq!(errors, [Some(Error::InvalidRef); 13], "{reference:?}");
}

fn in_context(test: impl FnOnce(&Runtime, &Context<'_>) -> Result<(), Error>) {
    let runtime = Runtime::new();
    runtime.with_context(COMMON, |cx| test(&runtime, cx)).unwrap();
    assert_eq!(live(&runtime), 0);
}

#[test]
fn forged_references_are_invalid() {
    in_context(|_, cx| {
        let real = cx.new_bytes(b"x", BYTES)?;
        let mut random = fastrand::Rng::with_seed(1);
        // Other tests' kept references are valid here, so no forgery has a plausible generation
        // together with a plausible index.
        let flipped = (20..64).map(|bit| real.to_bits() ^ 1 << bit);
        for bits in (0..2000)
            .chain([u64::MAX, u32::MAX.into()])
            .chain(flipped)
            .chain((0..2000).map(|_| random.u64(..)))
        {
            assert_invalid(cx, FieldRef::from_bits(bits));
        }
        assert_eq!(*cx.read(real)?, *b"x");
        Ok(())
    });
}

#[test]
fn a_stale_reference_does_not_name_its_entrys_next_field() {
    in_context(|_, cx| {
        for keep in [false, true] {
            let make = || {
                cx.new_field(1, BYTES).and_then(|new| if keep { cx.copyref(new) } else { Ok(new) })
            };
            let stale = make()?;
            cx.release(stale)?;
            assert_invalid(cx, stale);
            let next = make()?;
            assert_eq!(next.to_bits() as u32, stale.to_bits() as u32, "the entry is reused");
            assert_invalid(cx, stale);
            cx.release(next)?;
        }
        Ok(())
    });
}

#[test]
fn a_floating_reference_is_valid_only_in_its_own_activation() {
    in_context(|runtime, outer| {
        let floating = outer.new_field(1, BYTES)?;
        let check_elsewhere = |reference| {
            runtime.with_context(COMMON, |cx| {
                assert_invalid(cx, reference);
                Ok(())
            })
        };
        let check = || check_elsewhere(floating);
        check()?;
        std::thread::scope(|scope| scope.spawn(check).join().unwrap())?;

        let (ended, made_inside) = runtime
            .with_context(COMMON, |cx| Ok((cx.new_field(1, BYTES)?, outer.new_field(1, BYTES)?)))?;
        assert_invalid(outer, ended);
        check_elsewhere(ended)?;
        outer.release(made_inside).and(outer.release(floating))
    });
}

#[test]
fn an_inputs_name_is_invalid_in_nested_and_later_runs() {
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{x, <name>} -> {<name>}", |cx, args| {
        assert_invalid(cx, FieldRef::from_bits(args[1].tag()? as u64));
        let own = args[0].field()?.to_bits();
        (1..8).for_each(|step| assert_invalid(cx, FieldRef::from_bits(own + step)));
        cx.out(&[(own as i64).into()])
    });
    let input = |name: i64| Record::from([text(&runtime, "x").into(), name.into()]);
    let name = |from| outputs(&entity, input(from))[0][0].tag().unwrap();
    entity.run(input(0), |outer| entity.run(input(outer[0].tag()?), discard)).unwrap();
    name(name(0));
    let elsewhere = || std::thread::scope(|scope| scope.spawn(|| name(0)).join().unwrap());
    assert_ne!(elsewhere(), elsewhere());
    assert_eq!(live(&runtime), 0);
}

#[test]
fn a_kept_reference_outlives_its_activation_and_thread() {
    let runtime = Runtime::new();
    let make = || runtime.with_context(COMMON, |cx| cx.copyref(cx.new_bytes(b"state", BYTES)?));
    let kept = std::thread::scope(|scope| scope.spawn(make).join().unwrap()).unwrap();
    let test = |cx: &Context<'_>| {
        assert!(cx.access(kept)?.writable);
        let second = cx.copyref(kept)?;
        assert!(second != kept && !cx.access(kept)?.writable);
        cx.release(kept)?;
        assert_invalid(cx, kept);
        cx.write(second)?[0] = b'S';
        second.take()
    };
    assert_eq!(runtime.with_context(COMMON, test).unwrap().bytes().unwrap(), b"State");
    assert_eq!(live(&runtime), 0);
}

#[test]
fn views_bar_whatever_would_invalidate_them() {
    const BUSY: Option<Error> = Some(Error::Busy);
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{x} -> {x}", |cx, args| {
        let x = args[0].field()?;
        let changes = || {
            [
                cx.write(x).err(),
                cx.resize(x, 0).err(),
                cx.clone_field(x).err(),
                cx.release(x).err(),
                cx.out(args).err(),
            ]
        };
        let views = (cx.read(x)?, cx.read(x)?);
        assert_eq!(changes(), [BUSY; 5]);
        drop(views);

        let mut view = cx.write(x)?;
        assert_eq!(changes(), [BUSY; 5]);
        assert_eq!([cx.read(x).err(), cx.share(x).err(), cx.access(x).err()], [BUSY; 3]);
        assert_eq!(cx.copyref(x).err(), BUSY);
        view[0] = b'y';
        drop(view);

        let kept = cx.copyref(x)?;
        let mut view = cx.write(x)?;
        assert_eq!([cx.copyref(x).err(), cx.out(args).err(), kept.take().err()], [BUSY; 3]);
        cx.release(x)?;
        view[0] = b'z';
        assert_invalid(cx, kept);
        assert_invalid(cx, x);
        Ok(())
    });
    assert!(outputs(&entity, record(text(&runtime, "x"))).is_empty());
    entity.run_with(&Plain, record(text(&runtime, "x")), discard).unwrap();
    assert_eq!(live(&runtime), 0);
}

#[test]
fn a_view_keeps_a_released_field_alive() {
    in_context(|runtime, cx| {
        for end in [FieldRef::release, |kept: FieldRef| kept.take().map(drop)] {
            let kept = FieldRef::keep(text(runtime, "abc"))?;
            let view = cx.read(kept)?;
            std::thread::spawn(move || end(kept)).join().unwrap()?;
            assert_invalid(cx, kept);
            assert_eq!((&*view, live(runtime)), (&b"abc"[..], 1));
            drop(view);
            assert_eq!(live(runtime), 0);
        }
        Ok(())
    });
}

#[test]
fn an_activation_can_hold_many_references() {
    in_context(|runtime, cx| {
        let fields: Vec<_> =
            (0..5000_u32).map(|n| cx.new_bytes(&n.to_le_bytes(), BYTES).unwrap()).collect();
        for (n, &field) in (0_u32..).zip(&fields).step_by(2) {
            assert_eq!(cx.take(field)?.bytes()?, n.to_le_bytes());
        }
        assert_eq!(live(runtime), 2500);
        Ok(())
    });
}

#[test]
fn byte_fields_are_aligned_and_zeroed_up_to_their_real_size() {
    in_context(|_, cx| {
        for (ty, alignment) in (0..).map(TypeId).zip([1, 16, 128, 4096]) {
            for size in [0, 1, 15, 16, 17, 100, 4096, 9000, 1, 17, 100] {
                let field = cx.clone_field(cx.new_field(size, ty)?)?;
                let metadata = cx.getmd(field)?;
                assert_eq!(
                    (metadata.size, metadata.type_id, metadata.language),
                    (size, ty, COMMON)
                );
                assert_eq!(cx.access(field)?.data.addr().get() % alignment, 0);
                assert_eq!(cx.resize(field, metadata.realsize + 1), Err(Error::TooLarge));
                cx.resize(field, metadata.realsize)?;
                assert_eq!(*cx.read(field)?, *vec![0; metadata.realsize]);
                cx.write(field)?.fill(0xff);
                cx.release(field)?;
            }
        }
        Ok(())
    });
}

#[test]
fn sizes_that_cannot_be_are_errors() {
    in_context(|_, cx| {
        for size in [usize::MAX, usize::MAX - 15, isize::MAX as usize] {
            assert_eq!(cx.new_field(size, TypeId::BYTES_PAGE_ALIGNED), Err(Error::TooLarge));
        }
        let shared = cx.new_field(8, BYTES)?;
        let _other = cx.share(shared)?;
        assert_eq!(cx.resize(shared, 4), Err(Error::ReadOnly));
        Ok(())
    });
}

#[cfg(feature = "leak-report")]
#[test]
fn the_leak_report_lists_a_field_until_it_is_freed() {
    // Other tests' fields are in the same group, and together are far smaller than this one.
    const SIZE: usize = 1 << 26;
    let is_listed = || {
        let groups = tallyrc::leak_report::live();
        groups.iter().any(|group| group.type_name.ends_with("::Field") && group.bytes >= SIZE)
    };
    let field = Runtime::new().with_context(COMMON, |cx| cx.take(cx.new_field(SIZE, BYTES)?));
    assert!(is_listed());
    drop(field);
    assert!(!is_listed());
}

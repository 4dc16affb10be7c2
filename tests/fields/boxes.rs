//! The box patterns of the S-Net language interface, and the host's side of running them.

use std::cell::RefCell;
use std::fmt;
use std::ptr::NonNull;
use std::sync::Mutex;

use tallyrc::fields::{Access, Dispatcher, FieldRef, Level, Metadata, Signature};

use crate::language::{CELL, Mock, words};
use crate::*;

fn tags(record: &Record) -> Vec<i64> {
    record.iter().map(|value| value.tag().unwrap()).collect()
}

#[test]
fn a_box_logs_and_outputs_tags() {
    let (mock, runtime, _) = Mock::start();
    let entity = test_box(&runtime, "{<a>} -> {<x>,<y>,<z>}", |cx, args| {
        let a = args[0].tag()?;
        cx.log(Level::INFO, format_args!("received {a}"));
        cx.out(&[a.into(); 3])?;
        cx.out(&[(a + 5).into(); 3])
    });
    let records = outputs(&entity, Record::from([2.into()]));
    assert_eq!(records.iter().map(tags).collect::<Vec<_>>(), [[2; 3], [7; 3]]);
    assert_eq!(mock.state().log, ["20 test: received 2"]);
}

#[test]
fn logging_goes_to_the_facade_by_default() {
    struct Capture(Mutex<Vec<(log::Level, String)>>);
    impl log::Log for Capture {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }
        fn log(&self, line: &log::Record<'_>) {
            if line.target() == "tallyrc::fields" && line.args().to_string().starts_with("chatty") {
                self.0.lock().unwrap().push((line.level(), line.args().to_string()));
            }
        }
        fn flush(&self) {}
    }
    static CAPTURE: Capture = Capture(Mutex::new(Vec::new()));
    log::set_logger(&CAPTURE).unwrap();
    log::set_max_level(log::LevelFilter::Trace);

    let entity = Runtime::new().register_box("chatty", COMMON, "{} -> {}", |cx, _| {
        for level in
            [Level::NOTSET, Level::DEBUG, Level::INFO, Level::WARN, Level::ERROR, Level::FATAL]
        {
            cx.log(level, format_args!("100%"));
        }
        Ok(())
    });
    outputs(&entity.unwrap(), Record::new());
    use log::Level::*;
    let expected =
        [Trace, Debug, Info, Warn, Error, Error].map(|level| (level, "chatty: 100%".to_owned()));
    assert_eq!(*CAPTURE.0.lock().unwrap(), expected);
}

#[test]
fn a_box_inspects_its_input() {
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{string} -> {<t>}", |cx, args| {
        let string = args[0].field()?;
        if cx.getmd(string)?.size == 0 {
            return Ok(());
        }
        cx.out(&[i64::from(cx.read(string)?[0] != 0).into()])
    });
    let run = |input| {
        outputs(&entity, record(text(&runtime, input))).iter().flat_map(tags).collect::<Vec<_>>()
    };
    assert_eq!([run(""), run("a"), run("\0")], [vec![], vec![1], vec![0]]);
    assert_eq!(live(&runtime), 0);
}

#[test]
fn a_tag_becomes_an_aligned_scalar() {
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{<tag>} -> {ll}", |cx, args| {
        let field = cx.new_field(8, TypeId::BYTES_SCALAR_ALIGNED)?;
        // SAFETY: the field has room for an `i64`, is aligned for it and is not shared.
        unsafe { cx.access(field)?.data.cast::<i64>().write(args[0].tag()?) };
        cx.out(&[field.into()])
    });
    assert_eq!(bytes(&outputs(&entity, Record::from([(-9).into()]))[0][0]), (-9_i64).to_ne_bytes());
}

#[test]
fn capitalize_copies_only_a_shared_field() {
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{string} -> {string}", |cx, args| {
        let mut string = args[0].field()?;
        if !cx.access(string)?.writable {
            string = cx.clone_field(string)?;
        }
        cx.write(string)?[0].make_ascii_uppercase();
        cx.out(&[string.into()])
    });
    let original = text(&runtime, "abc");
    let address = original.data();

    let copied = outputs(&entity, record(original.clone()));
    assert_eq!((bytes(&copied[0][0]), original.bytes().unwrap()), (&b"Abc"[..], &b"abc"[..]));
    let changed = outputs(&entity, record(original));
    assert_eq!(
        (bytes(&changed[0][0]), changed[0][0].field().unwrap().data()),
        (&b"Abc"[..], address)
    );
}

#[test]
fn clone_frees_a_floating_source_early_and_spares_a_kept_one() {
    let runtime = Runtime::new();
    let test = |cx: &Context<'_>| {
        let source = cx.new_bytes(b"abc", BYTES)?;
        let copy = cx.copyref(cx.clone_field(source)?)?;
        assert_eq!((live(&runtime), cx.access(source)), (1, Err(Error::InvalidRef)));
        let second = cx.clone_field(copy)?;
        assert_eq!(
            (live(&runtime), &*cx.read(copy)?, &*cx.read(second)?),
            (2, &b"abc"[..], &b"abc"[..])
        );
        cx.release(copy)
    };
    runtime.with_context(COMMON, test).unwrap();
    assert_eq!(live(&runtime), 0);
}

#[test]
fn an_input_dies_with_its_output_record_while_the_box_runs_on() {
    let runtime = Runtime::new();
    let monitor = runtime.clone();
    let entity = test_box(&runtime, "{bytes} -> {<x>, bytes}", move |cx, args| {
        cx.out(&[0.into(), args[0]])?;
        for _ in 0..1000 {
            assert_eq!(live(&monitor), 0);
            let fresh = cx.new_field(1, BYTES)?;
            cx.out(&[1.into(), fresh.into()])?;
            assert_eq!(cx.access(fresh), Err(Error::InvalidRef));
        }
        Ok(())
    });
    let mut sum = 0;
    entity
        .run(record(text(&runtime, "x")), |record| record[0].tag().map(|tag| sum += tag))
        .unwrap();
    assert_eq!(sum, 1000);
}

#[test]
fn a_floating_input_goes_out_once_even_if_others_hold_the_field() {
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{bytes} -> {bytes}", |cx, args| {
        (0..1000).try_for_each(|_| cx.out(args))
    });
    let (field, mut sent) = (text(&runtime, "x"), 0);
    let outcome = entity.run(record(field.clone()), |record| discard(record).map(|()| sent += 1));
    assert_eq!((outcome, sent, field.is_writable()), (Err(Error::InvalidRef), 1, true));
}

#[test]
fn a_kept_input_goes_out_many_times() {
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{bytes} -> {bytes}", |cx, args| {
        let x = cx.copyref(args[0].field()?)?;
        // The input's old name still works.
        (0..500).try_for_each(|_| cx.out(&[x.into()]).and(cx.out(args)))?;
        cx.release(x)
    });
    let records = outputs(&entity, record(text(&runtime, "x")));
    assert_eq!((records.len(), live(&runtime)), (1000, 1));
    drop(records);
    assert_eq!(live(&runtime), 0);
}

#[test]
fn one_field_as_two_inputs_is_two_references() {
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{a, b} -> {}", |cx, args| {
        let (a, b) = (args[0].field()?, args[1].field()?);
        assert!(a != b && !cx.access(a)?.writable && !cx.access(b)?.writable);
        cx.release(a)?;
        assert_eq!(cx.release(a), Err(Error::InvalidRef));
        assert!(cx.access(b)?.writable);
        Ok(())
    });
    let field = text(&runtime, "x");
    outputs(&entity, Record::from([field.clone().into(), field.into()]));
    assert_eq!(live(&runtime), 0);
}

#[test]
fn one_reference_twice_in_an_output_moves_once_and_is_shared_once() {
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{x} -> {a, b}", |cx, args| cx.out(&[args[0], args[0]]));
    let mut output = outputs(&entity, record(text(&runtime, "x"))).remove(0);
    assert!(!output[0].field().unwrap().is_writable());
    output.pop();
    assert!(output[0].field().unwrap().is_writable());
}

#[test]
fn lma_boxes_forward_or_consume_a_raw_pointer() {
    let (mock, runtime, language) = Mock::start();
    let cell = |value| runtime.with_context(language, |cx| cx.take(mock.wrap(cx, value)?)).unwrap();

    let forward = runtime.register_box("forward", language, "{A} -> {B}", |cx, args| {
        let data = cx.take(args[0].field()?)?.into_data().unwrap();
        // SAFETY: the box owns the input's count.
        cx.out(&[unsafe { cx.wrap(CELL, data) }?.into()])
    });
    let output = outputs(&forward.unwrap(), record(cell(1))).remove(0);
    assert_eq!(mock.count(output[0].field().unwrap().data()), 1);

    let inner = mock.clone();
    let consume = runtime.register_box("consume", language, "{A} -> {B}", move |cx, args| {
        inner.change_count(cx.take(args[0].field()?)?.into_data().unwrap(), -1);
        cx.out(&[inner.wrap(cx, 2)?.into()])
    });
    let output = outputs(&consume.unwrap(), output).remove(0);
    assert_eq!((words(output[0].field().unwrap()), mock.objects()), (vec![2], 1));
    drop(output);
    assert_eq!((mock.objects(), live(&runtime)), (0, 0));
}

#[test]
#[cfg(not(any(feature = "bypass-bins", feature = "leak-report")))]
fn a_box_that_never_stops_emitting_allocates_nothing_once_warm() {
    const FIELDS: i64 = if cfg!(debug_assertions) { 100_000 } else { 10_000_000 };
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{<n>} -> {a, b, <c>, <d>, <e>}", |cx, args| {
        for n in 0..args[0].tag()? {
            let field = cx.new_field(64, BYTES)?.into();
            cx.out(&[field, field, n.into(), n.into(), n.into()])?;
        }
        Ok(())
    });
    entity.run(Record::from([10.into()]), discard).unwrap();

    // The bins map their own memory, so growth there shows as ever new addresses.
    let mut addresses = std::collections::HashSet::with_capacity(100);
    let sink = |record: Record| record[0].field().map(|field| _ = addresses.insert(field.data()));
    assert_eq!(
        allocator::watch(None, || entity.run(Record::from([FIELDS.into()]), sink)),
        (Ok(()), 0)
    );
    assert!(addresses.len() < 100);
}

#[test]
fn every_way_out_of_a_box_releases_what_floats() {
    let (mock, runtime, _) = Mock::start();
    let entity = test_box(&runtime, "{x, <how>} -> {x}", |cx, args| {
        let _view = cx.write(cx.new_field(10, BYTES)?)?;
        std::mem::forget(cx.read(cx.new_field(10, BYTES)?));
        match args[1].tag()? {
            0 => Ok(()),
            1 => Err(Error::BoxFailed(3)),
            2 => throw("in the box"),
            _ => cx.out(&args[..1]),
        }
    });
    let run = |how: i64, sink: fn(Record) -> _| {
        entity.run(Record::from([text(&runtime, "x").into(), how.into()]), sink)
    };
    assert_eq!(run(0, discard), Ok(()));
    assert_eq!(run(1, discard), Err(Error::BoxFailed(3)));
    assert_eq!(run(2, discard), Err(Error::BoxPanicked));
    assert_eq!(run(3, |_| Err(Error::OutputRefused(4))), Err(Error::OutputRefused(4)));
    assert_eq!(run(3, |_| throw("in the sink")), Err(Error::BoxPanicked));
    assert_eq!(live(&runtime), 0);
    assert_eq!(
        mock.state().log,
        [
            "40 test: panicked: in the box",
            "30 test: out: the output was refused with code 4",
            "40 test: panicked: in the sink"
        ]
    );
}

#[test]
fn records_must_match_the_signature_and_a_failed_out_moves_nothing() {
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{x} -> {a, b}", |cx, args| {
        assert_eq!(cx.out(args), Err(Error::SignatureMismatch));
        assert_eq!(cx.out(&[args[0], 1.into()]), Err(Error::SignatureMismatch));
        assert_eq!(cx.out(&[args[0], FieldRef::NULL.into()]), Err(Error::InvalidRef));
        assert!(cx.access(args[0].field()?)?.writable);
        Ok(())
    });
    assert!(outputs(&entity, record(text(&runtime, "x"))).is_empty());
    for input in [
        Record::new(),
        Record::from([1.into()]),
        Record::from([text(&runtime, "x").into(), 1.into()]),
    ] {
        assert_eq!(entity.run(input, discard), Err(Error::SignatureMismatch));
    }
    assert_eq!(runtime.with_context(COMMON, |cx| cx.out(&[])), Err(Error::OutputRefused(0)));
    assert_eq!(live(&runtime), 0);
}

#[test]
fn wide_records_keep_their_order() {
    let runtime = Runtime::new();
    let labels = (0..50).map(|n| format!("f{n}, <t{n}>")).collect::<Vec<_>>().join(", ");
    let entity =
        test_box(&runtime, &format!("{{{labels}}} -> {{{labels}}}"), |cx, args| cx.out(args));
    let input =
        (0..50).flat_map(|n| [text(&runtime, &n.to_string()).into(), Value::Tag(n)]).collect();
    let output = outputs(&entity, input).remove(0).clone();
    assert_eq!(output.len(), 100);
    for (n, pair) in (0..).zip(output.chunks(2)) {
        assert_eq!((bytes(&pair[0]), pair[1].tag()), (n.to_string().as_bytes(), Ok(n)));
    }
    drop(output);
    assert_eq!(live(&runtime), 0);
}

#[test]
fn a_record_of_any_length_behaves_like_a_vector() {
    let runtime = Runtime::new();
    let (mut random, mut record, mut model) =
        (fastrand::Rng::with_seed(3), Record::new(), Vec::new());
    let describe = |value: &Value| value.tag().map_err(|_| bytes(value).to_vec());
    for n in 0..2000 {
        let value =
            if random.bool() { Value::Tag(n) } else { text(&runtime, &n.to_string()).into() };
        match random.u8(..8) {
            0..3 => {
                model.push(describe(&value));
                record.push(value).unwrap();
            }
            3..6 => assert_eq!(record.pop().as_ref().map(describe), model.pop()),
            6 if !model.is_empty() => (model[0], record[0]) = (describe(&value), value),
            _ if n % 2 == 0 => record = record.clone(),
            _ => {
                let label = |item: &Result<_, _>| if item.is_ok() { "<t>" } else { "f" };
                let labels = model.iter().map(label).collect::<Vec<_>>().join(",");
                let echo =
                    test_box(&runtime, &format!("{{{labels}}} -> {{{labels}}}"), |cx, args| {
                        cx.out(args)
                    });
                record = outputs(&echo, record).remove(0);
            }
        }
        assert_eq!(record.iter().map(describe).collect::<Vec<_>>(), model);
        if model.len() > 9 {
            (record, model) = (Record::new(), Vec::new());
        }
    }
    drop(record);
    assert_eq!(live(&runtime), 0);
}

#[test]
fn a_bad_signature_is_reported_with_its_position() {
    let cases = [
        ("", 0),
        ("{a}", 3),
        ("{a b} -> {}", 3),
        ("{a,} -> {}", 3),
        ("{<a} -> {}", 3),
        ("{é} -> {} x", 11),
    ];
    for (signature, at) in cases {
        assert_eq!(signature.parse::<Signature>(), Err(Error::BadSignature(at)), "{signature}");
    }
}

#[test]
fn monitoring_follows_a_field_from_the_box_that_made_it() {
    let (mock, runtime, language) = Mock::start();
    let maker = runtime.register_box("maker", language, "{} -> {a, b, c}", move |cx, _| {
        let words = language::new_words(cx, &[1, 2, 3])?;
        cx.out(&[cx.new_field(32, BYTES)?.into(), words.into(), mock.wrap(cx, 1)?.into()])
    });
    let copier = test_box(&runtime, "{a} -> {a}", |cx, args| {
        cx.out(&[cx.clone_field(args[0].field()?)?.into()])
    });
    let made = outputs(&maker.unwrap(), Record::new());
    let held = (outputs(&copier, Record::from([made[0][0].clone()])), text(&runtime, "x"), made);

    let usage = runtime.usage();
    let by_box: Vec<_> =
        usage.by_box.iter().map(|row| (&*row.name, row.live.fields, row.live.bytes)).collect();
    assert_eq!(by_box, [("host", 1, 16), ("maker", 3, 32 + 32 + 4), ("test", 1, 32)]);
    let by_type = usage.by_type.iter().filter(|row| row.live.fields > 0);
    let by_type: Vec<_> =
        by_type.map(|row| (&*row.name, row.live.fields, row.live.bytes)).collect();
    assert_eq!(by_type, [("BYTES_UNALIGNED", 3, 80), ("words", 1, 32), ("cell", 1, 4)]);

    std::thread::spawn(move || drop(held)).join().unwrap();
    assert_eq!(runtime.usage().total, Default::default());
}

struct Tracer(RefCell<Vec<&'static str>>);

macro_rules! traced {
    ($($name:ident($($arg:ident: $ty:ty),*) -> $result:ty;)*) => {$(
        fn $name(&self, cx: &Context<'_>, $($arg: $ty),*) -> $result {
            self.0.borrow_mut().push(stringify!($name));
            cx.$name($($arg),*)
        }
    )*};
}

// SAFETY: every call goes on to the standard one.
unsafe impl Dispatcher for Tracer {
    traced! {
        out(args: &[Arg]) -> Result<(), Error>;
        log(level: Level, message: fmt::Arguments<'_>) -> ();
        access(field: FieldRef) -> Result<Access, Error>;
        getmd(field: FieldRef) -> Result<Metadata, Error>;
        release(field: FieldRef) -> Result<(), Error>;
        copyref(field: FieldRef) -> Result<FieldRef, Error>;
        clone_field(field: FieldRef) -> Result<FieldRef, Error>;
        new_field(size: usize, ty: TypeId) -> Result<FieldRef, Error>;
        resize(field: FieldRef, size: usize) -> Result<(), Error>;
    }

    unsafe fn wrap(
        &self,
        cx: &Context<'_>,
        ty: TypeId,
        data: NonNull<u8>,
    ) -> Result<FieldRef, Error> {
        self.0.borrow_mut().push("wrap");
        // SAFETY: the caller's promise.
        unsafe { cx.wrap(ty, data) }
    }
}

#[test]
fn a_dispatcher_sees_every_call_and_the_default_one_changes_nothing() {
    let (mock, runtime, language) = Mock::start();
    let seen = Mutex::new(Vec::new());
    let entity = runtime.register_box("all", language, "{} -> {x}", move |cx, _| {
        let kept = cx.copyref(cx.clone_field(cx.new_bytes(b"abc", BYTES)?)?)?;
        cx.resize(kept, cx.getmd(kept)?.size - 1)?;
        cx.log(Level::DEBUG, format_args!(""));
        mock.wrap(cx, 1)?;
        cx.out(&[kept.into()])?;
        cx.release(kept)
    });
    let (entity, tracer) = (entity.unwrap(), Tracer(RefCell::default()));
    for dispatcher in [&tracer as &dyn Dispatcher, &Plain] {
        let sink = |record: Record| {
            record[0].field()?.bytes().map(|bytes| seen.lock().unwrap().push(bytes.to_vec()))
        };
        entity.run_with(dispatcher, Record::new(), sink).unwrap();
    }
    assert_eq!(
        tracer.0.take().join(" "),
        "new_field access clone_field copyref getmd resize log wrap out release"
    );
    assert_eq!((&*seen.lock().unwrap(), live(&runtime)), (&vec![b"ab".to_vec(); 2], 0));
}

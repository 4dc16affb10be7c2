//! Serialization: compatibility, round trips and bad input.

use std::ptr::NonNull;
use std::sync::{Arc, Mutex};

use tallyrc::fields::{DataManager, EmaManager, Object};

use crate::language::{CELL, Mock, WORDS, new_words, words};
use crate::*;

/// Written by version 1 of the format. It must stay readable for ever.
const FIXTURE: &[u8] = include_bytes!("../fixtures/record-v1.bin");

fn serialized(runtime: &Runtime, record: &Record) -> Vec<u8> {
    let mut message = Vec::new();
    runtime.serialize(record, &mut message).unwrap();
    message
}

fn field_message(language: &str, ty: TypeId, length: u64, payload: &[u8]) -> Vec<u8> {
    let name_length = [language.len() as u8];
    [
        b"TLYF\x01\0",
        &name_length[..],
        language.as_bytes(),
        &ty.0.to_le_bytes(),
        &length.to_le_bytes(),
        payload,
    ]
    .concat()
}

#[test]
fn the_fixture_reads_back_wherever_its_language_is_registered() {
    let mock = Mock::default();
    let mut builder = Runtime::builder();
    builder.register_language("another", ()).unwrap();
    let language = builder.register_language("mock", mock.clone()).unwrap();
    builder.register_lma_type(language, CELL, "cell", mock.clone()).unwrap();
    builder.register_ema_type(language, WORDS, "words", mock.clone()).unwrap();
    let runtime = builder.start();

    for replaces in [false, true] {
        mock.state().replaces = replaces;
        let record = runtime.deserialize(FIXTURE).unwrap();
        let field = |at: usize| record[at].field().unwrap();
        assert_eq!((record.len(), record[0].tag()), (7, Ok(-2)));
        for (ty, contents) in (0..).zip([&b"hello"[..], b"", b"\0\xff", b"page"]) {
            assert_eq!(
                (field(ty + 1).type_id().0 as usize, bytes(&record[ty + 1])),
                (ty, contents)
            );
        }
        assert_eq!((words(field(5)), words(field(6))), (vec![1, 2, 3], vec![77]));
        assert!((1..7).all(|at| field(at).is_writable()));
        assert_eq!(serialized(&runtime, &record), FIXTURE);
    }
    assert_eq!((mock.objects(), live(&runtime)), (0, 0));
}

#[test]
fn a_field_serializes_at_its_logical_size() {
    let (_, runtime, language) = Mock::start();
    let mut field = runtime.with_context(language, |cx| cx.take(new_words(cx, &[9, 8])?)).unwrap();
    field.resize(1).unwrap();
    let mut message = b"before".to_vec();
    runtime.serialize_field(&field, &mut message).unwrap();
    assert_eq!(
        message,
        [&b"before"[..], &field_message("mock", WORDS, 8, &[1, 0, 0, 0, 9, 0, 0, 0])].concat()
    );
    assert_eq!(words(&runtime.deserialize_field(&message[6..]).unwrap()), [9]);
}

#[test]
fn a_type_without_a_serializer_leaves_the_buffer_alone() {
    let mut builder = Runtime::builder();
    let rust = builder.register_language("rust", ()).unwrap();
    builder.register_ref_type::<u8>(rust, CELL, "byte").unwrap();
    let runtime = builder.start();
    let field = runtime
        .with_context(rust, |cx| cx.take(cx.wrap_ref(CELL, tallyrc::Ref::new(1_u8))?))
        .unwrap();
    let mut message = vec![1];
    assert_eq!(runtime.serialize(&record(field), &mut message), Err(Error::NotSerializable(CELL)));
    assert_eq!(message, [1]);
    assert_eq!(
        runtime.deserialize_field(&field_message("rust", CELL, 0, b"")).err(),
        Some(Error::NotSerializable(CELL))
    );
}

#[test]
fn every_truncation_is_caught_before_anything_is_allocated() {
    let (mock, runtime, _) = Mock::start();
    for length in 0..FIXTURE.len() {
        let outcome = allocator::watch(None, || runtime.deserialize(&FIXTURE[..length]).err());
        assert_eq!(outcome, (Some(Error::Truncated), 0), "{length}");
    }
    assert_eq!(runtime.deserialize(&[FIXTURE, &[0]].concat()).err(), Some(Error::Malformed));
    assert_eq!(mock.state().calls, ["init"]);
}

#[test]
fn bad_messages_give_their_errors() {
    let (mock, runtime, _) = Mock::start();
    let fields = [
        (field_message("", BYTES, u64::MAX, b"x"), Error::Truncated),
        (field_message("", BYTES, 1 << 40, b"x"), Error::Truncated),
        (field_message("", BYTES, 0, b"x"), Error::Malformed),
        (field_message("", WORDS, 0, b""), Error::UnknownType(WORDS)),
        (field_message("mock", BYTES, 0, b""), Error::Malformed),
        (field_message("cobol", WORDS, 0, b""), Error::UnknownLanguage),
        (field_message("mock", WORDS, 4, &[0xff; 4]), Error::TooLarge),
        (FIXTURE.to_vec(), Error::Malformed),
    ];
    for (message, error) in fields {
        assert_eq!(runtime.deserialize_field(&message).err(), Some(error), "{message:?}");
    }
    let records: [(&[u8], _); 3] = [
        (b"TLYR\x02\0\0\0\0\0", Error::UnsupportedVersion(2)),
        (b"TLYR\x01\0\xff\xff\xff\xff", Error::Truncated),
        (b"TLYR\x01\0\x01\0\0\0\x02", Error::Malformed),
    ];
    for (message, error) in records {
        assert_eq!(runtime.deserialize(message).err(), Some(error), "{message:?}");
    }
    assert!(!mock.state().calls.contains(&"alloc"));
}

#[test]
fn the_limit_covers_a_whole_record_and_its_padding() {
    let mut builder = Runtime::builder();
    builder.set_deserialize_limit(20_000);
    let runtime = builder.start();
    let round_trip = |count, size, ty| {
        let record =
            (0..count).map(|_| runtime.new_bytes(&vec![0; size], ty).unwrap().into()).collect();
        runtime.deserialize(&serialized(&runtime, &record)).err()
    };
    assert_eq!(round_trip(2, 9000, BYTES), None);
    assert_eq!(round_trip(3, 9000, BYTES), Some(Error::TooLarge));
    assert_eq!(round_trip(10, 0, TypeId::BYTES_PAGE_ALIGNED), Some(Error::TooLarge));
}

#[test]
fn damaged_messages_are_rejected_or_read_exactly() {
    let mock = Mock::default();
    let (mut builder, _) = mock.builder();
    builder.set_deserialize_limit(1 << 20);
    let runtime = builder.start();
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(2), 0);
    for _ in 0..5000 {
        let mut message = FIXTURE.to_vec();
        for _ in 0..random.usize(1..3) {
            message[random.usize(..FIXTURE.len())] = random.u8(..) >> random.u8(..8);
        }
        if let Ok(record) = runtime.deserialize(&message) {
            assert_eq!(serialized(&runtime, &record), message);
            accepted += 1;
        }
    }
    assert!((100..4900).contains(&accepted));
    assert_eq!((mock.objects(), live(&runtime)), (0, 0));
}

/// Empty elements, so every object has the same address. Notes the sizes that it frees.
#[derive(Clone, Default)]
struct Units(Arc<Mutex<Vec<usize>>>);

// SAFETY: objects take no memory.
unsafe impl EmaManager for Units {
    fn element_size(&self) -> usize {
        0
    }

    fn alloc(&self, _: TypeId, size: usize) -> Option<Object> {
        Some(Object { data: NonNull::dangling(), size })
    }

    unsafe fn free(&self, _: TypeId, object: Object) {
        self.0.lock().unwrap().push(object.size);
    }

    unsafe fn copy(&self, _: TypeId, object: Object) -> Option<NonNull<u8>> {
        Some(object.data)
    }
}

// SAFETY: its one type is registered with it, and it leaves an object from `alloc`.
unsafe impl DataManager for Units {
    fn deserialized_size(&self, _: TypeId, _: &[u8]) -> Result<Option<usize>, Error> {
        Ok(Some(10))
    }

    /// The payload is the size of a replacement, or 0 for none, and the elements filled in.
    unsafe fn deserialize(
        &self,
        ty: TypeId,
        bytes: &[u8],
        object: &mut Option<Object>,
    ) -> Result<usize, Error> {
        if bytes[0] != 0 {
            // SAFETY: the offered object is ours to free.
            unsafe { self.free(ty, object.take().unwrap()) };
            *object = self.alloc(ty, bytes[0].into());
        }
        Ok(bytes[1].into())
    }
}

#[test]
fn a_deserialized_object_is_freed_with_the_size_that_it_was_allocated_with() {
    let (units, mut builder) = (Units::default(), Runtime::builder());
    let language = builder.register_language("units", units.clone()).unwrap();
    builder.register_ema_type(language, WORDS, "units", units.clone()).unwrap();
    let runtime = builder.start();
    let cases = [
        ([0, 4], Ok(4), vec![10]),
        ([7, 7], Ok(7), vec![10, 7]),
        ([20, 15], Ok(15), vec![10, 20]),
        ([0, 11], Err(Error::TooLarge), vec![10]),
    ];
    for (payload, size, freed) in cases {
        let field = runtime.deserialize_field(&field_message("units", WORDS, 2, &payload));
        assert_eq!(field.map(|field| field.metadata().size), size);
        assert_eq!(std::mem::take(&mut *units.0.lock().unwrap()), freed);
    }
}

//! Any bytes are either rejected or read into something that serializes to the same bytes, and
//! nothing stays alive afterwards.

#![no_main]

#[allow(dead_code)]
#[path = "../../tests/fields/language.rs"]
mod language;

use std::sync::LazyLock;

use language::Mock;
use tallyrc::fields::Runtime;

static WORLD: LazyLock<(Mock, Runtime)> = LazyLock::new(|| {
    let mock = Mock::default();
    let (mut builder, _) = mock.builder();
    builder.set_deserialize_limit(1 << 20);
    (mock, builder.start())
});

libfuzzer_sys::fuzz_target!(|message: &[u8]| {
    let (mock, runtime) = &*WORLD;
    mock.state().replaces = message.len() % 2 == 1;
    let mut again = Vec::new();
    if let Ok(record) = runtime.deserialize(message) {
        runtime.serialize(&record, &mut again).unwrap();
        assert_eq!(again, message);
    }
    if let Ok(field) = runtime.deserialize_field(message) {
        runtime.serialize_field(&field, &mut again).unwrap();
        assert_eq!(again, message);
    }
    assert_eq!((mock.objects(), runtime.usage().total.fields), (0, 0));
    mock.state().calls.clear();
});

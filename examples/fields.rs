//! Boxes that share fields, copy them only to write, and send them between runtimes.
//!
//! `cargo run --example fields`

use tallyrc::fields::{Error, LanguageId, Record, Runtime, TypeId};

fn main() -> Result<(), Error> {
    let runtime = Runtime::new();

    let twice =
        runtime.register_box("twice", LanguageId::COMMON, "{text} -> {text}", |cx, args| {
            // `out` would take a floating reference, so keep it until the second one is sent.
            let text = cx.copyref(args[0].field()?)?;
            let first = cx.out(&[text.into()]);
            let text = cx.adopt(cx.take(text)?)?;
            first.and_then(|()| cx.out(&[text.into()]))
        })?;

    let signature = "{text} -> {text, <copied>}";
    let capitalize =
        runtime.register_box("capitalize", LanguageId::COMMON, signature, |cx, args| {
            let mut text = args[0].field()?;
            let shared = !cx.access(text)?.writable;
            if shared {
                text = cx.clone_field(text)?;
            }
            if let Some(first) = cx.write(text)?.first_mut() {
                first.make_ascii_uppercase();
            }
            cx.out(&[text.into(), i64::from(shared).into()])
        })?;

    let input = Record::from([runtime.new_bytes(b"streams", TypeId::BYTES_UNALIGNED)?.into()]);
    let mut outputs = Vec::new();
    twice.run(input, |record| {
        capitalize.run(record, |record| {
            outputs.push(record);
            Ok(())
        })
    })?;

    for maker in runtime.usage().by_box {
        println!("{} made {} of the live fields", maker.name, maker.live.fields);
    }

    let elsewhere = Runtime::new();
    for record in outputs {
        let mut message = Vec::new();
        runtime.serialize(&record, &mut message)?;
        let record = elsewhere.deserialize(&message)?;
        let text = String::from_utf8_lossy(record[0].field()?.bytes()?);
        let how = if record[1].tag()? == 1 { "in a copy" } else { "in place" };
        println!("received {text:?}, changed {how}, in a message of {} bytes", message.len());
    }
    println!("live fields at exit: {}", runtime.usage().total.fields);
    Ok(())
}

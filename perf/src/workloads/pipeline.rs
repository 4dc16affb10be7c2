//! A network of four stages, as boxes on fields and as closures on `Arc<Vec<u8>>`.
//!
//! ```text
//! make -> edit -> fan -+-> digest
//!                      +-> digest
//! ```
//!
//! `make` copies `size` bytes into a new field, `edit` changes it in place, `fan` shares it and
//! `digest` reads it. The stages touch one byte in each cache line, so the figure is mostly the
//! cost of carrying a record. Both versions call their stages through trait objects.
//!
//! With two threads, records cross from one to the other between `edit` and `fan`.

use std::hint::black_box;
use std::sync::Arc;

use tallyrc::fields::{Arg, Context, Error, LanguageId, Record, Runtime, TypeId};

use crate::harness::{Load, Sample, race, relay, repeat};

const CACHE_LINE: usize = 64;

fn edit(bytes: &mut [u8]) {
    bytes.iter_mut().step_by(CACHE_LINE).for_each(|byte| *byte += 1);
}

fn digest(bytes: &[u8]) -> i64 {
    bytes.iter().step_by(CACHE_LINE).map(|&byte| i64::from(byte)).sum()
}

/// Times the two halves of a network, joined by a call or, with two threads, by a queue.
#[inline(always)]
fn connect<T: Send>(
    load: Load,
    front: impl Fn(&mut dyn FnMut(T)) + Sync,
    back: impl Fn(T) -> u64 + Sync,
) -> Sample {
    if load.threads > 1 {
        return relay(load.count, |_, batch| front(&mut |record| batch.push(record)), back);
    }
    let send = |_| {
        let mut sum = 0;
        front(&mut |record| sum += back(record));
        sum
    };
    race(1, load.count, &|lane| lane.time(|| repeat(load.count, send)))
}

/// Sends `count` records through the boxes.
pub fn on_fields(load: Load) -> Sample {
    type Body = fn(&Context<'_>, &[Arg]) -> Result<(), Error>;
    let runtime = Runtime::new();
    let language = LanguageId::COMMON;
    let input = vec![1; load.size];
    let make = runtime.register_box("make", language, "{} -> {data}", move |cx, _| {
        cx.out(&[cx.new_bytes(&input, TypeId::BYTES_UNALIGNED)?.into()])
    });
    let make = make.expect("the signature is valid");
    let register = |name, signature, body: Body| {
        runtime.register_box(name, language, signature, body).expect("the signature is valid")
    };
    let edit = register("edit", "{data} -> {data}", |cx, args| {
        let mut data = args[0].field()?;
        if !cx.access(data)?.writable {
            data = cx.clone_field(data)?;
        }
        edit(&mut cx.write(data)?);
        cx.out(&[data.into()])
    });
    let fan = register("fan", "{data} -> {data, data}", |cx, args| cx.out(&[args[0], args[0]]));
    let digest = register("digest", "{data} -> {<sum>}", |cx, args| {
        let sum = digest(&cx.read(args[0].field()?)?);
        cx.out(&[sum.into()])
    });
    let back = |edited| {
        let mut total = 0;
        let mut add = |sum: Record| sum[0].tag().map(|sum| total += sum);
        let sent = fan.run(edited, |mut left| {
            let right = left.pop().into_iter().collect();
            digest.run(left, &mut add)?;
            digest.run(right, &mut add)
        });
        sent.expect("no box fails");
        total.cast_unsigned()
    };
    let front = |out: &mut dyn FnMut(Record)| {
        let mut send = |edited| {
            out(edited);
            Ok(())
        };
        make.run(Record::new(), |made| edit.run(made, &mut send)).expect("no box fails");
    };
    let sample = connect(load, front, back);
    assert_eq!(runtime.usage().total.fields, 0);
    sample
}

/// Sends `count` buffers through the closures.
pub fn on_arcs(load: Load) -> Sample {
    type Data = Arc<Vec<u8>>;
    type Stage<'a, In, Out> = &'a (dyn Fn(In, &mut dyn FnMut(Out)) + Sync);
    let input = vec![1; load.size];
    let make: Stage<(), Data> = &|(), out| out(Arc::new(input.clone()));
    let edit: Stage<Data, Data> = &|mut data, out| {
        edit(Arc::<Vec<u8>>::make_mut(&mut data));
        out(data);
    };
    let fan: Stage<Data, [Data; 2]> = &|data, out| out([data.clone(), data]);
    let digest: Stage<Data, i64> = &|data, out| out(digest(&data));
    let (make, edit, fan, digest) = black_box((make, edit, fan, digest));
    let back = |edited| {
        let mut total = 0;
        let mut add = |sum| total += sum;
        fan(edited, &mut |[left, right]| {
            digest(left, &mut add);
            digest(right, &mut add);
        });
        total.cast_unsigned()
    };
    connect(load, |out| make((), &mut |made| edit(made, out)), back)
}

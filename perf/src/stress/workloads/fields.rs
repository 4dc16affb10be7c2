//! Records on their way through boxes on many threads, and kept references that threads race to end.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use fastrand::Rng;
use tallyrc::Ref;
use tallyrc::fields::{BoxFn, Context, Error, FieldRef, LanguageId, Record, Runtime, TypeId};

use super::common::{Mailbox, STEPS, Workload, pick};
use crate::stress::ledger::Witness;

const BYTES: TypeId = TypeId::BYTES_UNALIGNED;
const WITNESS: TypeId = TypeId(16);
/// Every byte of the first field equals the tag.
const RECORD: &str = "{bytes, witness, <fill>}";

pub struct Fields {
    runtime: Runtime,
    make: BoxFn,
    refill: BoxFn,
    records: [Mailbox<Record>; 3],
    /// Kept references, which any thread may use or end at any moment.
    board: [AtomicU64; 3],
}

fn check_bytes(bytes: &[u8], fill: u8) {
    assert!(bytes.iter().all(|&byte| byte == fill), "a field's bytes are corrupt");
}

fn check(record: &Record) -> Result<(), Error> {
    check_bytes(record[0].field()?.bytes()?, record[2].tag()? as u8);
    record[1].field()?.downcast_ref::<Witness>()?.check();
    Ok(())
}

impl Fields {
    pub fn new() -> Result<Self, Error> {
        let mut builder = Runtime::builder();
        let language = builder.register_language("rust", ())?;
        builder.register_ref_type::<Witness>(language, WITNESS, "witness")?;
        let runtime = builder.start();

        let make = runtime.register_box(
            "make",
            language,
            &format!("{{<seed>}} -> {RECORD}"),
            |cx, args| {
                let rng = &mut Rng::with_seed(args[0].tag()? as u64);
                let bytes = cx.new_field(rng.usize(..300), BYTES)?;
                let witness = cx.wrap_ref(WITNESS, Ref::new(Witness::new(rng)))?;
                // A box that ends early leaves both floating.
                match rng.u8(..8) {
                    0 => Ok(()),
                    _ => cx.out(&[bytes.into(), witness.into(), 0.into()]),
                }
            },
        )?;
        let refill = runtime.register_box(
            "refill",
            language,
            &format!("{RECORD} -> {RECORD}"),
            |cx, args| {
                let own = |field| {
                    if cx.access(field)?.writable { Ok(field) } else { cx.clone_field(field) }
                };
                let (bytes, witness) = (own(args[0].field()?)?, own(args[1].field()?)?);
                let fill = args[2].tag()? as u8;
                check_bytes(&cx.read(bytes)?, fill);
                cx.write(bytes)?.fill(fill.wrapping_add(1));
                cx.out(&[bytes.into(), witness.into(), i64::from(fill.wrapping_add(1)).into()])
            },
        )?;
        Ok(Self { runtime, make, refill, records: Default::default(), board: Default::default() })
    }

    /// Moves this thread's record on by one box or one hand-off.
    fn flow(&self, own: &mut Option<Record>, rng: &mut Rng) -> Result<(), Error> {
        let input = own.take().filter(|_| rng.u8(..16) != 0);
        let mut keep = |record: Record| check(own.insert(record));
        match input {
            None => self.make.run(Record::from([rng.i64(..).into()]), keep),
            Some(record) if rng.bool() => self.refill.run(record, keep),
            Some(record) => match pick(&self.records, rng).put(Box::new(record.clone())) {
                Some(theirs) if rng.bool() => keep(*theirs),
                _ => keep(record),
            },
        }
    }

    /// Uses a reference that may be stale, or in use on another thread.
    fn race(&self, cx: &Context<'_>, rng: &mut Rng) -> Result<(), Error> {
        let place = pick(&self.board, rng);
        // Relaxed: the field table itself must publish a field to whoever learns its reference.
        let reference = FieldRef::from_bits(place.load(Relaxed));
        let uniform = |bytes: &[u8]| check_bytes(bytes, bytes[0]);
        match rng.u8(..8) {
            0..3 => {
                let new = match rng.bool().then(|| cx.copyref(reference)) {
                    Some(Ok(second)) => second,
                    _ => cx.copyref(cx.new_bytes(&[rng.u8(..); 48], BYTES)?)?,
                };
                // AcqRel: pairs with itself, so that the one thread that must end a reference can.
                cx.release(FieldRef::from_bits(place.swap(new.to_bits(), AcqRel)))?;
            }
            3 => uniform(cx.take(reference)?.bytes()?),
            4 => cx.write(reference)?.fill(rng.u8(..)),
            5 => uniform(cx.share(reference)?.bytes()?),
            6 => uniform(&cx.read(cx.clone_field(reference)?)?),
            _ => uniform(&cx.read(reference)?),
        }
        Ok(())
    }
}

impl Workload for Fields {
    fn batch(&self, rng: &mut Rng) {
        let mut own = None;
        for _ in 0..STEPS {
            if rng.u8(..3) != 0 {
                self.flow(&mut own, rng).expect("a box failed");
                continue;
            }
            match self.runtime.with_context(LanguageId::COMMON, |cx| self.race(cx, rng)) {
                Ok(()) | Err(Error::InvalidRef | Error::Busy | Error::ReadOnly) => (),
                Err(error) => panic!("a race for a reference gave the error: {error}"),
            }
        }
    }

    fn finish(self: Box<Self>) -> usize {
        drop(self.records);
        for place in self.board {
            // It may have been taken already.
            _ = FieldRef::from_bits(place.into_inner()).release();
        }
        let live = self.runtime.usage().total;
        assert_eq!((live.fields, live.bytes), (0, 0), "fields and their bytes are still live");
        0
    }
}

//! Models for orderings of the field table and the ledger that those in `tests/fields.rs` do not need.

use loom::sync::atomic::{AtomicU64, Ordering::Relaxed};
use tallyrc::fields::{Field, FieldRef, LanguageId, Runtime, TypeId};
use tallyrc_loom_tests::{Value, outcomes, race};

fn field(runtime: &Runtime) -> Field {
    runtime.new_bytes(&[1], TypeId::BYTES_UNALIGNED).unwrap()
}

/// The field's thread has a row of its own by the time that the field dies.
#[test]
fn a_field_dies_on_its_own_row_while_its_runtime_ends() {
    outcomes(2, || {
        let runtime = Runtime::new();
        let orphan = field(&runtime);
        race(|| drop(orphan), || drop(runtime));
        drop(Runtime::new());
    });
}

/// The thief may read the state that the view's pin stored, and must not take it for its own.
#[test]
fn a_leaked_name_does_not_work_while_its_box_reads() {
    outcomes(2, || {
        let (runtime, name) = (Runtime::new(), AtomicU64::new(0));
        let run_box = || {
            runtime.with_context(LanguageId::COMMON, |cx| {
                let new = cx.new_field(1, TypeId::BYTES_UNALIGNED)?;
                name.store(new.to_bits(), Relaxed);
                cx.read(new).map(drop)
            })
        };
        let (ran, stolen) = race(run_box, || FieldRef::from_bits(name.load(Relaxed)).share());
        assert!(ran.is_ok() && stolen.is_err());
    });
}

/// As with a handle's drop, a release happens before the field is found unique, also when it
/// leaves the count to a pin.
#[test]
fn a_release_under_a_pin_happens_before_uniqueness() {
    let seen = outcomes(2, || {
        let runtime = Runtime::new();
        let (kept, mut note) = (FieldRef::keep(field(&runtime)).unwrap(), Value::new(1));
        let note = &raw mut note;
        let release = || {
            // SAFETY: loom runs one thread at a time, and reports a race.
            unsafe { (*note).set(2) };
            kept.release().unwrap();
        };
        // SAFETY: as above.
        let share = || kept.share().ok()?.bytes_mut().ok().map(|_| unsafe { (*note).get() });
        race(release, share).1
    });
    assert_eq!(seen, [None, Some(2)]);
}

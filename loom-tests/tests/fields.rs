//! The field table, its free lists, the ledgers, and activations that share a field.

use std::rc::Rc;

use loom::cell::UnsafeCell;
use loom::sync::atomic::{AtomicU64, Ordering::Relaxed};
use tallyrc::fields::{Context, Error, Field, FieldRef, LanguageId, Record, Runtime, TypeId};
use tallyrc_loom_tests::{check, spawn};

const BYTES: TypeId = TypeId::BYTES_UNALIGNED;

/// loom cannot see a field's bytes, so models touch this whenever they touch those.
#[derive(Clone, Default)]
struct Shadow(Rc<UnsafeCell<()>>);

// SAFETY: loom runs every thread of a model on one OS thread.
unsafe impl Send for Shadow {}
// SAFETY: as above.
unsafe impl Sync for Shadow {}

impl Shadow {
    fn read(&self) {
        self.0.with(|_| ());
    }

    fn write(&self) {
        self.0.with_mut(|_| ());
    }
}

fn field(runtime: &Runtime, byte: u8) -> Field {
    runtime.new_bytes(&[byte], BYTES).unwrap()
}

fn live(runtime: &Runtime) -> usize {
    runtime.usage().total.fields
}

fn host<R>(
    runtime: &Runtime,
    body: impl FnOnce(&Context<'_>) -> Result<R, Error>,
) -> Result<R, Error> {
    runtime.with_context(LanguageId::COMMON, body)
}

/// Runs two closures in parallel on one runtime, whose count they leave alone.
fn race<A: 'static, B>(
    runtime: &Rc<Runtime>,
    first: impl FnOnce(&Runtime) -> A + 'static,
    second: impl FnOnce(&Runtime) -> B,
) -> (A, B) {
    let shared = runtime.clone();
    let first = spawn(move || first(&shared));
    let second = second(runtime);
    (first.join().unwrap(), second)
}

#[test]
fn a_lookup_races_release_and_reuse_of_its_entry() {
    check(|| {
        let runtime = Rc::new(Runtime::new());
        let kept = FieldRef::keep(field(&runtime, 1)).unwrap();
        let (seen, next) = race(
            &runtime,
            move |_| kept.share().map(|field| field.bytes().unwrap()[0]),
            |runtime| kept.release().and_then(|()| FieldRef::keep(field(runtime, 2))),
        );
        assert!(matches!(seen, Ok(1) | Err(Error::InvalidRef)));
        assert_eq!(next.unwrap().take().unwrap().bytes().unwrap(), [2]);
        assert_eq!(live(&runtime), 0);
    });
}

#[test]
fn one_of_two_racing_ends_wins() {
    let ends: [fn(FieldRef) -> Result<(), Error>; 2] =
        [FieldRef::release, |kept| kept.take().map(drop)];
    for (first, second) in [(0, 0), (0, 1), (1, 1)] {
        check(move || {
            let runtime = Rc::new(Runtime::new());
            let kept = FieldRef::keep(field(&runtime, 1)).unwrap();
            let (a, b) = race(&runtime, move |_| ends[first](kept), |_| ends[second](kept));
            assert!(a.is_ok() != b.is_ok());
            assert_eq!(live(&runtime), 0);
        });
    }
}

#[test]
fn a_writer_excludes_a_reader_of_the_same_reference() {
    for take in [false, true] {
        check(move || {
            let (runtime, shadow) = (Rc::new(Runtime::new()), Shadow::default());
            let (kept, reader) = (FieldRef::keep(field(&runtime, 1)).unwrap(), shadow.clone());
            let (read, written) = race(
                &runtime,
                move |runtime| host(runtime, |cx| cx.read(kept).map(|_view| reader.read())),
                |runtime| match take {
                    true => kept.take()?.bytes_mut().map(|_| shadow.write()),
                    false => host(runtime, |cx| {
                        cx.write(kept).map(|_view| shadow.write()).and(kept.release())
                    }),
                },
            );
            assert!(read.is_ok() || written.is_ok());
            assert_eq!(live(&runtime), 0);
        });
    }
}

/// The name travels with no ordering of its own, as a guessed one would.
#[test]
fn a_leaked_name_works_only_once_it_is_kept() {
    for floats_first in [false, true] {
        check(move || {
            let (runtime, shadow) = (Rc::new(Runtime::new()), Shadow::default());
            let name = Rc::new(AtomicU64::new(0));
            let (leaked, thief) = (name.clone(), shadow.clone());
            let (stolen, kept) = race(
                &runtime,
                move |_| {
                    FieldRef::from_bits(leaked.load(Relaxed)).take().map(|_field| thief.write())
                },
                |runtime| {
                    host(runtime, |cx| {
                        let new = if floats_first {
                            cx.new_field(1, BYTES)?
                        } else {
                            shadow.write();
                            FieldRef::keep(field(runtime, 1))?
                        };
                        name.store(new.to_bits(), Relaxed);
                        if floats_first {
                            cx.write(new).map(|_view| shadow.write())?;
                            cx.copyref(new)?;
                        }
                        Ok(new)
                    })
                },
            );
            assert!(stolen.is_ok() != kept.unwrap().release().is_ok());
            assert_eq!(live(&runtime), 0);
        });
    }
}

#[test]
fn an_activation_cannot_use_what_floats_in_its_old_entry() {
    check(|| {
        let runtime = Rc::new(Runtime::new());
        let name = Rc::new(AtomicU64::new(0));
        let (leaked, shared) = (name.clone(), runtime.clone());
        host(&runtime, |cx| {
            // The front entry has no owner. The second fills this thread's cache, so the third
            // goes to the shared list.
            cx.new_field(1, BYTES)?;
            [cx.new_field(1, BYTES)?, cx.new_field(1, BYTES)?]
                .into_iter()
                .try_for_each(|new| cx.release(new))?;
            let other = spawn(move || {
                host(&shared, |cx| {
                    cx.new_field(1, BYTES).map(|new| leaked.store(new.to_bits(), Relaxed))
                })
            });
            assert_eq!(cx.release(FieldRef::from_bits(name.load(Relaxed))), Err(Error::InvalidRef));
            other.join().unwrap()
        })
        .unwrap();
    });
}

/// One handle becomes two with a plain store, and only if no other thread has one.
#[test]
fn a_box_repeats_a_field_that_another_thread_drops() {
    check(|| {
        let runtime = Rc::new(Runtime::new());
        let fan = runtime.register_box("fan", LanguageId::COMMON, "{x} -> {a, b}", |cx, args| {
            cx.out(&[args[0], args[0]])
        });
        let (input, fan) = (field(&runtime, 1), fan.unwrap());
        let other = input.clone();
        let sink = |mut pair: Record| {
            pair.pop();
            pair[0].field()?.bytes().map(|bytes| assert_eq!(bytes, [1]))
        };
        let run = |_: &Runtime| fan.run(Record::from([input.into()]), sink);
        assert_eq!(race(&runtime, |_| drop(other), run).1, Ok(()));
        assert_eq!(live(&runtime), 0);
    });
}

#[test]
fn no_entry_is_handed_out_twice() {
    // With no free entries the threads race to add a page. With three, one can pop two and push
    // the first back under the other's pop.
    for free in [0, 3] {
        check(move || {
            // After its exit hook a thread has no cache, and uses only the shared list.
            tallyrc::model::exit_thread();
            let runtime = Rc::new(Runtime::new());
            let keep = |field| FieldRef::keep(field).unwrap();
            let spare: Vec<_> = (0..free).map(|_| keep(field(&runtime, 0))).collect();
            spare.into_iter().try_for_each(FieldRef::release).unwrap();

            let [x, y, z] = [1, 2, 3].map(|byte| field(&runtime, byte));
            let (a, (b, y)) = race(
                &runtime,
                move |_| {
                    tallyrc::model::exit_thread();
                    keep(x)
                },
                |_| {
                    let (first, second) = (keep(y), keep(z));
                    (second, first.take().unwrap())
                },
            );
            let mut all = [a, b, keep(y.clone()), keep(y)];
            let index = |kept: &FieldRef| kept.to_bits() as u32;
            all.sort_by_key(index);
            assert!(all.windows(2).all(|pair| index(&pair[0]) != index(&pair[1])));
            all.into_iter().try_for_each(FieldRef::release).unwrap();
        });
    }
}

#[test]
fn two_activations_share_a_field_and_at_most_one_writes_in_place() {
    check(|| {
        let (runtime, shadow) = (Rc::new(Runtime::new()), Shadow::default());
        let add =
            runtime.register_box("add", LanguageId::COMMON, "{x, <n>} -> {x}", move |cx, args| {
                let mut x = args[0].field()?;
                if cx.access(x)?.writable {
                    shadow.write();
                } else {
                    shadow.read();
                    x = cx.clone_field(x)?;
                }
                cx.write(x)?[0] += args[1].tag()? as u8;
                cx.out(&[x.into()])
            });
        let (add, shared) = (Rc::new(add.unwrap()), field(&runtime, 10));
        let run = |field: Field, n: u8| {
            let add = add.clone();
            move |_: &Runtime| {
                let sink = |output: Record| {
                    output[0].field()?.bytes().map(|bytes| assert_eq!(bytes, [10 + n]))
                };
                add.run(Record::from([field.into(), i64::from(n).into()]), sink)
            }
        };
        assert_eq!(race(&runtime, run(shared.clone(), 1), run(shared, 2)), (Ok(()), Ok(())));
        assert_eq!(live(&runtime), 0);
    });
}

#[test]
fn a_field_dies_while_its_runtime_ends() {
    for exiting in [false, true] {
        check(move || {
            let runtime = Runtime::new();
            let orphan = field(&runtime, 1);
            let other = spawn(move || {
                if exiting {
                    tallyrc::model::exit_thread();
                }
                drop(orphan);
            });
            drop(runtime);
            other.join().unwrap();
            drop(Runtime::new());
        });
    }
}

#[test]
fn counts_from_private_and_shared_rows_add_up() {
    check(|| {
        let runtime = Rc::new(Runtime::new());
        let first = field(&runtime, 0);
        let threads = [(); 2].map(|()| {
            let runtime = runtime.clone();
            spawn(move || field(&runtime, 1))
        });
        let fields = threads.map(|thread| thread.join().unwrap());
        assert_eq!(live(&runtime), 3);
        drop((first, fields));
        assert_eq!(live(&runtime), 0);
    });
}

//! Panics, re-entry, thread exit and failed allocation, in every combination and for every holder.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use tallyrc::fields::{Record, Runtime, TypeId};
use tallyrc::tokens::{EventQueue, Port};
use tallyrc::{Activation, Ref, Slot, activation, drain, new_dyn, raw, trim};

use crate::allocator::{starved_if, stop_failing};
use crate::raw::{Node, node};
use crate::support::*;
use crate::threads::use_everything;

#[derive(Clone, Copy, Debug)]
struct Faults {
    /// Destructors panic.
    panic: bool,
    /// Destructors use the whole runtime.
    reenter: bool,
    /// The global allocator fails, in destructors and around them.
    starve: bool,
}

/// Destructors that ran to their end. A flaw in one would otherwise pass for the planned panic.
static FINISHED: AtomicU32 = AtomicU32::new(0);

struct Victim(Probe, Faults);

impl Drop for Victim {
    fn drop(&mut self) {
        let Faults { panic, reenter, starve } = self.1;
        let large = starved_if(starve, || Ref::try_new((Canary::new(), [0_u8; 9000])).map(drop));
        // Retiring aborts without memory.
        starved_if(false, || {
            assert_eq!(large.is_err(), starve);
            if reenter {
                use_everything();
                drain();
                trim();
            }
            FINISHED.fetch_add(1, Relaxed);
        });
        // So do the later legs of an unwinding, and the deaths that re-entry has queued.
        if panic || reenter {
            stop_failing();
        }
        if panic {
            throw(self.0.id);
        }
    }
}

impl Clone for Victim {
    fn clone(&self) -> Self {
        unreachable!("nothing here copies a value")
    }
}

type Victims = [Victim; 3];
type Release = Box<dyn FnOnce()>;

fn dropping(holder: impl Sized + 'static) -> Release {
    Box::new(move || drop(holder))
}

fn ending(fill: impl FnOnce(&Activation<'static>)) -> Release {
    let act = Activation::enter();
    fill(&act);
    dropping(act)
}

/// A way to own values.
struct Holder {
    name: &'static str,
    /// Whether the release needs no memory of its own.
    frugal: bool,
    /// Whether a destructor's panic always comes out of the release.
    passes_panics: bool,
    hold: fn(Victims) -> Release,
}

impl Holder {
    const fn new(name: &'static str, hold: fn(Victims) -> Release) -> Self {
        Self { name, frugal: true, passes_panics: true, hold }
    }

    const fn allocating(self) -> Self {
        Self { frugal: false, ..self }
    }

    const fn containing_panics(self) -> Self {
        Self { passes_panics: false, ..self }
    }
}

fn replacing(slots: [Slot<Victim>; 3]) -> Release {
    dropping(slots.map(|slot| OnDrop::new(move || slot.store(None))))
}

const HOLDERS: [Holder; 14] = [
    Holder::new("handles", |victims| dropping(victims.map(Ref::new))),
    Holder::new("scoped handles", |victims| dropping(victims.map(Ref::new_scoped))),
    Holder::new("unsized values", |victims| {
        let slice = Ref::<[_]>::from(victims.map(|victim| new_dyn!(victim => dyn Send)));
        dropping((Ref::downgrade(&slice), slice))
    }),
    Holder::new("the end of a chain", |victims| {
        let end = new_dyn!(victims.map(Ref::new) => dyn Send + Sync);
        dropping((0..200).fold(end, |rest, _| new_dyn!(rest => dyn Send + Sync)))
    }),
    Holder::new("dropped slots", |victims| dropping(victims.map(Ref::new).map(peeked))),
    Holder::new("replaced values", |victims| replacing(victims.map(Ref::new).map(Slot::new)))
        .allocating(),
    Holder::new("retired values", |victims| {
        let replace = replacing(victims.map(Ref::new).map(peeked));
        Box::new(|| (replace(), drain()).1)
    })
    .allocating()
    .containing_panics(),
    Holder::new("a clean-up list", |victims| ending(|act| _ = victims.map(|it| act.alloc(it)))),
    Holder::new("deferred closures", |victims| {
        ending(|act| _ = victims.map(|it| act.defer(|| drop(it))))
    }),
    Holder::new("parked counts", |victims| {
        let (act, mut objects) = (Activation::enter(), Vec::from(victims.map(hot)));
        objects.iter().for_each(|object| drop(object.clone()));
        // A thread that has cleaned up parks nothing, and keeps its handles.
        on_thread(|| objects.retain(Ref::is_unique));
        // There may be an activation around this one.
        Box::new(|| (drop((objects, act)), tallyrc::settle()).1)
    }),
    Holder::new("raw objects", |victims| {
        // SAFETY: the count is the closure's.
        dropping(
            victims.map(node).map(|it| OnDrop::new(move || unsafe { raw::decrement::<Node>(it) })),
        )
    }),
    Holder::new("ports", |victims| {
        dropping(victims.map(|victim| {
            let mut port = Port::new(1);
            port.set(victim);
            port
        }))
    }),
    Holder::new("scheduled tokens", |victims| {
        let queue = EventQueue::new();
        for (delay, victim) in (1..).zip(victims) {
            assert!(queue.scheduler().schedule(delay, Ref::new(victim)).is_ok());
        }
        dropping(queue)
    }),
    Holder::new("a box's floating fields", |victims| {
        let mut builder = Runtime::builder();
        let rust = builder.register_language("rust", ()).unwrap();
        builder.register_ref_type::<Victim>(rust, TypeId(4), "victim").unwrap();
        let (runtime, victims) = (builder.start(), Mutex::new(Vec::from(victims.map(Ref::new))));
        let entity = runtime.register_box("holder", rust, "{} -> {}", move |cx, _| {
            let victims = std::mem::take(&mut *victims.lock().unwrap());
            victims.into_iter().try_for_each(|victim| cx.wrap_ref(TypeId(4), victim).map(drop))
        });
        Box::new(move || {
            entity.unwrap().run(Record::new(), |_| Ok(())).unwrap();
            assert_eq!(runtime.usage().total.fields, 0);
        })
    })
    .allocating()
    .containing_panics(),
];

/// When in a thread's life the holder is made and released.
type Moment = (&'static str, fn(Job));

const MOMENTS: [Moment; 6] = [
    ("in ordinary code", |job| job()),
    ("in an activation", |job| activation(|_| job())),
    ("while unwinding", |job| {
        let unwind = || {
            let _job = OnDrop::new(job);
            throw(9)
        };
        assert_eq!(thrown(unwind), Some(9));
    }),
    ("in a thread-local destructor", in_thread_local_destructor),
    ("in a key destructor", |job| in_key_destructor(1, job)),
    ("after the runtime's clean-up", |job| (use_everything(), in_key_destructor(2, job)).1),
];

#[test]
fn each_value_dies_once_and_each_block_is_freed() {
    leak_free(|| {
        for (holder, (moment, schedule)) in HOLDERS.iter().flat_map(|it| MOMENTS.map(|at| (it, at)))
        {
            // That holder waits for a new thread. Windows starts none while another is exiting, and
            // in an old standard library an exiting thread panics if it tries.
            let can_spawn = cfg!(all(not(windows), tallyrc_recent_arc));
            let is_exiting = moment.contains("destructor") || moment.contains("clean-up");
            if !can_spawn && is_exiting && holder.name == "parked counts" {
                continue;
            }
            for bits in 0..8 {
                let faults =
                    Faults { panic: bits & 1 != 0, reenter: bits & 2 != 0, starve: bits & 4 != 0 };
                let case = format!("by {} {moment} with {faults:?}", holder.name);
                // The last line names the case that aborted.
                eprintln!("{case}");
                let victims = [0, 1, 2].map(|id| Victim(Probe::new(id), faults));
                let (hold, starve) = (holder.hold, faults.starve && holder.frugal);
                let (sender, outcome) = std::sync::mpsc::channel();
                let job = move || {
                    let release = hold(victims);
                    sender.send(thrown(|| starved_if(starve, release))).unwrap();
                };
                on_thread(|| schedule(Box::new(job)));

                let panicked = outcome.recv().unwrap().is_some();
                if holder.passes_panics {
                    assert_eq!(panicked, faults.panic && moment != "while unwinding", "{case}");
                }
                assert_eq!(
                    (sorted(died()), FINISHED.swap(0, Relaxed)),
                    (vec![0, 1, 2], 3),
                    "{case}"
                );
                assert_nothing_left(&case);
                assert_eq!(crate::raw::blocks(), 0, "{case}");
            }
        }
    });
}

//! The library's paths, one operation at a time, for counting instructions and shared writes.
//!
//! This crate is built without LTO, so each loop here is what a user's crate would get.

use std::hint::black_box;
use std::thread;

use tallyrc::cycles::{Gc, GcCell, GcSlot};
use tallyrc::{Ref, Slot, activation, pin};

use crate::workloads::Small;
use crate::workloads::collectors::payloads::GcLink;

/// The operations in a measured loop.
pub(super) const OPERATIONS: u64 = 100_000;

/// Runs a loop of [`OPERATIONS`] operations, and counts something about it.
pub(super) type Meter<'a> = &'a mut dyn FnMut(&mut dyn FnMut());

/// One way through the library.
pub(super) struct Path {
    pub(super) name: &'static str,
    pub(super) title: &'static str,
    /// Whether the path should make no calls from the user's code, bar the occasional refill.
    pub(super) inlined: bool,
    pub(super) run: fn(Meter),
}

/// Warms `operation` up, then hands a loop of it to the meter.
#[inline(always)]
fn measure(meter: Meter, mut operation: impl FnMut()) {
    let mut run = || (0..OPERATIONS).for_each(|_| operation());
    let run: &mut dyn FnMut() = black_box(&mut run);
    run();
    meter(run);
}

fn object() -> Ref<Small> {
    Ref::new([1; 3])
}

fn hot_object() -> Ref<Small> {
    let object = object();
    Ref::mark_hot(&object);
    object
}

fn spread_object() -> Ref<Small> {
    let object = object();
    tallyrc::force_spreading(true);
    drop(object.clone());
    tallyrc::force_spreading(false);
    object
}

fn clone_drop(meter: Meter, object: Ref<Small>) {
    measure(meter, || drop(black_box(object.clone())));
}

fn load(meter: Meter, slot: &Slot<Small>) {
    measure(meter, || drop(black_box(slot.load())));
}

/// Its type has an edge, since the collector's paths are shorter for one that has none.
fn traced() -> Gc<GcLink> {
    Gc::new(GcLink(1, None))
}

fn remote_drop(meter: Meter) {
    let allocate = || (0..2 * OPERATIONS).map(|_| object()).collect::<Vec<_>>();
    let mut objects = thread::spawn(allocate).join().expect("allocation does not panic");
    measure(meter, || drop(objects.pop()));
}

pub(super) const PATHS: &[Path] = &[
    Path {
        name: "new-drop",
        title: "new + drop",
        inlined: true,
        run: |meter| measure(meter, || drop(black_box(Ref::<Small>::new([1; 3])))),
    },
    Path {
        name: "clone",
        title: "clone + drop",
        inlined: true,
        run: |meter| clone_drop(meter, object()),
    },
    Path {
        name: "clone-spread",
        title: "clone + drop, spread",
        inlined: false,
        run: |meter| clone_drop(meter, spread_object()),
    },
    Path {
        name: "clone-hot",
        title: "clone + drop, hot, in an activation",
        inlined: true,
        run: |meter| activation(|_| clone_drop(meter, hot_object())),
    },
    Path {
        name: "clone-permanent",
        title: "clone + drop, permanent",
        inlined: true,
        run: |meter| {
            let object = object();
            Ref::make_permanent(&object);
            clone_drop(meter, object);
        },
    },
    Path {
        name: "remote-drop",
        title: "drop of another thread's object",
        inlined: false,
        run: remote_drop,
    },
    Path {
        name: "upgrade",
        title: "weak upgrade + drop",
        inlined: false,
        run: |meter| {
            let object = object();
            let weak = Ref::downgrade(&object);
            measure(meter, || drop(black_box(weak.upgrade())));
        },
    },
    Path {
        name: "activation",
        title: "empty activation",
        inlined: true,
        run: |meter| measure(meter, || activation(|act| _ = black_box(act))),
    },
    Path {
        name: "activation-alloc",
        title: "activation that allocates one object",
        inlined: false,
        run: |meter| measure(meter, || activation(|act| _ = black_box(act.alloc([1u64; 3])))),
    },
    Path {
        name: "load",
        title: "slot load + drop",
        inlined: false,
        run: |meter| load(meter, &Slot::new(object())),
    },
    Path {
        name: "load-spread",
        title: "slot load + drop, spread",
        inlined: false,
        run: |meter| load(meter, &Slot::new(spread_object())),
    },
    Path {
        name: "load-hot",
        title: "slot load + drop, hot, in an activation",
        inlined: true,
        run: |meter| activation(|_| load(meter, &Slot::new(hot_object()))),
    },
    Path {
        name: "pin-peek",
        title: "pin + peek",
        inlined: false,
        run: |meter| {
            let slot = Slot::new(object());
            measure(meter, || _ = black_box(slot.peek(&pin())));
        },
    },
    Path {
        name: "peek",
        title: "peek under a held guard",
        inlined: true,
        run: |meter| {
            let (slot, guard) = (Slot::new(object()), pin());
            measure(meter, || _ = black_box(slot.peek(&guard)));
        },
    },
    Path {
        name: "store",
        title: "new + slot store",
        inlined: false,
        run: |meter| {
            let slot = Slot::new(object());
            measure(meter, || slot.store(Ref::new([1; 3])));
        },
    },
    Path {
        name: "gc-new-drop",
        title: "Gc new + drop",
        inlined: false,
        run: |meter| measure(meter, || drop(black_box(traced()))),
    },
    Path {
        name: "gc-clone",
        title: "Gc clone + drop",
        inlined: true,
        run: |meter| {
            let object = traced();
            measure(meter, || drop(black_box(object.clone())));
        },
    },
    Path {
        name: "gc-deref",
        title: "Gc dereference",
        inlined: true,
        run: |meter| {
            let object = traced();
            measure(meter, || _ = black_box(black_box(&object).0));
        },
    },
    Path {
        name: "gc-upgrade",
        title: "GcWeak upgrade + drop",
        inlined: false,
        run: |meter| {
            let object = traced();
            let weak = Gc::downgrade(&object);
            measure(meter, || drop(black_box(weak.upgrade())));
        },
    },
    Path {
        name: "gc-load",
        title: "GcSlot load + drop",
        inlined: false,
        run: |meter| {
            let slot = GcSlot::new(traced());
            measure(meter, || drop(black_box(slot.load())));
        },
    },
    Path {
        name: "gc-store",
        title: "Gc clone + GcSlot store",
        inlined: false,
        run: |meter| {
            let (slot, object) = (GcSlot::empty(), traced());
            measure(meter, || slot.store(object.clone()));
        },
    },
    Path {
        name: "gc-read",
        title: "GcCell read",
        inlined: false,
        run: |meter| {
            let cell = GcCell::new(traced());
            measure(meter, || _ = black_box(&*cell.read()));
        },
    },
    Path {
        name: "gc-write",
        title: "GcCell write",
        inlined: false,
        run: |meter| {
            let cell = GcCell::new(traced());
            measure(meter, || _ = black_box(&mut *cell.write()));
        },
    },
];

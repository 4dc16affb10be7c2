//! The cycle collectors, behind two traits: one for objects that never change, and one for rings.
//!
//! tallyrc and rust-cc collect at their own pace. The others are told when: gcmodule has no pace, and
//! dumpster waits until more handles have been dropped than exist, which these rings never bring about.
//! A peer's mutable edge is the cheapest that it can trace.

use std::cell::{Cell, RefCell};
use std::sync::Mutex;

use gcmodule::{ThreadedCc, ThreadedObjectSpace};
use rust_cc::Cc;
use tallyrc::Ref;
use tallyrc::cycles::{Gc, GcCell, GcSlot, Trace};

use super::contestants::{Dumpster, GcModule, Named, OURS, RustCc, Tally, Untraced};

/// Near the shortest time between our own passes, and short enough for the garbage to stay in cache.
const PERIOD: u64 = 1000;

thread_local! {
    static DEATHS: Cell<u64> = const { Cell::new(0) };
}

/// A payload that adds its weight to the dropping thread's [`deaths`].
#[derive(Trace, dumpster::Trace)]
pub struct Mortal(pub u64);

impl Drop for Mortal {
    #[inline(always)]
    fn drop(&mut self) {
        DEATHS.set(DEATHS.get() + self.0);
    }
}

/// The weight of all that has died on this thread.
pub fn deaths() -> u64 {
    DEATHS.get()
}

/// A contestant with objects whose type has an edge, so that no collector can ignore them.
pub trait Acyclic: Named {
    /// What the objects belong to, if they must belong to something.
    type Heap: Default + Sync;
    /// A handle to a number and an optional edge.
    type Link: Clone;

    /// A new object whose edge is empty.
    fn link(heap: &Self::Heap, number: u64) -> Self::Link;
    /// The object's number.
    fn number(link: &Self::Link) -> u64;
}

/// A contestant whose objects can be joined in rings.
pub trait Collector: Named {
    /// What the objects belong to, if they must belong to something.
    type Heap: Default + Sync;
    /// A handle to a [`Mortal`] and a mutable edge.
    type Node: Clone;
    /// The size of those two.
    const PAYLOAD: usize;
    /// If it would not collect by itself, the objects that a thread makes between calls to `collect`.
    const PERIOD: Option<u64> = None;

    /// A new object whose edge is empty.
    fn node(heap: &Self::Heap, mortal: Mortal) -> Self::Node;
    /// Points an object's edge at another.
    fn join(from: &Self::Node, to: Self::Node);
    /// Frees all garbage.
    fn collect(heap: &Self::Heap);
}

/// tallyrc with its edges in `GcCell`s. Those of [`Tally`] are in `GcSlot`s.
pub struct TallyCells;

impl Named for TallyCells {
    const NAME: &'static str = OURS;
}

/// The payloads. They are public only because the traits name them.
#[allow(missing_docs)]
pub mod payloads {
    use super::*;

    pub struct RefLink(pub u64, pub Option<Ref<Self>>);

    #[derive(Trace)]
    pub struct GcLink(pub u64, pub Option<Gc<Self>>);
    #[derive(Trace)]
    pub struct SlotNode(pub Mortal, pub GcSlot<Self>);
    #[derive(Trace)]
    pub struct CellNode(pub Mortal, pub GcCell<Option<Gc<Self>>>);

    #[derive(dumpster::Trace)]
    pub struct DumpsterLink(pub u64, pub Option<dumpster::sync::Gc<Self>>);
    #[derive(dumpster::Trace)]
    pub struct DumpsterNode(pub Mortal, pub Mutex<Option<dumpster::sync::Gc<Self>>>);

    pub struct ModuleLink(pub u64, pub Option<ThreadedCc<Self>>);
    pub struct ModuleNode(pub Mortal, pub Mutex<Option<ThreadedCc<Self>>>);

    pub struct CcLink(pub u64, pub Option<Cc<Self>>);
    pub struct CcNode(pub Mortal, pub RefCell<Option<Cc<Self>>>);
}
use payloads::*;

/// These two peers' derives would each add a build of an old `syn`, for one line.
macro_rules! trace_the_edge {
    ($($threaded:ty, $local:ty;)*) => {$(
        impl gcmodule::Trace for $threaded {
            fn trace(&self, tracer: &mut gcmodule::Tracer) {
                gcmodule::Trace::trace(&self.1, tracer);
            }

            fn is_type_tracked() -> bool {
                true
            }
        }

        impl rust_cc::Finalize for $local {}

        // SAFETY: it traces the one handle that the value owns, once, and no destructor uses that.
        unsafe impl rust_cc::Trace for $local {
            #[inline]
            fn trace(&self, context: &mut rust_cc::Context<'_>) {
                rust_cc::Trace::trace(&self.1, context);
            }
        }
    )*};
}

trace_the_edge! {
    ModuleLink, CcLink;
    ModuleNode, CcNode;
}

macro_rules! acyclic {
    ($($contestant:ty: $($handle:ident)::+<$payload:ident>;)*) => {$(
        impl Acyclic for $contestant {
            type Heap = ();
            type Link = $($handle)::+<$payload>;

            #[inline(always)]
            fn link((): &(), number: u64) -> Self::Link {
                Self::Link::new($payload(number, None))
            }

            #[inline(always)]
            fn number(link: &Self::Link) -> u64 {
                link.0
            }
        }
    )*};
}

acyclic! {
    Tally: Gc<GcLink>;
    Untraced: Ref<RefLink>;
    Dumpster: dumpster::sync::Gc<DumpsterLink>;
    RustCc: Cc<CcLink>;
}

impl Acyclic for GcModule {
    type Heap = ThreadedObjectSpace;
    type Link = ThreadedCc<ModuleLink>;

    #[inline(always)]
    fn link(space: &Self::Heap, number: u64) -> Self::Link {
        space.create(ModuleLink(number, None))
    }

    #[inline(always)]
    fn number(link: &Self::Link) -> u64 {
        link.borrow().0
    }
}

macro_rules! collectors {
    ($($contestant:ty: $($handle:ident)::+<$payload:ident>, $collect:path, $period:expr, |$edge:ident, $to:ident| $join:expr;)*) => {$(
        impl Collector for $contestant {
            type Heap = ();
            type Node = $($handle)::+<$payload>;
            const PAYLOAD: usize = size_of::<$payload>();
            const PERIOD: Option<u64> = $period;

            #[inline(always)]
            fn node((): &(), mortal: Mortal) -> Self::Node {
                Self::Node::new($payload(mortal, Default::default()))
            }

            #[inline(always)]
            fn join(from: &Self::Node, $to: Self::Node) {
                let $edge = &from.1;
                $join;
            }

            fn collect((): &()) {
                $collect();
            }
        }
    )*};
}

collectors! {
    Tally: Gc<SlotNode>, tallyrc::cycles::collect, None, |slot, to| slot.store(to);
    TallyCells: Gc<CellNode>, tallyrc::cycles::collect, None, |cell, to| *cell.write() = Some(to);
    Dumpster: dumpster::sync::Gc<DumpsterNode>, dumpster::sync::collect, Some(PERIOD),
        |lock, to| *lock.lock().expect("no holder panics") = Some(to);
    RustCc: Cc<CcNode>, rust_cc::collect_cycles, None, |cell, to| *cell.borrow_mut() = Some(to);
}

/// All threads use one space, since a cycle that crosses spaces is never freed.
impl Collector for GcModule {
    type Heap = ThreadedObjectSpace;
    type Node = ThreadedCc<ModuleNode>;
    const PAYLOAD: usize = size_of::<ModuleNode>();
    const PERIOD: Option<u64> = Some(PERIOD);

    #[inline(always)]
    fn node(space: &Self::Heap, mortal: Mortal) -> Self::Node {
        space.create(ModuleNode(mortal, Mutex::default()))
    }

    #[inline(always)]
    fn join(from: &Self::Node, to: Self::Node) {
        *from.borrow().1.lock().expect("no holder panics") = Some(to);
    }

    fn collect(space: &Self::Heap) {
        space.collect_cycles();
    }
}

//! A station: one thread's suspects, and the place where passes over them run.
//!
//! Its owner adds suspects with no lock. Taking them, or running its pass, needs its *seat*, for
//! which only `collect` ever waits. Stations outlast their threads, and later threads reuse them.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::time::{Duration, Instant};

use super::suspects::Suspects;
use crate::cycles::object::words::Object;
use crate::cycles::pass::{Budget, Pass, Post, Summary};
use crate::local::unwind::Outcome;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU32, Record, Registry, Tally, global, keeping_errno, now, watch};

/// Who has the seat.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(super) enum Sitter {
    Owner = 1,
    Guest = 2,
}

const SITTER: u32 = 0b11;
/// A thread is waiting for the seat, and only one that has waited may take it.
const RESERVED: u32 = 0b100;

pub(super) struct Station {
    pub(super) suspects: Suspects,
    seat: AtomicU32,
    post: Post,
    desk: UnsafeCell<Desk>,
    /// Goes up while the sitter is getting somewhere.
    pub(super) progress: Tally,
    /// The progress at which some thread gave up waiting.
    pub(super) stalled_at: Tally,
    /// The owner's allocations since its last pass began.
    pub(super) debt: Tally,
    /// Set by the owner as it allocates, and cleared by threads that look for idle stations.
    pub(super) is_busy: Tally,
    /// What the last sitter left: its contested suspects, and whether a pass is under way.
    contested: Tally,
    is_paused: Tally,
    passes: Tally,
    scanned: Tally,
    destroyed: Tally,
}

/// What the sitter alone may use.
#[derive(Default)]
pub(super) struct Desk {
    pub(super) pass: Pass,
    /// Suspects for a pass that has the turn (C8).
    pub(super) contested: Vec<Object>,
    /// When the last pass here ended, and the steps and the time that it spent on live objects.
    pub(super) ended: Option<Instant>,
    pub(super) wasted: usize,
    pub(super) wasted_time: Duration,
    /// The time that the pass under way has run for.
    spent: Duration,
    /// The allocations until the owner's next check.
    pub(super) span: isize,
    /// How the station with the turn was last seen from here.
    pub(super) watch: Watch,
}

/// A station's progress, and since when it has stood there.
#[derive(Clone, Copy, Default)]
pub(super) struct Watch(pub(super) Option<(*const Station, isize, Instant)>);

// SAFETY: the owner alone adds suspects, and the sitter alone takes them and uses the desk. Traced
// values are `Send`, and a pass holds no guard between its calls.
unsafe impl Sync for Station {}

global! {
    static STATIONS: Registry<Station> = Registry::new();
}

pub(super) type Place = &'static Record<Station>;

pub(super) fn all() -> impl Iterator<Item = Place> {
    STATIONS.iter()
}

/// A station for this thread to own, whose seat is free unless someone has just taken it.
pub(super) fn claim() -> Place {
    let is_free = |station: &Place| station.is_free() && station.try_claim();
    all().find(is_free).unwrap_or_else(|| keeping_errno(|| STATIONS.push_or_abort(Station::new())))
}

impl Station {
    fn new() -> Self {
        let zero = || Tally::new(0);
        Self {
            suspects: Suspects::new(),
            seat: AtomicU32::new(0),
            post: Post::new(),
            desk: UnsafeCell::default(),
            progress: zero(),
            stalled_at: Tally::new(-1),
            debt: zero(),
            is_busy: zero(),
            contested: zero(),
            is_paused: zero(),
            passes: zero(),
            scanned: zero(),
            destroyed: zero(),
        }
    }

    /// Whether it seems to have suspects, or a pass to finish.
    pub(super) fn has_work(&self) -> bool {
        self.suspects.len() != 0 || self.contested.get() != 0 || self.is_paused.get() != 0
    }

    /// Whether its owner is in a pass, which for the owner means that the caller is a destructor.
    pub(super) fn is_owner_seated(&self) -> bool {
        self.seat.load(Relaxed) & SITTER == Sitter::Owner as u32
    }

    /// Keeps those who have not waited off the seat.
    pub(super) fn reserve(&self) {
        if self.seat.load(Relaxed) & RESERVED == 0 {
            self.seat.fetch_or(RESERVED, Relaxed);
        }
    }

    pub(super) fn end_reservation(&self) {
        self.seat.fetch_and(!RESERVED, Relaxed);
    }

    pub(super) fn is_free(&self) -> bool {
        self.seat.load(Relaxed) == 0
    }
}

/// The right to a station's desk and to its suspects.
pub(super) struct Seat(pub(super) Place);

impl Seat {
    /// Takes the seat if it is free. If it is reserved, only for a caller that `has_waited`.
    pub(super) fn try_take(station: Place, sitter: Sitter, has_waited: bool) -> Option<Self> {
        let seen = station.seat.load(Relaxed);
        if seen != 0 && !(seen == RESERVED && has_waited) {
            return None;
        }
        // Acquire: pairs with `drop`, for the desk and for all that the last sitter did.
        station.seat.compare_exchange(seen, sitter as u32, Acquire, Relaxed).ok()?;
        watch::exclusive(station.desk.get().addr());
        station.progress.add(1);
        Some(Self(station))
    }

    /// Moves the station's suspects, contested or not, to `list`.
    pub(super) fn hand_over(&mut self, list: &mut Vec<Object>) {
        // SAFETY: this is the sitter.
        unsafe { self.0.suspects.take(list) };
        list.extend(std::mem::take(&mut self.contested));
    }

    /// Begins a pass over the station's suspects. The contested ones need the turn.
    pub(super) fn begin(&mut self, has_turn: bool) {
        let station = self.0;
        let Desk { pass, contested, .. } = &mut **self;
        pass.begin(|list| {
            if has_turn && !contested.is_empty() {
                *list = std::mem::take(contested);
            }
            // SAFETY: this is the sitter.
            unsafe { station.suspects.take(list) };
        });
    }

    /// Goes on with the station's pass, for about that many steps. Returns its summary if it ends.
    pub(super) fn run(&mut self, steps: usize) -> (Option<Summary>, Outcome) {
        let station = self.0;
        let Desk { pass, contested, .. } = &mut **self;
        let budget = Budget::new(steps, &station.progress);
        let began = now();
        // SAFETY: the post and the pass are both this station's.
        let (summary, outcome) = unsafe { pass.run(budget, &station.post, contested) };
        station.progress.add(1);
        if let Some(summary) = summary.filter(|summary| summary.scanned != 0) {
            station.passes.add(1);
            station.scanned.add(summary.scanned as isize);
            station.destroyed.add(summary.destroyed as isize);
        }
        let ended = now();
        self.spent += ended.zip(began).map_or(Duration::ZERO, |(ended, began)| ended - began);
        if let Some(Summary { wasted, destroyed, .. }) = summary {
            let share = wasted as f64 / (wasted.saturating_add(destroyed).max(1)) as f64;
            self.wasted_time = std::mem::take(&mut self.spent).mul_f64(share);
            (self.ended, self.wasted) = (ended, wasted);
        }
        (summary, outcome)
    }
}

impl Deref for Seat {
    type Target = Desk;

    fn deref(&self) -> &Desk {
        // SAFETY: this is the only seat of its station.
        unsafe { &*self.0.desk.get() }
    }
}

impl DerefMut for Seat {
    fn deref_mut(&mut self) -> &mut Desk {
        // SAFETY: as in `deref`.
        unsafe { &mut *self.0.desk.get() }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        // A failed model unwinds through seats, and loom's atomics may no longer work by then.
        if cfg!(loom) && std::thread::panicking() {
            return;
        }
        self.0.contested.set(self.contested.len() as isize);
        self.0.is_paused.set(self.pass.is_under_way().into());
        watch::exclusive(self.0.desk.get().addr());
        // Release: pairs with `try_take`.
        self.0.seat.fetch_and(RESERVED, Release);
    }
}

/// The sums over all stations.
#[derive(Default)]
pub(crate) struct Totals {
    pub(crate) suspects: usize,
    pub(crate) passes: usize,
    pub(crate) scanned: usize,
    pub(crate) destroyed: usize,
}

pub(crate) fn totals() -> Totals {
    let add = |sum: usize, tally: &Tally| sum.wrapping_add(tally.get() as usize);
    all().fold(Totals::default(), |sum, station| Totals {
        suspects: add(sum.suspects + station.suspects.len(), &station.contested),
        passes: add(sum.passes, &station.passes),
        scanned: add(sum.scanned, &station.scanned),
        destroyed: add(sum.destroyed, &station.destroyed),
    })
}

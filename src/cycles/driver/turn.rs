//! The turn: the right of one station to take other stations' work, and to settle contested suspects.
//!
//! Passes that meet each give up on what the other holds. Only one at a time tries those suspects
//! again, so they cannot meet for ever. And while `collect` has the turn, no suspect moves from a
//! station that it has yet to visit to one that it has (C8).
//!
//! Nothing that is unsafe rests on the turn. It stays with a station until another takes it, while
//! sitting in both; so the seats order it.

use std::ptr;
use std::time::Duration;

use super::station::{self, Place, Seat, Sitter, Station, Watch};
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicPtr, global, now};

/// A sitter that makes no progress for this long is taken to be suspended, blocked, or gone in a `fork`.
const PATIENCE: Duration = Duration::from_millis(1500);

global! {
    static TURN: AtomicPtr<Station> = AtomicPtr::new(ptr::null_mut());
}

fn address(station: Option<Place>) -> *mut Station {
    station.map_or(ptr::null_mut(), |station| ptr::from_ref::<Station>(station).cast_mut())
}

/// The station that has the turn, if any has had it yet.
pub(super) fn holder() -> Option<Place> {
    let turn = TURN.load(Relaxed);
    station::all().find(|&station| address(Some(station)) == turn)
}

pub(super) fn is_with(own: &Seat) -> bool {
    TURN.load(Relaxed) == address(Some(own.0))
}

/// Moves the turn here, if `from` still has it. The caller sits there too and has found no pass under
/// way, or has found it stalled.
pub(super) fn take(own: &Seat, from: Option<Place>) -> bool {
    TURN.compare_exchange(address(from), address(Some(own.0)), Relaxed, Relaxed).is_ok()
}

impl Watch {
    /// Looks at a station whose seat is taken, and tells whether it has stood still for too long.
    pub(super) fn is_stalled(&mut self, station: &Station) -> bool {
        let progress = station.progress.get();
        match self.0 {
            Some((watched, seen, since)) if ptr::eq(watched, station) && seen == progress => {
                if since.elapsed() > PATIENCE {
                    station.stalled_at.set(progress);
                }
            }
            _ => self.0 = now().map(|now| (ptr::from_ref(station), progress, now)),
        }
        station.stalled_at.get() == progress
    }
}

/// Waits for a station's seat while its sitter makes progress, and calls `meanwhile` now and then.
pub(super) fn wait_for(station: Place, meanwhile: impl Fn()) -> Option<Seat> {
    let mut watch = Watch::default();
    for round in 0usize.. {
        if let Some(seat) = Seat::try_take(station, Sitter::Guest, round > 0) {
            return Some(seat);
        }
        if watch.is_stalled(station) {
            // It may only have been reserved, by a thread that is gone.
            station.end_reservation();
            return Seat::try_take(station, Sitter::Guest, true);
        }
        station.reserve();
        meanwhile();
        #[cfg(loom)]
        loom::thread::yield_now();
        #[cfg(not(loom))]
        std::thread::sleep(Duration::from_micros(if round < 100 { 50 } else { 1000 }));
    }
    None
}

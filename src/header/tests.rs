//! Saturation, which takes too many handles to reach from outside, and the tests that pack several
//! questions into one comparison.

use super::state::*;
use super::word::*;

fn at_strong_limit() -> Header {
    Header::with(State(STRONG_LIMIT))
}

fn assert_frozen(header: &Header) {
    let before = header.peek();
    assert!(before.is_permanent() && !before.is_plain_and_shared() && !before.is_alone());
    assert!(header.increment_unless_dead(Mark::Loaded).is_some());
    assert!(header.try_increment_weak());
    header.incremented(header.increment());
    header.increment_weak();
    header.make_permanent();
    header.mark_hot();
    header.expose();
    assert!(!header.claim() && !header.spread());
    assert_eq!(header.decrement_weak(), Verdict::Shared);
    assert_eq!(header.peek(), before);
}

#[test]
fn the_fast_path_stops_at_the_strong_limit() {
    let header = Header::with(State(STRONG_LIMIT - STRONG));
    assert!(header.increment().is_plain());
    assert!(!header.peek().is_plain());
    assert_eq!(header.peek().weak(), 0);
}

#[test]
fn increment_saturates() {
    let header = at_strong_limit();
    header.incremented(header.increment());
    assert_frozen(&header);
}

#[test]
fn try_increment_saturates() {
    let header = at_strong_limit();
    assert!(header.increment_unless_dead(Mark::None).is_some());
    assert_frozen(&header);
}

#[test]
fn weak_increments_saturate() {
    let increments: [fn(&Header); 2] =
        [Header::increment_weak, |header| assert!(header.try_increment_weak())];
    for increment in increments {
        let header = Header::with(State(STRONG + (WEAK_MAX as u64 - 1) * WEAK));
        increment(&header);
        assert!(!header.peek().is_permanent());
        increment(&header);
        assert_eq!(header.peek().weak(), WEAK_MAX);
        assert_frozen(&header);
    }
}

#[test]
fn a_decrement_under_way_fails_on_an_object_that_has_changed_state() {
    let changes: [fn(&Header); 2] = [Header::make_permanent, |header| assert!(header.spread())];
    for change in changes {
        let header = Header::with(State(2 * STRONG));
        let seen = header.peek();
        change(&header);
        assert_eq!(header.try_decrement(seen, 1, Mark::None), None);
    }
}

#[test]
fn a_gather_near_the_limit_stays_within_the_strong_count() {
    let header = Header::with(State(STRONG_LIMIT + SPREAD));
    assert!(!header.peek().is_spreading() && header.begin_gather());
    assert!(header.peek().is_gathering() && !header.peek().is_exposed() && !header.spread());
    header.end_gather(5);
    assert_eq!(header.peek(), State(STRONG_LIMIT + 5 * STRONG));
}

#[test]
fn the_packed_tests_agree_with_their_parts() {
    let flags = [HOT, SCOPED, LOADED, PERMANENT, EXPOSED, SPREAD, WEAK];
    for chosen in 0..1 << flags.len() {
        let bits: u64 = (0..flags.len()).map(|at| flags[at] * (chosen >> at & 1)).sum();
        for strong in [STRONG, 2 * STRONG, 1 << 32, STRONG_LIMIT - STRONG, STRONG_LIMIT] {
            let state = State(bits + strong);
            assert_eq!(state.is_plain_and_shared(), state.is_plain() && state.strong() > 1);
            assert_eq!(state.is_sole(State::NEW), state.is_alone() && !state.is_exposed());
        }
    }
}

#[test]
fn scoped_objects_never_turn_hot() {
    let header = Header::with(State::NEW.scoped_if(true));
    header.mark_hot();
    assert!(!header.peek().is_hot());
}

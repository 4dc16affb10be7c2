//! Saturation, which takes too many handles to reach from outside.

use super::*;

fn at_strong_limit() -> Header {
    Header::with(State(STRONG_LIMIT))
}

fn assert_frozen(header: &Header) {
    let before = header.peek();
    assert!(before.is_permanent() && before.strong() > 1);
    assert!(header.try_increment(true).is_ok());
    assert!(header.try_increment_weak().is_ok());
    header.increment_weak();
    header.make_permanent();
    header.mark_hot();
    header.expose();
    assert!(!header.claim(true));
    assert_eq!(header.decrement_weak(), Verdict::Shared);
    assert_eq!(header.decrement_exposed(1), Verdict::Shared);
    assert_eq!(header.decrement_if_last(), Verdict::Shared);
    assert_eq!(header.peek(), before);
}

#[test]
fn the_fast_path_stops_at_the_strong_limit() {
    let header = Header::with(State(STRONG_LIMIT - STRONG));
    assert!(header.peek().is_plain());
    assert!(!header.increment_plain(header.peek()));
    assert!(!header.peek().is_plain());
    assert_eq!(header.peek().weak(), 0);
}

#[test]
fn increment_saturates() {
    let header = at_strong_limit();
    header.increment(header.peek());
    assert_frozen(&header);
}

#[test]
fn try_increment_saturates() {
    let header = at_strong_limit();
    assert!(header.try_increment(true).is_ok());
    assert_frozen(&header);
}

#[test]
fn weak_increments_saturate() {
    let increments: [fn(&Header); 2] = [Header::increment_weak, |header| {
        assert!(header.try_increment_weak().is_ok());
    }];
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
fn a_decrement_under_way_is_not_the_last_of_a_permanent_object() {
    let header = Header::new();
    header.make_permanent();
    assert_eq!(header.decrement(1), Verdict::Shared);
}

#[test]
fn scoped_objects_never_turn_hot() {
    let header = Header::with(State::NEW.scoped_if(true));
    header.mark_hot();
    assert!(!header.peek().is_hot());
}

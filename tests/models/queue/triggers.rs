//! Spacing, replacing and cancelling.

use tallyrc::tokens::SpacingPolicy::{self, Defer, Replace, Update};
use tallyrc::tokens::{EventQueue, ScheduleErrorKind, Tag, Token, Trigger};

use crate::support::{
    Census, LARGE, OnDrop, Probe, allocations_in, expect_blow_up, on_small_stack, run_dry,
    with_memory_for,
};

fn queue_with<E: 'static>(spacing: u64, policy: SpacingPolicy) -> (EventQueue<E>, Trigger<E>) {
    let queue = EventQueue::new();
    let trigger = Trigger::new(queue.scheduler(), spacing, policy).unwrap();
    (queue, trigger)
}

#[test]
fn each_trigger_has_microsteps_of_its_own() {
    let (mut queue, first) = queue_with(0, SpacingPolicy::Drop);
    let second = Trigger::new(queue.scheduler(), 0, Defer).unwrap();
    for (trigger, delay, event) in
        [(&first, 5, 'a'), (&first, 9, 'b'), (&first.clone(), 5, 'c'), (&second, 5, 'd')]
    {
        trigger.schedule(delay, event).unwrap();
    }
    queue.scheduler().schedule(5, 'e').unwrap();
    assert_eq!(queue.advance().unwrap().events().collect::<String>(), "ade");
    first.schedule(0, 'f').unwrap();
    second.schedule(0, 'g').unwrap();
    assert_eq!(run_dry(&mut queue), [(5, 1, 'c'), (5, 1, 'g'), (5, 2, 'f'), (9, 0, 'b')]);
}

#[test]
fn each_policy_treats_an_early_event_in_its_own_way() {
    for (policy, while_pending, once_delivered) in [
        (Defer, &[(1, 0, 'a'), (11, 0, 'b')][..], &[(21, 0, 'c')][..]),
        (SpacingPolicy::Drop, &[(1, 0, 'a')], &[]),
        (Replace, &[(1, 0, 'b')], &[(11, 0, 'c')]),
        (Update, &[(10, 0, 'b')], &[(11, 0, 'c')]),
    ] {
        let (mut queue, trigger) = queue_with(10, policy);
        trigger.schedule(1, 'a').unwrap();
        trigger.schedule(10, 'b').unwrap();
        assert_eq!(run_dry(&mut queue), while_pending, "{policy:?}");
        trigger.schedule(1, 'c').unwrap();
        assert_eq!(run_dry(&mut queue), once_delivered, "{policy:?}");
        // Exactly the spacing is not early.
        let now = queue.now().time;
        trigger.schedule(10, 'd').unwrap();
        assert_eq!(run_dry(&mut queue), [(now + 10, 0, 'd')], "{policy:?}");
    }
}

#[test]
fn cancelled_events_do_not_count_towards_the_spacing() {
    let (mut queue, trigger) = queue_with(10, Defer);
    ['a', 'b', 'c'].into_iter().for_each(|event| trigger.schedule(1, event).unwrap());
    let step = queue.advance().unwrap();
    trigger.cancel().unwrap();
    trigger.schedule(1, 'd').unwrap();
    drop(trigger);
    assert_eq!(run_dry(&mut queue), [(11, 0, 'd')]);
    assert!(step.events().eq([&'a']));
}

#[test]
fn spacing_never_wraps() {
    let (mut queue, trigger) = queue_with(u64::MAX, Defer);
    (0..3).for_each(|event| trigger.schedule(1, event).unwrap());
    assert_eq!(run_dry(&mut queue), [(1, 0, 0), (u64::MAX, 0, 1), (u64::MAX, 1, 2)]);

    let (mut queue, trigger) = queue_with(0, Defer);
    let (full, next) = (Tag::new(1, u64::MAX), Tag::new(2, 0));
    for (event, tag) in [full, next, full, Tag::MAX, Tag::MAX].into_iter().enumerate() {
        trigger.schedule_at(tag, event).unwrap();
    }
    let end = u64::MAX;
    assert_eq!(
        run_dry(&mut queue),
        [(1, end, 0), (2, 0, 1), (2, 1, 2), (end, end, 3), (end, end, 4)]
    );
}

#[test]
fn a_watchdog_keeps_one_event_and_allocates_nothing() {
    for policy in [Replace, Update] {
        let (mut queue, watchdog) = queue_with(u64::MAX, policy);
        let token = Token::new(());
        let mut feed = |times| {
            for _ in 0..times {
                watchdog.schedule(100, token.clone()).unwrap();
                assert_eq!(queue.next_tag(), Some(Tag::new(100, 0)));
                assert_eq!(Token::strong_count(&token), 2);
            }
        };
        feed(10);
        let allocations = allocations_in(|| feed(5_000));
        assert!(allocations == 0 || cfg!(any(feature = "bypass-bins", feature = "leak-report")));
    }
}

#[test]
fn many_events_pile_up_and_are_cancelled_on_a_small_stack() {
    on_small_stack(|| {
        let (census, (mut queue, trigger)) = (Census::default(), queue_with(0, Defer));
        (0..30_000).for_each(|index| trigger.schedule(1 + index % 2, census.probe(index)).unwrap());
        for microstep in 0..1000 {
            let step = queue.advance().unwrap();
            assert_eq!(step.tag(), Tag::new(1, microstep));
            assert!(step.events().map(Probe::read).eq([2 * microstep]));
        }
        trigger.cancel().unwrap();
        assert_eq!((queue.next_tag(), census.live()), (None, 0));
    });
}

#[test]
fn a_displaced_event_that_panics_loses_no_other() {
    let (census, (mut queue, trigger)) = (Census::default(), queue_with(10, Replace));
    for value in [Probe::PANICS_IN_DROP, 1, 2] {
        trigger.schedule(1, census.probe(value)).unwrap();
    }
    expect_blow_up(|| queue.advance());
    assert_eq!((queue.now(), census.live()), (Tag::START, 1));
    assert!(queue.advance().unwrap().events().map(Probe::read).eq([2]));
}

#[test]
fn what_a_cancelled_event_schedules_is_seen_at_once() {
    let (mut queue, trigger) = queue_with(0, Defer);
    let again = trigger.clone();
    let event = OnDrop::new(move || again.schedule(2, OnDrop::new(|| ())).unwrap());
    trigger.schedule(1, event).unwrap();
    queue.scheduler().schedule(50, OnDrop::new(|| ())).unwrap();
    trigger.cancel().unwrap();
    assert_eq!(queue.advance().unwrap().tag(), Tag::new(2, 0));
}

#[test]
#[expect(clippy::result_large_err, reason = "only a large event reaches the global allocator")]
fn refused_calls_change_nothing() {
    let (mut queue, trigger) = queue_with(5, Update);
    trigger.schedule(1, [1_u8; LARGE]).unwrap();
    let error = with_memory_for(0, || trigger.schedule(1, [2; LARGE])).unwrap_err();
    assert_eq!((error.kind, error.event[0]), (ScheduleErrorKind::OutOfMemory, 2));
    assert!(with_memory_for(0, || trigger.cancel()).is_err());
    assert!(with_memory_for(0, || queue.advance()).unwrap().events().eq([&[1; LARGE]]));

    let refusal = |result: Result<_, tallyrc::tokens::ScheduleError<_>>| result.unwrap_err().kind;
    assert_eq!(refusal(trigger.schedule_at(Tag::START, [3; LARGE])), ScheduleErrorKind::Past);
    assert_eq!(refusal(trigger.schedule(u64::MAX, [4; LARGE])), ScheduleErrorKind::Overflow);
    drop(queue);
    assert_eq!(refusal(trigger.schedule(1, [5; LARGE])), ScheduleErrorKind::Closed);
    assert!(trigger.cancel().is_ok());
}

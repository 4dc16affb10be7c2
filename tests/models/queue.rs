//! Ordering, ownership and errors of the event queue.

mod triggers;

use std::thread;

use tallyrc::tokens::{EventQueue, Port, ScheduleErrorKind, Tag, Token};

use crate::support::{Census, on_small_stack, run_dry};

#[test]
fn events_come_in_tag_order_and_then_in_order_of_scheduling() {
    let mut queue = EventQueue::new();
    let scheduler = queue.scheduler().clone();
    scheduler.schedule_at(Tag::new(5, 1), 'd').unwrap();
    scheduler.schedule(5, 'b').unwrap();
    assert_eq!(queue.next_tag(), Some(Tag::new(5, 0)));
    scheduler.schedule_at(Tag::new(5, 0), 'c').unwrap();
    scheduler.schedule(0, 'a').unwrap();
    let expected = [(0, 1, 'a'), (5, 0, 'b'), (5, 0, 'c'), (5, 1, 'd')];
    assert_eq!(run_dry(&mut queue), expected);
    assert_eq!((queue.now(), queue.next_tag()), (Tag::new(5, 1), None));
}

#[test]
fn a_tag_already_reached_becomes_the_next_microstep() {
    let mut queue = EventQueue::new();
    queue.scheduler().schedule_at(Tag::new(7, 3), 0).unwrap();
    queue.advance();
    queue.scheduler().schedule_at(Tag::new(7, 1), 1).unwrap();
    queue.scheduler().schedule_at(Tag::new(7, 3), 2).unwrap();
    assert_eq!(run_dry(&mut queue), [(7, 4, 1), (7, 4, 2)]);
}

#[test]
fn time_never_wraps() {
    let mut queue = EventQueue::new();
    let scheduler = queue.scheduler().clone();
    for (start, next) in [(Tag::new(1, u64::MAX), Tag::new(2, 0)), (Tag::MAX, Tag::MAX)] {
        scheduler.schedule_at(start, ()).unwrap();
        queue.advance();
        scheduler.schedule(0, ()).unwrap();
        assert_eq!(queue.advance().unwrap().tag(), next);
    }
}

#[test]
fn a_refused_event_comes_back() {
    let mut queue = EventQueue::new();
    let scheduler = queue.scheduler().clone();
    scheduler.schedule(10, "start").unwrap();
    queue.advance();
    let past = scheduler.schedule_at(Tag::new(9, 9), "past").unwrap_err();
    let overflow = scheduler.schedule(u64::MAX - 9, "overflow").unwrap_err();
    assert!(queue.advance().is_none());
    drop(queue);
    let closed = scheduler.schedule(1, "closed").unwrap_err();
    assert_eq!(closed.to_string(), "the event queue no longer exists");
    assert_eq!(
        [past, overflow, closed].map(|error| (error.kind, error.event)),
        [
            (ScheduleErrorKind::Past, "past"),
            (ScheduleErrorKind::Overflow, "overflow"),
            (ScheduleErrorKind::Closed, "closed"),
        ]
    );
}

#[test]
fn dropping_the_queue_releases_its_events_though_schedulers_remain() {
    let token = Token::new(0);
    let mut queue = EventQueue::new();
    let scheduler = queue.scheduler().clone();
    scheduler.schedule(1, token.clone()).unwrap();
    queue.next_tag();
    scheduler.schedule(2, token.clone()).unwrap();
    assert_eq!(Token::strong_count(&token), 3);
    drop(queue);
    assert_eq!(Token::strong_count(&token), 1);
}

#[test]
fn long_queues_and_steps_fit_a_small_stack() {
    on_small_stack(|| {
        let census = Census::default();
        let mut queue = EventQueue::new();
        for index in 0..60_000 {
            let delay = [1, 2 + index, 1_000_000 - index][index as usize % 3];
            let event = census.probe(index);
            queue.scheduler().schedule(delay, event).unwrap();
        }
        assert_eq!(queue.advance().unwrap().events().count(), 20_000);
        assert_eq!(census.live(), 40_000);
        drop(queue);
        assert_eq!(census.live(), 0);
    });
}

#[test]
fn readers_see_what_outside_threads_sent_exactly_once() {
    const SENDERS: usize = 4;
    const EACH: u64 = 10_000;
    let census = Census::default();
    let mut queue = EventQueue::new();
    let mut received = [0; SENDERS];
    thread::scope(|threads| {
        let senders: [_; SENDERS] = std::array::from_fn(|sender| {
            let (scheduler, census) = (queue.scheduler().clone(), &census);
            threads.spawn(move || {
                let mut port = Port::new(1);
                for value in 0..EACH {
                    port.set(census.probe(value));
                    let event = (sender, port.token().unwrap().clone());
                    scheduler.schedule(3, event).unwrap();
                }
            })
        });
        loop {
            let finished = senders.iter().all(|sender| sender.is_finished());
            let before = queue.now();
            match queue.advance() {
                Some(step) => {
                    assert!(step.tag() > before);
                    for (sender, token) in &step {
                        assert_eq!(token.read(), received[*sender]);
                        received[*sender] += 1;
                    }
                }
                None if finished => break,
                None => thread::yield_now(),
            }
        }
        senders.into_iter().for_each(|sender| sender.join().unwrap());
    });
    while let Some(step) = queue.advance() {
        step.events().for_each(|(sender, _)| received[*sender] += 1);
    }
    assert_eq!((received, census.live()), ([EACH; SENDERS], 0));
}

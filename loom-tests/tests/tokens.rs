//! Models of token reuse and of the event queue's inbox.

use loom::cell::UnsafeCell;
use tallyrc::tokens::{EventQueue, Port, ScheduleErrorKind, SpacingPolicy, Tag, Token, Trigger};
use tallyrc::{Ref, Slot, activation};
use tallyrc_loom_tests::{check, outcomes, spawn};

/// A value whose reads, writes and destruction loom checks for races.
struct Payload(UnsafeCell<u32>);

// SAFETY: a payload is only written through `&mut`, which loom checks.
unsafe impl Sync for Payload {}

impl Payload {
    fn new(value: u32) -> Self {
        let mut payload = Self(UnsafeCell::new(0));
        payload.write(value);
        payload
    }

    fn read(&self) -> u32 {
        // SAFETY: writes need `&mut self`.
        self.0.with(|value| unsafe { *value })
    }

    fn write(&mut self, new: u32) {
        // SAFETY: as in `read`.
        self.0.with_mut(|value| unsafe { *value = new });
    }
}

impl Clone for Payload {
    fn clone(&self) -> Self {
        Self::new(self.read())
    }
}

impl Drop for Payload {
    fn drop(&mut self) {
        self.write(u32::MAX);
    }
}

fn run_dry(queue: &mut EventQueue<Token<Payload>>, seen: &mut Vec<(Tag, u32)>) {
    while let Some(step) = queue.advance() {
        seen.extend(step.events().map(|token| (step.tag(), token.read())));
    }
}

fn values(seen: &[(Tag, u32)]) -> Vec<u32> {
    seen.iter().map(|&(_, value)| value).collect()
}

/// The port may reuse its token only once the queue's thread has finished reading it.
#[test]
fn reuse_by_an_outside_sender_against_the_reader() {
    check(|| {
        let mut queue = EventQueue::new();
        let scheduler = queue.scheduler().clone();
        let sender = spawn(move || {
            let mut port = Port::new(1);
            for value in [1, 2] {
                port.set(Payload::new(value));
                scheduler.schedule(1, port.token().unwrap().clone()).unwrap();
            }
        });
        let mut seen = Vec::new();
        run_dry(&mut queue, &mut seen);
        sender.join().unwrap();
        run_dry(&mut queue, &mut seen);
        assert_eq!(values(&seen), [1, 2]);
    });
}

/// An outside thread reads and schedules a token while its port sets or edits the next value.
#[test]
fn reuse_against_an_outside_scheduler() {
    for edit in [false, true] {
        check(move || {
            let (mut queue, mut port) = (EventQueue::new(), Port::new(1));
            port.set(Payload::new(1));
            let (scheduler, token) = (queue.scheduler().clone(), port.token().unwrap().clone());
            let outsider = spawn(move || {
                scheduler.schedule(0, token.clone()).unwrap();
                assert_eq!(token.read(), 1);
            });
            let mut seen = Vec::new();
            run_dry(&mut queue, &mut seen);
            if edit {
                activation(|tag| port.writable(tag).unwrap().write(2));
            } else {
                port.set(Payload::new(2));
            }
            outsider.join().unwrap();
            run_dry(&mut queue, &mut seen);
            assert_eq!(values(&seen), [1]);
            assert_eq!(Token::strong_count(port.token().unwrap()), 1);
        });
    }
}

#[test]
fn two_schedulers_against_advance() {
    check(|| {
        let mut queue = EventQueue::new();
        let senders = [1, 2].map(|value| {
            let scheduler = queue.scheduler().clone();
            spawn(move || {
                let token = Token::new(Payload::new(value));
                scheduler.schedule_at(Tag::new(5, 0), token).unwrap();
            })
        });
        let mut seen = Vec::new();
        run_dry(&mut queue, &mut seen);
        let early = seen.len();
        senders.into_iter().for_each(|sender| sender.join().unwrap());
        run_dry(&mut queue, &mut seen);

        assert!(matches!(values(&seen)[..], [1, 2] | [2, 1]));
        assert_eq!(seen[0].0, Tag::new(5, 0));
        // An event that missed its tag takes the next microstep.
        assert!(seen[1].0 == Tag::new(5, 1) || (early != 1 && seen[1].0 == Tag::new(5, 0)));
    });
}

/// The event is either released by the queue or handed back; `check` finds it if it is neither.
#[test]
fn schedule_against_dropping_the_queue() {
    check(|| {
        let queue = EventQueue::new();
        let scheduler = queue.scheduler().clone();
        let sender = spawn(move || {
            if let Err(error) = scheduler.schedule(1, Token::new(Payload::new(1))) {
                assert_eq!((error.kind, error.event.read()), (ScheduleErrorKind::Closed, 1));
            }
        });
        drop(queue);
        sender.join().unwrap();
    });
}

/// What the queue delivers when another thread uses a trigger whose first event is pending.
fn against_advance(
    spacing: u64,
    policy: SpacingPolicy,
    outsider: fn(&Trigger<Token<Payload>>),
) -> Vec<Vec<(u64, u64, u32)>> {
    outcomes(2, move || {
        let mut queue = EventQueue::new();
        let trigger = Trigger::new(queue.scheduler(), spacing, policy).unwrap();
        trigger.schedule(5, Token::new(Payload::new(1))).unwrap();
        let outsider = spawn(move || outsider(&trigger));
        let mut seen = Vec::new();
        run_dry(&mut queue, &mut seen);
        outsider.join().unwrap();
        run_dry(&mut queue, &mut seen);
        seen.into_iter().map(|(tag, value)| (tag.time, tag.microstep, value)).collect()
    })
}

fn send_second(trigger: &Trigger<Token<Payload>>) {
    trigger.schedule_at(Tag::new(5, 0), Token::new(Payload::new(2))).unwrap();
}

#[test]
fn a_cancellation_against_advance() {
    let seen = against_advance(0, SpacingPolicy::Defer, |trigger| trigger.cancel().unwrap());
    assert_eq!(seen, [vec![], vec![(5, 0, 1)]]);
}

#[test]
fn a_replacement_against_advance() {
    let seen = against_advance(10, SpacingPolicy::Replace, send_second);
    assert_eq!(seen, [vec![(5, 0, 1), (15, 0, 2)], vec![(5, 0, 2)]]);
}

#[test]
fn a_second_event_at_the_same_tag_against_advance() {
    assert_eq!(against_advance(0, SpacingPolicy::Defer, send_second), [[(5, 0, 1), (5, 1, 2)]]);
}

/// A token that came out of a slot stays writable while that slot's last reader gives up.
#[test]
fn a_mutable_input_against_a_late_reader_of_a_slot() {
    check(|| {
        let slot = Ref::new(Slot::new(Token::new(Payload::new(1))));
        let shared = slot.clone();
        let reader = spawn(move || assert!(shared.load().is_none_or(|token| token.read() == 1)));
        let mut port = Port::new(1);
        port.forward(slot.take().unwrap());
        activation(|tag| port.writable(tag).unwrap().write(2));
        reader.join().unwrap();
    });
}

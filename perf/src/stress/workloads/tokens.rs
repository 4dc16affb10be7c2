//! Ports that overwrite their tokens in place, while events carry counts on them to other threads.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fastrand::Rng;
use tallyrc::activation;
use tallyrc::tokens::{EventQueue, Port, Scheduler, SpacingPolicy, Token, Trigger, Writable};

use super::common::{Mailbox, STEPS, Workload, pick};
use crate::stress::ledger::Witness;

/// Nobody schedules past this many pending events, so that memory stays bounded.
const MOST_PENDING: u64 = 4096;

const POLICIES: [SpacingPolicy; 4] =
    [SpacingPolicy::Defer, SpacingPolicy::Drop, SpacingPolicy::Replace, SpacingPolicy::Update];

struct Event {
    token: Token<Witness>,
    /// The name of the payload that the token was sent with.
    name: u64,
    /// Which trigger sent it. Such an event may be displaced, so only the ledger accounts for it.
    trigger: Option<usize>,
}

pub struct Tokens {
    /// Whichever thread takes the queue advances it.
    queue: Mailbox<EventQueue<Event>>,
    scheduler: Scheduler<Event>,
    triggers: [Trigger<Event>; POLICIES.len()],
    pending: AtomicU64,
    /// The sum of the names scheduled, less those delivered.
    names: AtomicU64,
}

impl Tokens {
    pub fn new() -> Self {
        let (events, queue) = (EventQueue::new(), Mailbox::default());
        let scheduler = events.scheduler().clone();
        let triggers =
            POLICIES.map(|policy| Trigger::new(&scheduler, 2, policy).expect("there is memory"));
        queue.put(Box::new(events));
        Self { queue, scheduler, triggers, pending: AtomicU64::new(0), names: AtomicU64::new(0) }
    }

    fn schedule(&self, token: &Token<Witness>, delay: u64) {
        if self.pending.load(Relaxed) < MOST_PENDING {
            let name = token.check();
            self.pending.fetch_add(1, Relaxed);
            self.names.fetch_add(name, Relaxed);
            let scheduled =
                self.scheduler.schedule(delay, Event { token: token.clone(), name, trigger: None });
            assert!(scheduled.is_ok(), "an event was refused");
        }
    }

    /// Schedules through a trigger, and cancels often enough that deferred events stay few.
    fn trigger(&self, token: &Token<Witness>, rng: &mut Rng) {
        if self.pending.load(Relaxed) < MOST_PENDING {
            let index = rng.usize(..self.triggers.len());
            let event = Event { token: token.clone(), name: token.check(), trigger: Some(index) };
            assert!(
                self.triggers[index].schedule(rng.u64(..4), event).is_ok(),
                "an event was refused"
            );
            if rng.u8(..8) == 0 {
                pick(&self.triggers, rng).cancel().expect("there is memory");
            }
        }
    }

    /// Forwards the events of some tags to `port`, unless another thread has the queue.
    fn deliver(&self, tags: usize, port: &mut Port<Witness>) {
        let Some(mut queue) = self.queue.take() else { return };
        for _ in 0..tags {
            let before = queue.now();
            let Some(step) = queue.advance() else { break };
            assert!(step.tag() > before, "the queue went from {before:?} to {:?}", step.tag());
            let mut fired = [false; POLICIES.len()];
            for Event { token, name, trigger } in step.events() {
                assert_eq!(token.check(), *name, "a token was reused while an event held it");
                if let Some(index) = *trigger {
                    assert!(
                        !std::mem::replace(&mut fired[index], true),
                        "a trigger fired twice at one tag"
                    );
                } else {
                    self.pending.fetch_sub(1, Relaxed);
                    self.names.fetch_sub(*name, Relaxed);
                }
                port.forward(token.clone());
            }
        }
        self.queue.put(queue);
    }
}

/// A mutable input: it writes to the payload or to a copy, and sends that on.
fn react(input: &mut Port<Witness>, output: &mut Port<Witness>) {
    let destinations = input.destinations();
    activation(|tag| {
        if let Some(mut payload) = input.writable(tag) {
            assert!(
                destinations == 1 || Writable::is_copy(&payload),
                "a fanned-out payload was writable"
            );
            payload.rewrite();
            output.forward(Writable::into_token(payload));
        }
    });
}

impl Workload for Tokens {
    fn batch(&self, rng: &mut Rng) {
        let mut ports = [1, 1, 2].map(Port::new);
        for _ in 0..STEPS {
            rng.shuffle(&mut ports);
            let [port, other, _] = &mut ports;
            match (rng.u8(..16), port.token()) {
                (0..4, Some(token)) => self.schedule(token, rng.u64(..4)),
                (4, Some(token)) => other.forward(token.clone()),
                (5, _) => port.end_tag(),
                (6 | 7, _) => react(port, other),
                (8, _) => port.get_mut().into_iter().for_each(Witness::rewrite),
                (9 | 10, _) => self.deliver(rng.usize(1..8), port),
                (11, Some(token)) => self.trigger(token, rng),
                _ => port.set(Witness::new(rng)),
            }
        }
    }

    fn finish(self: Box<Self>) -> usize {
        self.deliver(usize::MAX, &mut Port::new(1));
        let left = (self.pending.into_inner(), self.names.into_inner());
        assert_eq!(left, (0, 0), "events were lost or delivered twice");
        0
    }
}

//! Random programs over ports, triggers and a queue, checked against a model made of `Rc` and a list.

use std::collections::HashSet;
use std::rc::Rc;

use tallyrc::activation;
use tallyrc::tokens::{EventQueue, Port, SpacingPolicy, Step, Tag, Token, Trigger, Writable};

use crate::support::{Census, Probe};

const DESTINATIONS: [usize; 4] = [1, 1, 2, 3];

const RULES: [(u64, SpacingPolicy); 5] = [
    (0, SpacingPolicy::Drop),
    (2, SpacingPolicy::Defer),
    (3, SpacingPolicy::Drop),
    (4, SpacingPolicy::Replace),
    (3, SpacingPolicy::Update),
];

struct Pending {
    tag: Tag,
    trigger: Option<usize>,
    token: Rc<u64>,
}

#[derive(Default)]
struct Model {
    templates: [Option<Rc<u64>>; 4],
    present: [bool; 4],
    now: Tag,
    pending: Vec<Pending>,
    /// For each trigger, the tag of the event that it last queued and of the one last delivered.
    queued: [Option<Tag>; 5],
    delivered: [Option<Tag>; 5],
    /// Events that triggers have displaced, which the queue has yet to see.
    displaced: Vec<Rc<u64>>,
    current: Vec<Rc<u64>>,
}

impl Model {
    fn token(&self, port: usize) -> Option<Rc<u64>> {
        self.templates[port].clone().filter(|_| self.present[port])
    }

    fn send(&mut self, port: usize, token: Rc<u64>) {
        (self.templates[port], self.present[port]) = (Some(token), true);
    }

    fn is_unshared(&self, port: usize) -> bool {
        self.templates[port].as_ref().map(Rc::strong_count) == Some(1)
    }

    fn space(&mut self, trigger: usize, mut tag: Tag, token: Rc<u64>) {
        let (spacing, policy) = RULES[trigger];
        let own = |event: &Pending| event.trigger == Some(trigger);
        let early =
            self.queued[trigger].filter(|last| spacing > 0 && tag.time < last.time + spacing);
        if let Some(last) = early {
            let previous = self.pending.iter().position(|event| own(event) && event.tag == last);
            match (policy, previous) {
                (SpacingPolicy::Drop, _) => return self.displaced.push(token),
                (SpacingPolicy::Replace, Some(at)) => {
                    return self
                        .displaced
                        .push(std::mem::replace(&mut self.pending[at].token, token));
                }
                (SpacingPolicy::Update, Some(at)) => {
                    self.displaced.push(self.pending.remove(at).token)
                }
                (SpacingPolicy::Update, None) => (),
                _ => tag = Tag::new(last.time + spacing, 0),
            }
        }
        for event in self.pending.iter().filter(|event| own(event)) {
            if event.tag.time == tag.time {
                tag.microstep = tag.microstep.max(event.tag.microstep + 1);
            }
        }
        self.queued[trigger] = Some(tag);
        self.pending.push(Pending { tag, trigger: Some(trigger), token });
    }

    fn take(&mut self, wanted: impl Fn(&Pending) -> bool) -> Vec<Pending> {
        let taken;
        (taken, self.pending) = self.pending.drain(..).partition(wanted);
        taken
    }

    fn cancel(&mut self, trigger: usize) {
        let cancelled = self.take(|event| event.trigger == Some(trigger));
        self.displaced.extend(cancelled.into_iter().map(|event| event.token));
        self.queued[trigger] = self.delivered[trigger];
    }

    fn next_tag(&mut self) -> Option<Tag> {
        self.displaced.clear();
        self.pending.iter().map(|event| event.tag).min()
    }

    fn advance(&mut self) -> Option<Tag> {
        self.current.clear();
        let now = self.next_tag()?;
        for event in self.take(|event| event.tag == now) {
            if let Some(trigger) = event.trigger {
                assert!(self.delivered[trigger].replace(now) < Some(now));
            }
            self.current.push(event.token);
        }
        self.now = now;
        Some(now)
    }

    fn live(&self) -> usize {
        let pending = self.pending.iter().map(|event| &event.token).chain(&self.displaced);
        let held = self.templates.iter().flatten().chain(&self.current);
        HashSet::<*const u64>::from_iter(held.chain(pending).map(Rc::as_ptr)).len()
    }
}

struct Run {
    rng: fastrand::Rng,
    census: Census,
    model: Model,
    ports: [Port<Probe>; 4],
    addresses: [*const Probe; 4],
    queue: EventQueue<Token<Probe>>,
    triggers: [Trigger<Token<Probe>>; 5],
    step: Option<Step<Token<Probe>>>,
}

impl Run {
    fn set(&mut self, port: usize, value: u64) {
        let reused = self.model.is_unshared(port);
        self.ports[port].set(self.census.probe(value));
        self.model.send(port, Rc::new(value));
        let address = Token::as_ptr(self.ports[port].token().unwrap());
        assert_eq!(address == self.addresses[port], reused);
    }

    fn forward(&mut self, from: usize, to: usize) {
        if let Some(token) = self.ports[from].token().cloned() {
            self.ports[to].forward(token);
            self.model.send(to, self.model.token(from).unwrap());
        }
    }

    fn edit(&mut self, from: usize, to: usize, value: u64) {
        let in_place = DESTINATIONS[from] == 1 && self.model.is_unshared(from);
        let forwarded = self.rng.bool();
        activation(|tag| {
            let Some(mut input) = self.ports[from].writable(tag) else {
                return assert!(!self.model.present[from]);
            };
            assert_eq!(Writable::is_copy(&input), !in_place);
            input.value = value;
            let edited = Rc::new(value);
            if in_place {
                self.model.send(from, edited.clone());
            }
            if forwarded {
                let token = Writable::into_token(input);
                self.ports[to].forward(token);
                self.model.send(to, edited);
            }
        });
    }

    fn schedule(&mut self, port: usize) {
        let Some(token) = self.ports[port].token().cloned() else {
            return;
        };
        let (now, scheduler) = (self.model.now, self.queue.scheduler());
        let next = Tag::new(now.time, now.microstep + 1);
        let index = self.rng.bool().then(|| self.rng.usize(..RULES.len()));
        let trigger = index.map(|index| &self.triggers[index]);
        let tag = if self.rng.bool() {
            let delay = self.rng.u64(0..6);
            match trigger {
                Some(trigger) => trigger.schedule(delay, token).unwrap(),
                None => scheduler.schedule(delay, token).unwrap(),
            }
            Tag::new(now.time + delay, 0)
        } else {
            let time = (now.time + self.rng.u64(0..8)).saturating_sub(1);
            let tag = Tag::new(time, self.rng.u64(0..3));
            let accepted = match trigger {
                Some(trigger) => trigger.schedule_at(tag, token).is_ok(),
                None => scheduler.schedule_at(tag, token).is_ok(),
            };
            assert_eq!(accepted, time >= now.time);
            if !accepted {
                return;
            }
            tag
        };
        let (tag, token) = (tag.max(next), self.model.token(port).unwrap());
        match index {
            Some(trigger) => self.model.space(trigger, tag, token),
            None => self.model.pending.push(Pending { tag, trigger: None, token }),
        }
    }

    fn operate(&mut self, value: u64) {
        let (a, b) = (self.rng.usize(0..4), self.rng.usize(0..4));
        match self.rng.u8(0..18) {
            0..=2 => self.set(a, value),
            3 => self.forward(a, b),
            4 => self.edit(a, b, value),
            5..=8 | 12..=15 => self.schedule(a),
            9 => {
                self.ports[a].end_tag();
                self.model.present[a] = false;
            }
            10 => assert_eq!(self.queue.next_tag(), self.model.next_tag()),
            11 => {
                let trigger = self.rng.usize(..RULES.len());
                self.triggers[trigger].cancel().unwrap();
                self.model.cancel(trigger);
            }
            _ => {
                self.step = self.queue.advance();
                assert_eq!(self.step.as_ref().map(Step::tag), self.model.advance());
            }
        }
    }

    fn compare(&mut self) {
        let real = |token: &Token<Probe>| (token.read(), Token::strong_count(token));
        let modelled = |token: &Rc<u64>| (**token, Rc::strong_count(token));
        for (index, port) in self.ports.iter().enumerate() {
            let expected = self.model.templates[index].as_ref();
            let expected = expected.filter(|_| self.model.present[index]);
            assert_eq!(port.token().map(real), expected.map(modelled));
            if let Some(token) = port.token() {
                self.addresses[index] = Token::as_ptr(token);
            }
        }
        let events = self.step.iter().flatten().map(real);
        assert!(events.eq(self.model.current.iter().map(modelled)));
        assert_eq!(self.census.live(), self.model.live());
    }
}

#[test]
fn random_programs_agree_with_the_model() {
    for seed in 0..100 {
        println!("seed {seed}");
        let census = Census::default();
        let queue = EventQueue::new();
        let mut run = Run {
            rng: fastrand::Rng::with_seed(seed),
            census: census.clone(),
            model: Model::default(),
            ports: DESTINATIONS.map(Port::new),
            addresses: [std::ptr::null(); 4],
            triggers: RULES
                .map(|(spacing, policy)| Trigger::new(queue.scheduler(), spacing, policy).unwrap()),
            queue,
            step: None,
        };
        for value in 0..400 {
            run.operate(value);
            run.compare();
        }
        drop(run);
        assert_eq!(census.live(), 0);
    }
}

//! Tokens under panics, re-entry, thread exit and failed allocation.

use std::cell::RefCell;
use std::sync::mpsc;
use std::thread;

use tallyrc::tokens::{Array, EventQueue, Port, ScheduleErrorKind, Token, Writable};
use tallyrc::{activation, drain};

use crate::support::{Census, LARGE, OnDrop, Probe, expect_blow_up, with_memory_for};

#[test]
fn a_panicking_old_value_leaves_the_new_one_sent() {
    let census = Census::default();
    let mut port = Port::new(1);
    for forward in [false, true] {
        port.set(census.probe(Probe::PANICS_IN_DROP));
        port.end_tag();
        expect_blow_up(|| match forward {
            true => port.forward(Token::new(census.probe(1))),
            false => port.set(census.probe(1)),
        });
        assert_eq!((port.get().unwrap().read(), census.live()), (1, 1));
    }
}

#[test]
fn a_panicking_copy_leaves_the_original_and_no_partial_copy() {
    let census = Census::default();
    let mut port = Port::new(2);
    let values = [1, 2, Probe::PANICS_IN_CLONE, 4];
    port.adopt_array(Vec::from(values.map(|value| census.probe(value))));
    expect_blow_up(|| activation(|tag| port.writable(tag).is_some()));
    assert_eq!((port.get().unwrap()[3].read(), census.live()), (4, 4));
}

#[test]
fn a_panicking_reaction_releases_its_step_and_its_copies() {
    let census = Census::default();
    let (mut queue, mut port) = (EventQueue::new(), Port::new(2));
    port.set(census.probe(0));
    for delay in [1, 2] {
        let event = Token::new(census.probe(delay));
        queue.scheduler().schedule(delay, event).unwrap();
    }
    expect_blow_up(|| {
        let _step = queue.advance();
        activation(|tag| {
            let _input = port.writable(tag);
            crate::support::blow_up();
        });
    });
    assert_eq!(census.live(), 2);
    assert_eq!(queue.advance().unwrap().tag().time, 2);
}

#[test]
fn one_panicking_event_does_not_strand_the_others() {
    for (position, processed) in [0, 1, 50, 99].into_iter().zip([true, false].repeat(2)) {
        let census = Census::default();
        let mut queue = EventQueue::new();
        for index in 0..100 {
            let value = [index, Probe::PANICS_IN_DROP][usize::from(index == position)];
            queue.scheduler().schedule(1, census.probe(value)).unwrap();
        }
        match processed {
            true => expect_blow_up(|| drop(queue.advance())),
            false => expect_blow_up(|| drop(queue)),
        }
        assert_eq!(census.live(), 0);
    }
}

#[test]
fn a_destructor_may_schedule_set_ports_and_drain() {
    let mut queue = EventQueue::new();
    let (outcomes, reported) = mpsc::channel();
    let reentrant = |scheduler: &tallyrc::tokens::Scheduler<OnDrop>| {
        let (scheduler, outcomes) = (scheduler.clone(), outcomes.clone());
        OnDrop::new(move || {
            let mut port = Port::new(2);
            port.set(1);
            activation(|tag| *port.writable(tag).unwrap() += 1);
            drain();
            let outcome = scheduler.schedule(0, OnDrop::new(|| ()));
            outcomes.send(outcome.map_err(|error| error.kind)).unwrap();
        })
    };
    for delay in [1, 9] {
        let event = reentrant(queue.scheduler());
        queue.scheduler().schedule(delay, event).unwrap();
    }
    drop(queue.advance());
    assert_eq!(reported.try_recv(), Ok(Ok(())));
    assert_eq!(queue.advance().unwrap().tag().microstep, 1);
    drop(queue);
    assert_eq!(reported.try_recv(), Ok(Err(ScheduleErrorKind::Closed)));
}

#[test]
fn a_thread_may_send_from_its_thread_local_destructors() {
    thread_local! {
        static AT_EXIT: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
    }
    let census = Census::default();
    let mut queue = EventQueue::new();
    for value in 0..40 {
        let (scheduler, census) = (queue.scheduler().clone(), census.clone());
        let sender = thread::spawn(move || {
            // Alternate between running before and after the runtime's own thread-exit work.
            if value % 2 == 0 {
                drop(Token::new(0));
            }
            AT_EXIT.set(Some(OnDrop::new(move || {
                let mut port = Port::new(2);
                port.set(census.probe(value));
                let token = activation(|tag| Writable::into_token(port.writable(tag).unwrap()));
                scheduler.schedule(1, token).unwrap();
            })));
            activation(|tag| *tag.alloc(0));
        });
        sender.join().unwrap();
    }
    let step = queue.advance().unwrap();
    assert!(step.events().map(|token| token.read()).eq(0..40));
    drop(step);
    assert_eq!(census.live(), 0);
}

#[test]
fn a_failed_token_allocation_leaves_the_port_as_it_was() {
    let census = Census::default();
    let large = |value| (census.probe(value), [0_u8; LARGE]);
    let mut port = Port::new(1);
    port.set(large(1));
    assert!(with_memory_for(0, || port.try_set(large(2))).is_ok());
    let _event = port.token().unwrap().clone();
    assert!(with_memory_for(0, || port.try_set(large(3))).is_err());
    assert_eq!((port.get().unwrap().0.read(), census.live()), (2, 1));
}

#[test]
fn each_allocation_of_a_new_array_may_fail() {
    let mut port = Port::<Array<u8>>::new(1);
    port.new_array(1).unwrap()[0] = 7;
    let _event = port.token().unwrap().clone();
    let blocks = crate::support::large_blocks();
    let mut grants = 0;
    while with_memory_for(grants, || port.new_array(LARGE).is_err()) {
        assert_eq!(**port.get().unwrap(), [7]);
        assert_eq!(crate::support::large_blocks(), blocks);
        grants += 1;
    }
    assert!(grants > 0);
}

#[test]
#[expect(clippy::result_large_err, reason = "only a large event reaches the global allocator")]
fn an_event_that_finds_no_memory_comes_back() {
    let mut queue = EventQueue::new();
    let refused = with_memory_for(0, || queue.scheduler().schedule(1, [7_u8; LARGE]));
    let error = refused.unwrap_err();
    assert_eq!(error.kind, ScheduleErrorKind::OutOfMemory);

    queue.scheduler().schedule(1, error.event).unwrap();
    let step = with_memory_for(0, || queue.advance()).unwrap();
    assert!(step.events().eq([&[7; LARGE]]));
}

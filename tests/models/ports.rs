//! Template tokens, forwarding, mutable inputs and arrays.

use tallyrc::activation;
use tallyrc::tokens::{Array, Port, Token, Writable};

use crate::support::Census;

fn address<T>(port: &Port<T>) -> *const T {
    Token::as_ptr(port.token().unwrap())
}

#[test]
fn an_unshared_template_is_reused_in_place() {
    let census = Census::default();
    let mut port = Port::new(3);
    assert!(port.get().is_none());
    port.set(census.probe(0));
    let first = address(&port);
    for value in 1..100 {
        port.end_tag();
        assert!(port.token().is_none());
        port.set(census.probe(value));
        assert_eq!((address(&port), census.live()), (first, 1));
        assert_eq!(port.get().unwrap().read(), value);
    }
    drop(port);
    assert_eq!(census.live(), 0);
}

#[test]
fn a_shared_template_is_detached_and_keeps_no_extra_count() {
    let census = Census::default();
    let mut port = Port::new(2);
    port.set(census.probe(1));
    let kept = port.token().unwrap().clone();
    assert!(port.get_mut().is_none());
    port.set(census.probe(2));
    assert_eq!((kept.read(), Token::strong_count(&kept)), (1, 1));
    assert_eq!(Token::strong_count(port.token().unwrap()), 1);
    assert_eq!(port.destinations(), 2);
    drop(kept);
    assert_eq!(census.live(), 1);
}

#[test]
fn a_weak_observer_never_sees_a_later_value() {
    let mut port = Port::new(1);
    port.set(1);
    let observer = Token::downgrade(port.token().unwrap());
    port.set(2);
    assert!(observer.upgrade().is_none());
}

#[test]
fn forwarding_copies_nothing_even_to_the_same_port() {
    let census = Census::default();
    let (mut source, mut relay) = (Port::new(1), Port::new(1));
    source.set(census.probe(1));
    relay.forward(source.token().unwrap().clone());
    relay.forward(relay.token().unwrap().clone());
    assert_eq!((address(&source), census.live()), (address(&relay), 1));
    assert_eq!(Token::strong_count(relay.token().unwrap()), 2);

    source.set(census.probe(2));
    assert_eq!(relay.get().unwrap().read(), 1);
}

#[test]
fn resending_keeps_the_payload() {
    let census = Census::default();
    let mut port = Port::new(1);
    port.resend();
    assert!(port.token().is_none());
    port.set(census.probe(1));
    port.end_tag();
    assert!(port.template().is_some() && port.get().is_none());
    port.resend();
    assert_eq!((port.get().unwrap().read(), census.live()), (1, 1));
}

#[test]
fn a_mutable_input_is_the_payload_only_with_one_destination_and_one_count() {
    for (destinations, shared, copied) in [(1, false, false), (1, true, true), (2, false, true)] {
        let census = Census::default();
        let mut port = Port::new(destinations);
        port.set(census.probe(1));
        let original = address(&port);
        let _event = shared.then(|| port.token().unwrap().clone());
        activation(|tag| {
            {
                let mut input = port.writable(tag).unwrap();
                assert_eq!(Writable::is_copy(&input), copied);
                assert_eq!(std::ptr::eq(&*input, original), !copied);
                input.value = 2;
            }
            assert_eq!(census.live(), 1 + usize::from(copied));
        });
        assert_eq!(census.live(), 1, "the copy ends with the tag");
        assert_eq!(port.get().unwrap().read(), if copied { 1 } else { 2 });
    }
}

#[test]
fn an_absent_port_has_no_mutable_input() {
    let mut port = Port::new(1);
    port.set(1);
    port.end_tag();
    activation(|tag| assert!(port.writable(tag).is_none() && port.writable_copy(tag).is_none()));
}

#[test]
fn parallel_destinations_edit_their_own_copies() {
    let mut port = Port::new(4);
    port.new_array(3).unwrap().fill(10_u32);
    let edit = |index: u32| {
        activation(|tag| {
            let mut input = port.writable_copy(tag).unwrap();
            input[1] += index;
            Writable::into_token(input)
        })
    };
    std::thread::scope(|threads| {
        let readers = [0, 1, 2, 3].map(|index| (index, threads.spawn(move || edit(index))));
        for (index, reader) in readers {
            assert_eq!(**reader.join().unwrap(), [10, 10 + index, 10]);
        }
    });
    assert_eq!(**port.get().unwrap(), [10; 3]);
}

#[test]
fn new_arrays_are_zeroed_whether_fresh_or_reused() {
    let mut port = Port::<Array<u64>>::new(1);
    for len in [4, 4, 9, 0, 0, 5000, 5000, 4] {
        let elements = port.new_array(len).unwrap();
        assert_eq!(elements, vec![0; len]);
        elements.fill(u64::MAX);
    }
    let kept = port.token().unwrap().clone();
    assert_eq!(port.new_array(4).unwrap(), [0; 4]);
    assert_eq!(**kept, [u64::MAX; 4]);
}

#[test]
fn an_adopted_array_stays_in_place_and_is_copied_and_dropped_by_element() {
    let census = Census::default();
    let elements: Vec<_> = (0..5).map(|value| census.probe(value)).collect();
    let start = elements.as_ptr();
    let mut port = Port::new(2);
    port.adopt_array(elements);
    assert_eq!(port.get().unwrap().as_ptr(), start);
    activation(|tag| {
        assert_eq!(port.writable(tag).unwrap()[4].read(), 4);
        assert_eq!(census.live(), 10);
    });
    port.adopt_array(Vec::new().into_boxed_slice());
    assert_eq!(census.live(), 0);
    activation(|tag| assert!(port.writable(tag).unwrap().iter_mut().next().is_none()));
}

#[test]
fn an_oversized_array_is_an_error_that_leaves_the_port_alone() {
    let mut port = Port::<Array<u64>>::new(1);
    port.new_array(1).unwrap()[0] = 7;
    for len in [usize::MAX, usize::MAX / 8, usize::MAX / 16] {
        assert!(port.new_array(len).is_err());
        assert_eq!(**port.get().unwrap(), [7]);
    }
}

#[test]
#[cfg_attr(
    any(feature = "bypass-bins", feature = "leak-report"),
    ignore = "these features allocate for every object"
)]
fn a_steady_loop_makes_no_system_allocation() {
    let mut queue = tallyrc::tokens::EventQueue::new();
    let (mut sensor, mut relay) = (Port::<Array<u64>>::new(2), Port::new(1));
    let mut frames = Port::<Array<[u64; 32]>>::new(1);
    let mut blocks = Vec::with_capacity(21_000);
    let mut rounds = |count: u64| {
        for round in 0..count {
            frames.new_array(40).unwrap()[0][0] = 1; // Too large for the bins.
            sensor.new_array(16).unwrap()[0] = round;
            let token = sensor.token().unwrap().clone();
            blocks.push(Token::as_ptr(&token));
            queue.scheduler().schedule(1 + round % 3, token).unwrap();
            activation(|tag| relay.forward(Writable::into_token(sensor.writable(tag).unwrap())));
            assert_eq!(relay.get().unwrap()[0], round);
            if round % 2 == 1 {
                while queue.advance().is_some() {}
            }
        }
    };
    assert!(crate::support::allocations_in(|| rounds(1000)) > 0);
    assert_eq!(crate::support::allocations_in(|| rounds(20_000)), 0);
    // Slabs do not come from the global allocator, so check too that the same few blocks go round.
    blocks.sort();
    blocks.dedup();
    assert!(blocks.len() < 100, "{} blocks", blocks.len());
}

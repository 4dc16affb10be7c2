//! The crate on one thread with no clock, as on bare WebAssembly, where asking for either panics.

use tallyrc::fields::{Runtime, TypeId};
use tallyrc::{Ref, Slot, activation, drain, pin, stats, trim};

struct Node(#[expect(dead_code)] Option<Ref<Node>>);

fn main() {
    let slot = Slot::new(Ref::new(0));
    for number in 0..2000 {
        // Under a guard, a write retires the value and looks at the age of its retirements.
        let guard = pin();
        assert_eq!(*slot.peek(&guard).unwrap(), number);
        slot.store(Ref::new(number + 1));
        activation(|act| assert_eq!(*act.hold(slot.load().unwrap()), number + 1));
    }
    drop(slot);
    drop((0..100_000).fold(None, |rest, _| Some(Ref::new(Node(rest)))));
    drop(Runtime::new().new_bytes(b"field", TypeId::BYTES_PAGE_ALIGNED).unwrap());
    drain();
    trim();
    assert_eq!(stats().live_objects, 0);
}

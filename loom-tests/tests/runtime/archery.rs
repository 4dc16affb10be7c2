//! Models of archery's pointers, whose objects are scoped.

use archery::SharedPointer;
use tallyrc::archery::RefK;
use tallyrc_loom_tests::{Value, alive, check, outcomes, race};

fn pair() -> (SharedPointer<Value, RefK>, SharedPointer<Value, RefK>) {
    let first = SharedPointer::new(Value::new(1));
    (first.clone(), first)
}

#[test]
fn clone_against_drop() {
    check(|| {
        let (a, b) = pair();
        race(move || assert_eq!(a.clone().get(), 1), move || assert_eq!(b.get(), 1));
        assert_eq!(alive(), 0);
    });
}

#[test]
fn get_mut_against_drop() {
    let seen = outcomes(3, || {
        let (mut a, b) = pair();
        let change = move || SharedPointer::get_mut(&mut a).map(|value| value.set(2)).is_some();
        race(change, move || assert_eq!(b.get(), 1)).0
    });
    assert_eq!(seen, [false, true]);
}

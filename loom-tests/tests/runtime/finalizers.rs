//! Models of finalizers that count their own object.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::rc::Rc;

use tallyrc::raw::{self, Described, Descriptor, RawSlot, RawWeakSlot};
use tallyrc_loom_tests::{Value, alive, check, outcomes, race};

type OnDeath = Box<dyn FnOnce(&Owned)>;

/// What the finalizer sets an object's number to.
const FINALIZED: u32 = 9;

type Slot = RawSlot<Described>;

/// An object's payload. The child's finalizer ends the value, so it goes when the fields do.
#[repr(C)]
struct Payload {
    child: Slot,
    value: *mut Value,
    on_death: Option<OnDeath>,
}

/// One strong count.
struct Owned(NonNull<u8>);

impl Owned {
    fn new(number: u32, on_death: impl FnOnce(&Owned) + 'static) -> Self {
        // SAFETY: each finalizer gets the payload that is written below, once.
        unsafe {
            let child = Descriptor::builder(8, 8)
                .finalizer(|child| drop(Box::from_raw(child.cast::<*mut Value>().read())));
            let parent =
                Descriptor::builder(size_of::<Payload>(), 8).strong([0]).finalizer(|this| {
                    let payload = this.cast::<Payload>().as_ptr();
                    (*(*payload).value).set(FINALIZED);
                    (*payload).on_death.take().expect("finalized twice")(&ManuallyDrop::new(Self(
                        this,
                    )));
                });
            let [child, parent] = [child, parent]
                .map(|it| Box::leak(Box::new(it.build().unwrap())).instantiate().unwrap());
            let value = Box::into_raw(Box::new(Value::new(number)));
            child.cast().write(value);
            let field = Slot::empty();
            field.store(Some(child));
            parent.cast().write(Payload {
                child: field,
                value,
                on_death: Some(Box::new(on_death)),
            });
            Self(parent)
        }
    }

    fn read(&self) -> u32 {
        // SAFETY: we hold a count.
        unsafe { (*(*self.0.cast::<Payload>().as_ptr()).value).get() }
    }

    fn share(&self) -> Self {
        // SAFETY: we hold a count.
        unsafe { raw::increment::<Described>(self.0) };
        Self(self.0)
    }

    fn put(self, slot: &Slot) {
        // SAFETY: our count moves in.
        unsafe { slot.store(Some(ManuallyDrop::new(self).0)) };
    }

    /// Makes a weak count, and returns a call that tries it and gives it up.
    fn watch(&self) -> impl FnOnce() -> Option<u32> + use<> {
        let object = self.0;
        // SAFETY: we hold a count.
        unsafe { raw::increment_weak::<Described>(object) };
        // SAFETY: the weak count keeps the block until it is given up.
        move || unsafe {
            let is_dead = raw::strong_count::<Described>(object) == 0;
            let gained = raw::try_increment::<Described>(object).then(|| Self(object));
            assert!(!is_dead || gained.is_none(), "a dead object was upgraded");
            raw::decrement_weak::<Described>(object);
            gained.map(|it| it.read())
        }
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: the count is ours.
        unsafe { Described::release(self.0) };
    }
}

fn take(slot: &Slot) -> Option<Owned> {
    // SAFETY: the slot's count becomes ours.
    unsafe { slot.exchange(None) }.map(Owned)
}

fn escaping_to(slot: &Rc<Slot>) -> Owned {
    let slot = slot.clone();
    Owned::new(1, move |this| this.share().put(&slot))
}

#[test]
fn an_upgrade_neither_gains_nor_delays_an_object_in_its_finalizer() {
    let seen = outcomes(2, || {
        let object = Owned::new(1, |this| drop(this.share()));
        let upgrade = object.watch();
        let (seen, left) = race(upgrade, || (drop(object), alive()).1);
        assert!(seen.is_some() || left == 0);
        seen
    });
    assert_eq!(seen, [None, Some(1)]);
}

#[test]
fn an_upgrade_against_an_escape_and_its_end() {
    let seen = outcomes(1, || {
        let slot = Rc::new(Slot::empty());
        let object = escaping_to(&slot);
        let (seen, _) = race(object.watch(), || (drop(object), take(&slot).map(|it| it.read())));
        take(&slot);
        seen
    });
    assert_eq!(seen, [None, Some(1)]);
}

/// Either thread may have the last count, and either may free the block.
#[test]
fn an_escaped_count_against_the_end_of_the_finalizer() {
    let seen = outcomes(3, || {
        let slot = Rc::new(Slot::empty());
        let shared = slot.clone();
        let object = Owned::new(1, move |this| {
            this.share().put(&shared);
            this.read();
        });
        let (seen, ()) = race(|| take(&slot).map(|it| it.read()), || drop(object));
        take(&slot);
        seen
    });
    assert_eq!(seen, [None, Some(FINALIZED)]);
}

/// No slot is involved, so the object is not exposed and the finalizer's count can be sole.
#[test]
fn a_count_that_another_thread_gives_up_during_the_finalizer() {
    check(|| {
        let (sender, receiver) = std::sync::mpsc::channel();
        drop(Owned::new(1, move |this| {
            let count = this.share();
            sender.send(tallyrc_loom_tests::spawn(move || count.read())).unwrap();
        }));
        receiver.recv().unwrap().join().unwrap();
    });
}

#[test]
fn a_late_reader_does_not_gain_an_object_in_its_finalizer() {
    let seen = outcomes(3, || {
        let slot = Slot::empty();
        Owned::new(1, |this| drop(this.share())).put(&slot);
        let (seen, ()) =
            race(|| Owned(slot.load().unwrap()).read(), || Owned::new(2, |_| ()).put(&slot));
        take(&slot);
        seen
    });
    assert_eq!(seen, [1, 2]);
}

#[test]
fn a_load_against_a_finalizer_that_puts_its_object_back() {
    let seen = outcomes(3, || {
        let slot = Rc::new(Slot::empty());
        escaping_to(&slot).put(&slot);
        let write = || [2, 3].into_iter().for_each(|it| Owned::new(it, |_| ()).put(&slot));
        let (seen, ()) = race(|| Owned(slot.load().unwrap()).read(), write);
        while take(&slot).is_some() {}
        seen
    });
    assert_eq!(seen, [1, 2, 3, FINALIZED]);
}

#[test]
fn a_weak_load_against_a_finalizer_that_puts_its_object_back() {
    check(|| {
        let slot = Rc::new(RawWeakSlot::<Described>::empty());
        let shared = slot.clone();
        // SAFETY: the object has a count, and the new weak one moves in.
        let point = move |at: &Owned| unsafe {
            raw::increment_weak::<Described>(at.0);
            shared.store(Some(at.0));
        };
        let (object, other) = (Owned::new(1, point.clone()), Owned::new(2, |_| ()));
        point(&object);
        let (seen, ()) = race(|| slot.load(), || (point(&other), drop(object)).1);
        // SAFETY: the load's weak count and the slot's are each given up once.
        unsafe {
            raw::decrement_weak::<Described>(seen.expect("the slot was never empty"));
            slot.store(None);
        }
    });
}

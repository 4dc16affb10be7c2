//! What `Ref` adds to `Arc`: thin handles to any payload, empties, scoped and permanent objects.

use std::any::Any;
use std::cell::Cell;
use std::ffi::OsStr;
use std::fmt::Debug;
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::Waker;

use tallyrc::{Borrowed, HeaderSlice, Ref, Slot, Wake, Weak, WeakSlot, activation, new_dyn, stats};

use crate::allocator;
use crate::support::*;

const _: () = {
    const fn one_word<T: ?Sized>() {
        let word = size_of::<usize>();
        assert!(size_of::<Ref<T>>() == word && size_of::<Option<Ref<T>>>() == word);
        assert!(size_of::<Option<Weak<T>>>() == word && size_of::<Option<Borrowed<T>>>() == word);
        assert!(size_of::<Slot<T>>() == word && size_of::<WeakSlot<T>>() == word);
    }
    one_word::<u8>();
    one_word::<str>();
    one_word::<[u64]>();
    one_word::<dyn Debug>();
    one_word::<HeaderSlice<u8, u64>>();
};

/// Puts `value` in each kind of block, and frees those by each route.
fn in_every_shape<T: Clone + PartialEq + Debug + Send + Sync + 'static>(value: T) {
    let check = |found: &T| assert!(std::ptr::from_ref(found).is_aligned() && *found == value);
    let sized = [(); 3].map(|()| Ref::new(value.clone()));
    sized.iter().for_each(|object| check(object));
    assert!(!Ref::ptr_eq(&sized[0], &sized[1]));
    let [mut moved, unwrapped, stored] = sized;
    let _weak = Ref::downgrade(&moved);
    check(Ref::make_mut(&mut moved));
    check(&Ref::into_inner(unwrapped).unwrap());
    check(&peeked(stored).take().unwrap());

    for len in [0, 1, 3] {
        let slice = Ref::<[T]>::from(vec![value.clone(); len]);
        assert!(slice.as_ptr().is_aligned() && slice.len() == len);
        Ref::make_mut(&mut slice.clone()).iter().for_each(check);
        let after = Ref::from_header_and_iter(7_u8, slice.iter().cloned());
        assert_eq!((after.header, &after.slice), (7, &*slice));
        after.slice.iter().for_each(check);
        let before = Ref::from_header_and_iter(value.clone(), 0..len as u8);
        check(&Ref::make_mut(&mut before.clone()).header);
        assert!(before.slice.iter().copied().eq(0..len as u8));
        Slot::new(before).store(None);
    }

    let any = || new_dyn!(value.clone() => dyn Any + Send + Sync);
    check(any().downcast_ref().unwrap());
    check(&any().downcast::<T>().unwrap());
    Slot::new(any().downcast::<T>().unwrap()).store(None);
    let _outlives_its_value = Ref::downgrade(&any());
}

#[test]
fn payloads_of_any_size_and_alignment() {
    macro_rules! aligned {
        ($($align:literal)*) => {$({
            #[derive(Clone, PartialEq, Debug)]
            #[repr(align($align))]
            struct Aligned<T>(T);
            in_every_shape(Aligned(()));
            in_every_shape(Aligned(0xa5_u8));
            in_every_shape(Aligned([0x5a_u8; 8190]));
        })*};
    }
    leak_free(|| {
        aligned!(1 16 128 256 4096);
    });
}

#[test]
fn a_block_is_its_payload_and_eight_bytes() {
    leak_free(|| {
        let _sized = Ref::new([0_u64; 3]);
        assert_eq!((live(), stats().live_bytes), (1, 32));
        let _with_its_length = Ref::<[u64]>::from([0; 3]);
        assert_eq!((live(), stats().live_bytes), (2, 72));
        let _large = Ref::new([0_u8; 10_000]);
        assert_eq!((live(), stats().live_bytes), (3, 10_080));
    });
}

#[test]
fn zero_sized_values_are_dropped() {
    static DROPS: AtomicU32 = AtomicU32::new(0);
    leak_free(|| {
        struct Unit;
        impl Drop for Unit {
            fn drop(&mut self) {
                DROPS.fetch_add(1, Relaxed);
            }
        }
        drop((Ref::new(Unit), new_dyn!(Unit => dyn Send), Ref::<[Unit]>::from([Unit, Unit])));
        drop(Ref::<dyn Send>::from(Box::new(Unit) as Box<dyn Send>));
        drop(Ref::from_header_and_iter(Unit, [Unit]));
        assert_eq!(DROPS.load(Relaxed), 7);
        assert_eq!(Ref::<[()]>::new_uninit_slice(usize::MAX).len(), usize::MAX);
    });
}

#[test]
fn empty_strings_and_slices_allocate_nothing() {
    leak_free(|| {
        let calls = allocator::calls(|| {
            let texts: [Ref<str>; 4] =
                [Ref::default(), "".into(), String::new().into(), Ref::try_from_str("").unwrap()];
            let slices: [Ref<[Probe]>; 5] = [
                Ref::default(),
                [].into(),
                vec![].into(),
                [][..].into(),
                None.into_iter().collect(),
            ];
            let _boxed = (
                Ref::<str>::from(Box::<str>::default()),
                Ref::<[Probe]>::from(Box::<[_]>::default()),
            );
            let _paths = (Ref::<Path>::from(Path::new("")), Ref::<OsStr>::from(OsStr::new("")));
            let _blank = (Ref::<[u128]>::new_uninit_slice(0), Ref::<[u8]>::new_zeroed_slice(0));
            assert!(texts.iter().all(|text| text.is_empty()));
            for mut slice in slices {
                assert!(Ref::downgrade(&slice).upgrade().unwrap().is_empty());
                assert!(Ref::get_mut(&mut slice).is_some() && Ref::make_mut(&mut slice).is_empty());
            }
            assert_eq!(live(), 0);
        });
        assert_eq!(calls, 0);
    });
}

/// Yields `real` probes, and claims to have `claimed`.
struct Liar {
    real: std::ops::Range<u32>,
    claimed: usize,
}

impl Iterator for Liar {
    type Item = Probe;

    fn next(&mut self) -> Option<Probe> {
        self.real.next().map(Probe::new)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.claimed, Some(self.claimed))
    }
}

impl ExactSizeIterator for Liar {}

#[test]
fn an_iterator_may_lie_about_its_length() {
    leak_free(|| {
        for (real, claimed) in [(0, 3), (2, 3), (4, 3), (3, 0), (900, 1), (1, 900)] {
            let liar = || Liar { real: 0..real, claimed };
            assert!(liar().collect::<Ref<[_]>>().iter().map(|probe| probe.id).eq(0..real));
            assert!(panic_message(|| Ref::try_from_iter(liar())).contains("length"));
            let build = || Ref::from_header_and_iter(Canary::new(), liar());
            assert!(panic_message(build).contains("length"));
            assert_nothing_left(&format!("with {real} items for {claimed}"));
        }
    });
}

#[test]
fn an_iterator_may_panic_at_any_item_or_in_its_destructor() {
    leak_free(|| {
        for at in 0..=3 {
            let items = || {
                let last_words = OnDrop::new(move || {
                    if at == 3 {
                        throw(3)
                    }
                });
                (0..3).map(move |id| {
                    let _ = &last_words;
                    if id == at { throw(at) } else { Canary::new() }
                })
            };
            assert_eq!(thrown(|| items().collect::<Ref<[_]>>()), Some(at));
            assert_eq!(thrown(|| Ref::try_from_iter(items())), Some(at));
            assert_eq!(thrown(|| Ref::from_header_and_iter(Canary::new(), items())), Some(at));
            assert_nothing_left(&format!("after a panic at {at}"));
        }
    });
}

#[test]
fn an_iterator_of_unknown_or_wrong_length_may_panic_in_its_destructor() {
    leak_free(|| {
        for (claimed, unknown) in [(3, true), (2, false), (4, false)] {
            let last_words = OnDrop::new(|| throw(1));
            let items = Liar { real: 0..3, claimed }.inspect(move |_| _ = &last_words);
            let collect = || match unknown {
                true => items.filter(|_| true).collect::<Ref<[_]>>(),
                false => items.collect(),
            };
            assert_eq!(thrown(collect), Some(1));
            assert_nothing_left(&format!("with 3 items for {claimed}"));
        }
    });
}

#[test]
fn a_size_that_overflows_is_an_error_or_a_clear_panic() {
    leak_free(|| {
        // The last two overflow only once the header is added.
        for len in [usize::MAX, usize::MAX / 2 + 1, usize::MAX / 2, usize::MAX / 2 - 16] {
            let bytes = || std::iter::repeat_n(0_u8, len);
            let errors = [
                Ref::<[u8]>::try_new_uninit_slice(len).err(),
                Ref::<[u64]>::try_new_zeroed_slice(len).err(),
                Ref::try_from_iter(bytes()).err(),
                Ref::try_from_header_and_iter(Canary::new(), bytes()).err(),
            ];
            assert!(errors.iter().all(|error| error.is_some_and(|error| error.is_overflow())));
            let messages = [
                panic_message(|| Ref::<[u8]>::new_uninit_slice(len)),
                panic_message(|| Ref::<[u8]>::new_zeroed_slice(len)),
                panic_message(|| bytes().collect::<Ref<[u8]>>()),
                panic_message(|| Ref::from_header_and_iter(Canary::new(), bytes())),
            ];
            assert!(messages.iter().all(|message| message.contains("overflow")), "{messages:?}");
        }
    });
}

#[test]
fn empty_strings_and_slices_are_one_permanent_object() {
    let (first, second) = (Ref::<str>::from(""), Ref::<str>::from(String::new()));
    assert!(Ref::ptr_eq(&first, &second) && Ref::strong_count(&first) == usize::MAX);
    let weak = Ref::downgrade(&first);
    drop((first, second));
    assert!(weak.upgrade().is_some());
}

#[test]
fn comparing_an_object_with_itself_allocates_nothing() {
    let (whole, real) = (Ref::new(1), Ref::new(f32::NAN));
    let compare = || assert!(whole == whole.clone() && real != real.clone());
    assert_eq!(allocator::calls(compare), 0);
}

#[test]
fn scoped_objects_borrow_and_neither_they_nor_their_copies_turn_hot() {
    leak_free(|| {
        let local = Cell::new(1);
        let boxed = Ref::<[&Cell<u8>]>::from_box_scoped(Box::new([&local]));
        let (object, mut moved) = (Ref::new_scoped(&local), Ref::try_new_scoped(&local).unwrap());
        let (mut copy, mut slice_copy) = (object.clone(), boxed.clone());
        let _weak = Ref::downgrade(&moved);
        Ref::make_mut(&mut copy).set(2);
        let bump = |cell: &Cell<_>| cell.set(cell.get() + 1);
        bump(Ref::make_mut(&mut moved));
        bump(Ref::make_mut(&mut slice_copy)[0]);
        assert_eq!(local.get(), 4);
        for object in [object, copy, moved] {
            Ref::mark_hot(&object);
            assert!(!is_hot(&object));
        }
        for slice in [boxed, slice_copy] {
            Ref::mark_hot(&slice);
            assert!(!is_hot(&slice));
        }
    });
}

#[test]
fn borrowed_handles_touch_no_count() {
    let owner = Ref::<str>::from("text");
    let borrowed = Ref::borrowed(&owner);
    let copies = [borrowed; 3];
    assert!(Borrowed::ptr_eq(copies[0], copies[2]) && Ref::is_unique(&owner));
    let equal = Ref::from("text");
    assert!(
        borrowed == Ref::borrowed(&equal) && !Borrowed::ptr_eq(borrowed, Ref::borrowed(&equal))
    );
    assert_eq!(
        format!("{borrowed} {borrowed:?} {}", Borrowed::get(borrowed)),
        "text \"text\" text"
    );
    let counted = Borrowed::to_ref(borrowed);
    assert!(Ref::ptr_eq(&counted, &owner) && Ref::strong_count(&owner) == 2);
}

#[test]
fn a_permanent_object_is_never_unique_or_destroyed() {
    isolated(|| {
        let mut object = hot(Probe::new(1));
        let weak = Ref::downgrade(&object);
        activation(|_| {
            drop(object.clone());
            Ref::make_permanent(&object);
        });
        assert_eq!((Ref::strong_count(&object), weak.strong_count()), (usize::MAX, usize::MAX));
        assert!(Ref::get_mut(&mut object).is_none());
        let mut object = Ref::try_unwrap(object).unwrap_err();
        assert!(Ref::into_inner(object.clone()).is_none());
        Ref::make_mut(&mut object).id = 2;
        drop(object);
        peeked(weak.upgrade().unwrap()).store(None);
        tallyrc::drain();
        assert_eq!((weak.upgrade().unwrap().id, died(), live()), (1, vec![2], 1));
    });
}

#[test]
fn wakers_own_one_count_each() {
    struct Task(AtomicU32);
    impl Wake for Task {
        fn wake(this: Ref<Self>) {
            this.0.fetch_add(1, Relaxed);
        }
    }
    let task = Ref::new(Task(AtomicU32::new(0)));
    let waker = Waker::from(task.clone());
    let copy = waker.clone();
    assert!(waker.will_wake(&copy));
    waker.wake_by_ref();
    assert_eq!(Ref::strong_count(&task), 3);
    waker.wake();
    drop(copy);
    assert_eq!((task.0.load(Relaxed), Ref::strong_count(&task)), (2, 1));
}

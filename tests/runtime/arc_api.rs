//! The stable API of `Arc` and `Weak`. This file is compiled once for them and once for `Ref`.

use std::borrow::{Borrow, Cow};
use std::cmp::Ordering;
use std::collections::HashSet;
use std::error::Error;
use std::ffi::{CStr, CString, OsStr, OsString};
use std::fs::File;
use std::io::{IoSlice, IoSliceMut, Read, Seek, Write};
use std::marker::PhantomPinned;
#[cfg(unix)]
use std::os::fd::{AsFd, AsRawFd};
#[cfg(windows)]
use std::os::windows::io::{AsHandle, AsRawHandle};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::pin::Pin;

use super::{Ref, Weak};
use crate::support::{Canary, NOBODY, Probe, bomb, canaries, died, leak_free, throw, thrown};

fn counts<T: ?Sized>(object: &Ref<T>) -> (usize, usize) {
    (Ref::strong_count(object), Ref::weak_count(object))
}

#[test]
fn the_last_strong_handle_destroys_the_value() {
    leak_free(|| {
        let first = Ref::new(Probe::new(1));
        let (second, weak) = (first.clone(), Ref::downgrade(&first));
        let other = weak.clone();
        assert_eq!((counts(&first), weak.strong_count(), weak.weak_count()), ((2, 2), 2, 2));
        assert!(Ref::ptr_eq(&first, &second) && weak.ptr_eq(&other));
        drop(first);
        assert_eq!((weak.upgrade().unwrap().id, died()), (1, vec![]));
        drop(second);
        assert_eq!(died(), [1]);
        assert!(weak.upgrade().is_none() && other.clone().upgrade().is_none());
        assert_eq!((weak.strong_count(), weak.weak_count()), (0, 0));
    });
}

#[test]
fn a_new_weak_handle_points_to_nothing() {
    const NOTHING: Weak<u64> = Weak::new();
    let weak = NOTHING;
    assert!(weak.clone().upgrade().is_none() && weak.ptr_eq(&Weak::default()));
    assert_eq!((weak.strong_count(), weak.weak_count()), (0, 0));
    assert!(!weak.ptr_eq(&Ref::downgrade(&Ref::new(0))));
    // SAFETY: a round trip.
    assert!(unsafe { Weak::from_raw(weak.into_raw()) }.ptr_eq(&NOTHING));
}

#[test]
fn a_cyclic_value_upgrades_only_between_its_building_and_its_destructor() {
    struct Own(Weak<Own>, Canary);
    impl Drop for Own {
        fn drop(&mut self) {
            assert!(self.0.upgrade().is_none() && self.0.strong_count() == 0);
        }
    }
    leak_free(|| {
        let own = Ref::new_cyclic(|weak| {
            assert!(weak.upgrade().is_none());
            assert_eq!((weak.strong_count(), weak.weak_count()), (0, 0));
            Own(weak.clone(), Canary::new())
        });
        own.1.check();
        assert_eq!(counts(&own), (1, 1));
        assert!(Ref::ptr_eq(&own, &own.0.upgrade().unwrap()));
    });
}

#[test]
fn a_panic_in_new_cyclic_leaves_dead_weak_handles() {
    leak_free(|| {
        assert_eq!(thrown(|| Ref::<Canary>::new_cyclic(|_| throw(1))), Some(1));
        let mut escaped = Weak::new();
        let build = |weak: &Weak<Canary>| {
            escaped = weak.clone();
            throw(2)
        };
        assert_eq!(thrown(|| Ref::new_cyclic(build)), Some(2));
        assert!(escaped.upgrade().is_none());
    });
}

#[test]
fn get_mut_needs_the_only_handle_of_either_kind() {
    let mut object = Ref::new(1);
    let strong = object.clone();
    assert!(Ref::get_mut(&mut object).is_none());
    let weak = Ref::downgrade(&strong);
    drop(strong);
    assert!(Ref::get_mut(&mut object).is_none());
    drop(weak);
    *Ref::get_mut(&mut object).unwrap() = 2;
    assert_eq!(*object, 2);
}

#[test]
fn make_mut_writes_in_place_clones_or_moves() {
    leak_free(|| {
        let mut object = Ref::new(Probe::new(1));
        let address = Ref::as_ptr(&object);
        Ref::make_mut(&mut object).id = 2;
        assert_eq!((Ref::as_ptr(&object), canaries()), (address, 1));

        let shared = object.clone();
        Ref::make_mut(&mut object).id = 3;
        assert_eq!((shared.id, object.id, counts(&shared), canaries()), (2, 3, (1, 0), 2));

        let weak = Ref::downgrade(&object);
        Ref::make_mut(&mut object).id += 1;
        assert!(weak.upgrade().is_none());
        assert_eq!((object.id, counts(&object), canaries(), died()), (4, (1, 0), 2, vec![]));
    });
}

#[test]
fn make_mut_copies_unsized_values() {
    leak_free(|| {
        let (text, items) = (Ref::<str>::from("abc"), Ref::<[Probe]>::from([1, 2].map(Probe::new)));
        let (mut own_text, mut own_items) = (text.clone(), items.clone());
        Ref::make_mut(&mut own_text).make_ascii_uppercase();
        Ref::make_mut(&mut own_items).reverse();
        assert_eq!((&*text, &*own_text, items[0].id, own_items[0].id), ("abc", "ABC", 1, 2));

        let weak = Ref::downgrade(&own_items);
        assert_eq!(Ref::make_mut(&mut own_items).len(), 2);
        assert_eq!((weak.strong_count(), canaries()), (0, 4));

        assert_eq!(Ref::make_mut(&mut Ref::<CStr>::from(c"c").clone()), c"c");
        assert_eq!(Ref::make_mut(&mut Ref::<OsStr>::from(OsStr::new("os")).clone()), "os");
        assert_eq!(Ref::make_mut(&mut Ref::<Path>::from(Path::new("/")).clone()), Path::new("/"));
    });
}

#[test]
fn a_panic_in_clone_leaves_the_original() {
    struct Fragile(Probe);
    impl Clone for Fragile {
        fn clone(&self) -> Self {
            if self.0.id == 2 { throw(2) } else { Self(self.0.clone()) }
        }
    }
    leak_free(|| {
        let one = Ref::new(Fragile(Probe::new(2)));
        let mut handle = one.clone();
        assert_eq!(thrown(|| Ref::make_mut(&mut handle).0.id), Some(2));
        assert!(Ref::ptr_eq(&one, &handle));
        assert_eq!(thrown(|| Ref::unwrap_or_clone(handle)), Some(2));
        assert_eq!(counts(&one), (1, 0));

        let many: Ref<[Fragile]> = (0..4).map(|id| Fragile(Probe::new(id))).collect();
        let mut handle = many.clone();
        assert_eq!(thrown(|| Ref::make_mut(&mut handle).len()), Some(2));
        assert_eq!((died(), counts(&handle)), (vec![0, 1], (2, 0)));
        assert_eq!(thrown(|| Ref::<[Fragile]>::from(&many[1..])), Some(2));
        assert_eq!(died(), [1]);
    });
}

#[test]
fn a_panic_in_drop_leaves_weak_handles_dead() {
    leak_free(|| {
        let object = Ref::new(bomb(1));
        let weak = Ref::downgrade(&object);
        assert_eq!((thrown(|| drop(object)), died()), (Some(1), vec![1]));
        assert!(weak.upgrade().is_none());
    });
}

#[test]
fn the_last_strong_handle_can_take_the_value() {
    leak_free(|| {
        let object = Ref::new(Probe::new(1));
        let weak = Ref::downgrade(&object);
        let second = Ref::try_unwrap(object.clone()).unwrap_err();
        assert!(Ref::into_inner(second).is_none());
        let copy = Ref::unwrap_or_clone(object.clone());
        let value = Ref::try_unwrap(object).unwrap();
        assert!(weak.upgrade().is_none());
        let value = Ref::unwrap_or_clone(Ref::new(Ref::into_inner(Ref::new(value)).unwrap()));
        assert_eq!((value.id, copy.id, canaries()), (1, 1, 2));
        assert_eq!(died(), NOBODY);
    });
}

#[test]
fn raw_pointers_carry_counts() {
    fn round_trip<T: ?Sized>(object: Ref<T>) {
        let weak = Ref::downgrade(&object);
        assert!(std::ptr::eq(Ref::as_ptr(&object), &*object));
        let pointer = Ref::into_raw(object);
        assert!(std::ptr::eq(pointer, weak.as_ptr()));
        // SAFETY: each count is taken back once.
        unsafe {
            Ref::increment_strong_count(pointer);
            assert_eq!(counts(&Ref::from_raw(pointer)), (2, 1));
            Ref::decrement_strong_count(pointer);
            assert_eq!(Weak::from_raw(weak.into_raw()).strong_count(), 0);
        }
    }
    leak_free(|| {
        round_trip(Ref::new(Canary::new()));
        round_trip(Ref::new(()));
        round_trip(Ref::<str>::from("text"));
        round_trip(Ref::<[Canary]>::from(vec![Canary::new(); 3]));
        round_trip(Ref::<dyn Send>::from(Box::new(Canary::new()) as Box<dyn Send>));
    });
}

#[test]
fn values_can_be_initialised_in_place() {
    leak_free(|| {
        let (mut one, mut many) = (Ref::<Probe>::new_uninit(), Ref::<[Probe]>::new_uninit_slice(2));
        Ref::get_mut(&mut one).unwrap().write(Probe::new(7));
        for (place, id) in Ref::get_mut(&mut many).unwrap().iter_mut().zip(8..) {
            place.write(Probe::new(id));
        }
        // SAFETY: all were written.
        drop(unsafe { (one.assume_init(), many.assume_init()) });
        drop((Ref::<Probe>::new_uninit(), Ref::<[Probe]>::new_uninit_slice(2)));
        assert_eq!(died(), [7, 8, 9]);
    });
}

#[test]
fn zeroed_values_are_zero_in_recycled_blocks() {
    drop(Ref::new([0xff_u8; 40]));
    // SAFETY: zeros are bytes.
    assert_eq!(*unsafe { Ref::<[u8; 40]>::new_zeroed().assume_init() }, [0; 40]);
    for len in [0, 1, 100, 8000, 20_000] {
        drop(Ref::<[u8]>::from(vec![0xff; len]));
        // SAFETY: as above.
        assert_eq!(*unsafe { Ref::<[u8]>::new_zeroed_slice(len).assume_init() }, *vec![0; len]);
    }
}

#[test]
fn pinned_values_stay_put() {
    let pinned = Ref::pin((5, PhantomPinned));
    let moved = Box::new(pinned.clone());
    assert!(std::ptr::eq(&*pinned, &**moved));
    assert_eq!((pinned.0, *Pin::<Ref<u8>>::default()), (5, 0));
}

#[test]
fn text_converts_from_each_of_its_forms() {
    macro_rules! check {
        ($text:ty, $owned:ty, $($value:expr),*) => {$({
            let value: &$text = $value;
            let all: [Ref<$text>; 6] = [
                value.into(),
                (&mut *Box::<$text>::from(value)).into(),
                <$owned>::from(value).into(),
                Box::<$text>::from(value).into(),
                Cow::Borrowed(value).into(),
                Cow::<$text>::Owned(value.into()).into(),
            ];
            assert!(all.iter().all(|text| **text == *value), "{all:?}");
        })*};
    }
    leak_free(|| {
        check!(str, String, "", "grüße");
        check!(CStr, CString, c"", c"text");
        check!(OsStr, OsString, OsStr::new(""), OsStr::new("text"));
        check!(Path, PathBuf, Path::new(""), Path::new("a/b"));
    });
}

#[test]
fn slices_convert_from_each_of_their_forms() {
    leak_free(|| {
        let items = || [1, 2, 3].map(Probe::new);
        let all: [Ref<[Probe]>; 8] = [
            items().into(),
            items()[..].into(),
            (&mut items()[..]).into(),
            Vec::from(items()).into(),
            Box::<[Probe]>::from(items()).into(),
            Cow::Borrowed(&items()[..]).into(),
            items().into_iter().collect(),
            (0..9).map(Probe::new).filter(|probe| (1..4).contains(&probe.id)).collect(),
        ];
        assert!(all.iter().all(|slice| slice.iter().map(|probe| probe.id).eq(1..4)));
        assert_eq!(canaries(), 24);
    });
}

#[test]
fn handles_change_type_and_keep_their_object() {
    type Anything = dyn std::any::Any + Send + Sync;
    leak_free(|| {
        let text = Ref::<str>::from("abc");
        let bytes = Ref::<[u8]>::from(text.clone());
        let bytes = Ref::<[u8; 2]>::try_from(bytes).unwrap_err();
        let array = Ref::<[u8; 3]>::try_from(bytes).unwrap();
        assert_eq!((&*array, counts(&text)), (b"abc", (2, 0)));
        drop(text);
        assert_eq!(Ref::try_unwrap(array), Ok(*b"abc"));

        let any = Ref::<Anything>::from(Box::new(Probe::new(1)) as Box<Anything>);
        let weak = Ref::downgrade(&any);
        let mut probe = any.downcast::<u8>().unwrap_err().downcast::<Probe>().unwrap();
        assert_eq!(counts(&weak.upgrade().unwrap()), (2, 1));
        drop(weak);
        Ref::get_mut(&mut probe).unwrap().id = 2;
        drop(probe);
        assert_eq!(died(), [2]);
    });
}

#[test]
fn defaults_and_plain_conversions() {
    assert_eq!((*Ref::<u8>::default(), &*Ref::<str>::default()), (0, ""));
    assert_eq!((&*Ref::<[u8]>::default(), &*Ref::<CStr>::default()), (&[][..], c""));
    assert_eq!((*Ref::<u8>::from(1), *Ref::<u8>::from(Box::new(2))), (1, 2));
}

#[test]
fn comparison_hashing_and_formatting_go_to_the_value() {
    let (one, two, nan) = (Ref::new(1), Ref::new(2), Ref::new(f64::NAN));
    assert!(one < two && one != two && one == Ref::new(1) && !Ref::ptr_eq(&one, &Ref::new(1)));
    assert_eq!((two.cmp(&one), nan.partial_cmp(&nan)), (Ordering::Greater, None));
    assert!(nan != nan.clone());
    assert!(HashSet::from([Ref::<str>::from("key")]).contains("key"));
    assert_eq!((one.as_ref(), two.borrow()), (&1, &2));
    assert_eq!(format!("{one:>3} {two:#04x?} {:?}", Ref::downgrade(&one)), "  1 0x02 (Weak)");
    assert_eq!(format!("{one:p}"), format!("{:p}", Ref::as_ptr(&one)));
}

#[test]
fn errors_keep_their_source() {
    let inner = Box::new(CString::new([0xff]).unwrap().into_string().unwrap_err());
    let expected = (inner.to_string(), inner.source().unwrap().to_string());
    let error = Ref::<dyn Error>::from(inner as Box<dyn Error>);
    assert_eq!((error.to_string(), Error::source(&error).unwrap().to_string()), expected);
}

#[test]
fn shared_files_read_write_and_seek() {
    let name = format!("{}-{}", module_path!().replace(':', "-"), std::process::id());
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let mut file = Ref::new(File::create_new(&path).unwrap());
    std::fs::remove_file(path).unwrap();
    file.write_all(b"ab").unwrap();
    // Windows writes only the first buffer.
    let buffers: [&[u8]; 2] = if cfg!(windows) { [b"cd", b""] } else { [b"c", b"d"] };
    assert_eq!(file.write_vectored(&buffers.map(IoSlice::new)).unwrap(), 2);
    file.flush().unwrap();

    let (mut first, mut second, mut rest, mut all) = ([0], [0], Vec::new(), String::new());
    file.rewind().unwrap();
    file.read_exact(&mut first).unwrap();
    assert_eq!(file.read_vectored(&mut [IoSliceMut::new(&mut second)]).unwrap(), 1);
    file.read_to_end(&mut rest).unwrap();
    file.rewind().unwrap();
    file.read_to_string(&mut all).unwrap();
    assert_eq!((&first, &second, &*rest, &*all), (b"a", b"b", &b"cd"[..], "abcd"));
    #[cfg(unix)]
    assert_eq!(AsFd::as_fd(&file).as_raw_fd(), AsRawFd::as_raw_fd(&file));
    #[cfg(windows)]
    assert_eq!(AsHandle::as_handle(&file).as_raw_handle(), file.as_raw_handle());
}

const _: () = {
    const fn has_auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    has_auto_traits::<Ref<PhantomPinned>>();
    has_auto_traits::<Ref<[&mut u8]>>();
    has_auto_traits::<Weak<str>>();
};

#[test]
fn each_operator_is_the_value_s_own() {
    struct Odd;
    #[allow(clippy::partialeq_ne_impl)]
    impl PartialEq for Odd {
        fn eq(&self, _: &Self) -> bool {
            true
        }
        fn ne(&self, _: &Self) -> bool {
            true
        }
    }
    impl PartialOrd for Odd {
        fn partial_cmp(&self, _: &Self) -> Option<Ordering> {
            None
        }
        fn lt(&self, _: &Self) -> bool {
            throw(1)
        }
        fn le(&self, _: &Self) -> bool {
            throw(2)
        }
        fn gt(&self, _: &Self) -> bool {
            throw(3)
        }
        fn ge(&self, _: &Self) -> bool {
            throw(4)
        }
    }
    let (a, b) = (Ref::new(Odd), Ref::new(Odd));
    assert_eq!([a == b, a != b, a != a.clone()], [true; 3]);
    let called = [thrown(|| a < b), thrown(|| a <= b), thrown(|| a > b), thrown(|| a >= b)];
    assert_eq!(called, [1, 2, 3, 4].map(Some));
}

#[test]
fn shared_terms_of_an_eq_type_are_equal_without_a_look() {
    struct Leaf;
    impl PartialEq for Leaf {
        fn eq(&self, _: &Self) -> bool {
            throw(1)
        }
    }
    impl Eq for Leaf {}
    #[derive(PartialEq, Eq)]
    enum Term {
        Leaf(Leaf),
        Pair(Ref<Term>, Ref<Term>),
    }
    let pair = |term: Ref<Term>| Ref::new(Term::Pair(term.clone(), term));
    let term = (0..100).fold(Ref::new(Term::Leaf(Leaf)), |term, _| pair(term));
    assert_eq!([term == term.clone(), term != term.clone()], [true, false]);
    assert!(pair(term.clone()) == pair(term));
    assert_eq!(thrown(|| Ref::new(Leaf) == Ref::new(Leaf)), Some(1));
}

#[test]
fn the_default_c_string_is_shared() {
    let (mut first, second) = (Ref::<CStr>::default(), Ref::<CStr>::default());
    assert!(Ref::ptr_eq(&first, &second) && Ref::get_mut(&mut first).is_none());
    assert_eq!(Ref::make_mut(&mut first).to_bytes_with_nul(), [0]);
    assert!(!Ref::ptr_eq(&first, &second));
}

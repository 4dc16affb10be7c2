//! How values get into a new object: by whose `clone`, and with how much stack. This file is
//! compiled once for `Arc` and once for `Ref`.

use super::Ref;
use crate::support::{Canary, leak_free, on_stack, throw, thrown};

#[test]
fn slices_of_any_length_are_cloned_by_their_items_own_rule() {
    /// `Copy`, with a clone that is not a copy.
    #[derive(Copy, PartialEq, Debug)]
    struct Next(u32);
    #[allow(clippy::non_canonical_clone_impl)]
    impl Clone for Next {
        fn clone(&self) -> Self {
            if self.0 == u32::MAX { throw(1) } else { Self(self.0 + 1) }
        }
    }
    fn check<T: Clone + PartialEq + 'static>(item: impl Fn(u32) -> T) {
        for len in [0, 1, 15, 16, 511, 512, 513, 4096, 4097, 9000] {
            let items: Vec<T> = (0..len).map(&item).collect();
            let clones = |items: &[T]| items.iter().map(T::clone).collect::<Vec<_>>();
            let first = Ref::<[T]>::from(&items[..]);
            assert!(*first == clones(&items));
            assert!(*Ref::make_mut(&mut first.clone()) == clones(&first));
        }
    }
    leak_free(|| {
        check(|n| n as u8);
        check(f64::from);
        check(|n| (n as u8, n));
        check(|n| [n; 9]);
        check(|_| ());
        check(|n| n.to_string());
        // An older standard library copies whatever is `Copy`, for `Arc` and for `Ref`.
        if cfg!(tallyrc_recent_arc) {
            check(Next);
            let items: Vec<_> = (u32::MAX - 700..=u32::MAX).rev().map(Next).collect();
            assert_eq!(thrown(|| Ref::<[Next]>::from(&items[..])), Some(1));
        }
    });
}

#[test]
#[cfg(not(tallyrc_asan))]
fn cloning_a_slice_takes_little_stack() {
    use std::hint::black_box;
    /// Where the stack was when it was cloned.
    struct Depth([usize; 2]);
    impl Clone for Depth {
        #[inline(never)]
        fn clone(&self) -> Self {
            let local = 0_u8;
            Self([black_box(&raw const local).addr(); 2])
        }
    }
    let copy: fn(&[Depth]) -> Ref<[Depth]> = black_box(|items| items.into());
    for len in [1, 2000] {
        let items: Vec<_> = (0..len).map(|_| Depth([0; 2]).clone()).collect();
        let used = items[0].0[0].saturating_sub(copy(&items)[0].0[0]);
        assert!(used < 4096, "{used} bytes for {len} items");
    }
}

#[test]
fn a_panic_in_default_leaves_nothing() {
    struct Never(#[expect(dead_code)] Canary);
    impl Default for Never {
        fn default() -> Self {
            throw(1)
        }
    }
    leak_free(|| assert_eq!(thrown(Ref::<Never>::default), Some(1)));
}

#[test]
fn large_values_are_not_copied_from_frame_to_frame() {
    const SIZE: usize = 1 << 20;
    #[derive(Clone, Copy)]
    struct Large(#[expect(dead_code)] [u8; SIZE]);
    static LARGE: Large = Large([0; SIZE]);
    let makers: [fn(); 4] = [
        || drop(Ref::new(LARGE)),
        || drop(Ref::<Large>::from(LARGE)),
        || drop(Ref::pin(LARGE)),
        || {
            // SAFETY: zeros are bytes.
            let shared = unsafe { Ref::<Large>::new_zeroed().assume_init() };
            Ref::make_mut(&mut shared.clone());
        },
    ];
    // Room for two copies, and not for three.
    leak_free(|| makers.into_iter().for_each(|make| on_stack(SIZE * 5 / 2, make)));
}

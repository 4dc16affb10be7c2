//! Other crates' traits, each behind its feature.

#[cfg(feature = "rayon")]
mod with_rayon {
    use rayon::prelude::*;
    use tallyrc::Ref;
    use tallyrc::rayon::ParallelIteratorExt;

    use crate::support::*;

    /// Whether this thread parks counts. Only an activation leaves the header as the clone made it.
    fn parks() -> bool {
        let object = hot(());
        let (copy, word) =
            (object.clone(), || header(&object).load(std::sync::atomic::Ordering::Relaxed));
        let cloned = word();
        drop(copy);
        word() == cloned
    }

    /// Runs a test on a pool, whose threads must all be out of their activations afterwards.
    fn on_pool(test: impl FnOnce() + Send) {
        leak_free(|| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
            pool.install(test);
            assert_eq!(pool.broadcast(|_| parks()), [false; 4]);
        });
    }

    #[test]
    fn every_stage_of_a_job_is_in_an_activation() {
        on_pool(|| {
            let items = || (0..500).into_par_iter();
            assert!(!items().any(|_| parks()));
            assert!(items().map(|_| parks()).in_activations().all(|before| before && parks()));
            assert!(items().filter(|_| parks()).in_activations().count() == 500);
            assert!(items().in_activations().zip(items()).all(|_| parks()));
            assert!((0..500).par_bridge().in_activations().all(|_| parks()));
        });
    }

    #[test]
    fn a_call_on_each_side_of_flat_map_covers_its_closure_and_its_inner_jobs() {
        on_pool(|| {
            let outer = || (0..20).into_par_iter();
            let inner = |_| (0..50).into_par_iter();
            let parked = |n| {
                assert!(parks());
                inner(n)
            };
            assert!(outer().in_activations().flat_map(parked).in_activations().all(|_| parks()));
            // With only the later call, the closure runs before any job has begun.
            let bare = |_| rayon::iter::once(parks());
            assert!(!outer().flat_map(bare).in_activations().any(|parked| parked));
        });
    }

    #[test]
    fn results_are_those_of_the_plain_iterator() {
        on_pool(|| {
            let items = || (0..1000_usize).into_par_iter().in_activations();
            let expected: Vec<_> = (0..1000).collect();
            assert_eq!((items().len(), items().opt_len()), (1000, Some(1000)));
            assert_eq!(items().collect::<Vec<_>>(), expected);
            assert_eq!(items().rev().map(|n| 999 - n).collect::<Vec<_>>(), expected);
            assert_eq!(items().chunks(7).flatten().collect::<Vec<_>>(), expected);
            assert!(items().with_max_len(3).enumerate().all(|(at, n)| at == n));
            assert_eq!(items().skip(10).step_by(7).find_first(|n| n % 100 == 0), Some(500));
            assert_eq!(items().take(0).count(), 0);
        });
    }

    #[test]
    fn counts_are_settled_when_the_iterator_returns_or_panics() {
        on_pool(|| {
            let shared = hot(Canary::new());
            let items = |len| (0..len).into_par_iter().in_activations();
            items(50).for_each(|_| items(50).for_each(|_| shared.clone().check()));
            assert!(Ref::is_unique(&shared));
            let fail = |n| (shared.clone(), (n == 700).then(|| throw(n))).0.check();
            assert_eq!(thrown(|| items(1000).for_each(fail)), Some(700));
            assert!(Ref::is_unique(&shared));
        });
    }
}

#[cfg(feature = "archery")]
mod with_archery {
    use std::collections::BTreeMap;

    use archery::SharedPointer;
    use tallyrc::archery::RefK;

    use crate::support::*;

    #[test]
    fn the_pointer_counts_and_copies_on_write() {
        type Pointer = SharedPointer<Probe, RefK>;
        leak_free(|| {
            let (mut first, boxed) =
                (Pointer::new(Probe::new(1)), Pointer::from(Box::new(Probe::new(3))));
            let second = Pointer::try_unwrap(first.clone()).unwrap_err();
            assert_eq!((Pointer::strong_count(&first), live()), (2, 2));
            assert!(Pointer::ptr_eq(&first, &second) && Pointer::get_mut(&mut first).is_none());
            Pointer::make_mut(&mut first).id = 2;
            assert!(std::ptr::eq(Pointer::as_ptr(&first), Pointer::get_mut(&mut first).unwrap()));
            drop((Pointer::try_unwrap(second).unwrap(), first, boxed));
            assert_eq!(died(), [1, 2, 3]);
        });
    }

    /// Edits a map at random, and checks that old versions stay as they were.
    fn versions_persist<M: Clone + Send + Sync>(
        mut map: M,
        edit: impl Fn(&mut M, u8, Option<(u32, Canary)>),
        entries: impl Fn(&M) -> BTreeMap<u8, u32> + Sync,
    ) {
        let (mut random, mut model, mut versions) =
            (fastrand::Rng::with_seed(3), BTreeMap::new(), vec![]);
        for turn in 0..1500 {
            let (key, insert) = (random.u8(..), random.u8(..3) != 0);
            edit(&mut map, key, insert.then(|| (turn, Canary::new())));
            _ = if insert { model.insert(key, turn) } else { model.remove(&key) };
            if turn % 50 == 0 {
                versions.push((map.clone(), model.clone()));
            }
        }
        assert!(live() > versions.len());
        on_thread(|| {
            versions.into_iter().for_each(|(map, model)| assert_eq!(entries(&map), model))
        });
    }

    macro_rules! check_map {
        ($empty:expr, $insert:ident, $remove:ident) => {
            versions_persist(
                $empty,
                |map, key, value| match value {
                    Some(value) => _ = map.$insert(key, value),
                    None => _ = map.$remove(&key),
                },
                |map| map.iter().map(|(key, value)| (*key, value.0)).collect(),
            )
        };
    }

    #[test]
    fn rpds_and_imbl_maps_keep_their_versions() {
        type Value = (u32, Canary);
        type Hasher = std::hash::BuildHasherDefault<std::hash::DefaultHasher>;
        leak_free(|| {
            check_map!(rpds::RedBlackTreeMap::<u8, Value, RefK>::default(), insert_mut, remove_mut);
            check_map!(
                rpds::HashTrieMap::<u8, Value, RefK, Hasher>::default(),
                insert_mut,
                remove_mut
            );
            check_map!(imbl::GenericOrdMap::<u8, Value, RefK>::new(), insert, remove);
            check_map!(imbl::GenericHashMap::<u8, Value, Hasher, RefK>::default(), insert, remove);
        });
    }

    #[test]
    fn borrowing_payloads_die_before_their_borrow_ends_even_deep_in_destructors() {
        fn borrow_and_drop() {
            let local = std::rc::Rc::new(());
            {
                let item = || (&local, local.clone());
                let list: rpds::List<_, RefK> = (0..20).map(|_| item()).collect();
                let mut vector: imbl::GenericVector<_, RefK> = (0..100).map(|_| item()).collect();
                let _versions = (list.push_front(item()), vector.clone());
                vector.set(50, item());
            }
            assert_eq!(std::rc::Rc::strong_count(&local), 1);
        }
        leak_free(|| {
            let _activation = tallyrc::Activation::enter();
            let link =
                |rest| tallyrc::new_dyn!((OnDrop::new(borrow_and_drop), rest) => dyn Send + Sync);
            drop((0..200).fold(None, |rest, _| Some(link(rest))));
        });
    }
}

#[cfg(feature = "serde")]
mod with_serde {
    use serde_json::{from_str, to_string};
    use tallyrc::{Ref, Slot, Weak};

    use crate::support::*;

    #[test]
    fn handles_and_slots_are_written_as_their_values() {
        type Document = (Ref<u8>, Ref<str>, Ref<[Ref<String>]>, Slot<[u8]>, Slot<u8>);
        leak_free(|| {
            let text = r#"[1,"two",["three",""],[4],null]"#;
            let document: Document = from_str(text).unwrap();
            assert_eq!((*document.0, &*document.1, &**document.2[0]), (1, "two", "three"));
            assert_eq!(to_string(&document).unwrap(), text);
            assert_eq!(to_string(&Ref::borrowed(&document.1)).unwrap(), r#""two""#);
            for cut in 0..text.len() {
                assert!(from_str::<Document>(&text[..cut]).is_err());
            }
        });
    }

    #[test]
    fn a_weak_handle_is_an_option_that_reads_back_dead() {
        let strong = Ref::new(1);
        let weak = Ref::downgrade(&strong);
        assert_eq!(to_string(&weak).unwrap(), "1");
        drop(strong);
        assert_eq!(to_string(&weak).unwrap(), "null");
        assert!(from_str::<Weak<u8>>("1").unwrap().upgrade().is_none());
        assert!(from_str::<Weak<u8>>("true").is_err());
    }
}

#[cfg(feature = "stable_deref_trait")]
#[test]
fn a_value_stays_put_when_its_handle_moves_or_is_cloned() {
    fn check(handle: impl stable_deref_trait::CloneStableDeref<Target = str>) {
        let address: *const str = &*handle;
        let handles = Box::new([handle.clone(), handle]);
        assert!(handles.iter().all(|handle| std::ptr::eq(&**handle, address)));
    }
    let text = tallyrc::Ref::from("text");
    check(tallyrc::Ref::borrowed(&text));
    check(text);
}

#[cfg(feature = "arc-swap")]
mod with_arc_swap {
    use arc_swap::ArcSwapAny;
    use tallyrc::{Activation, Ref};

    use crate::support::*;

    #[test]
    fn a_cell_owns_one_count_and_pays_its_guards() {
        leak_free(|| {
            let cell = ArcSwapAny::<_>::new(Some(probe(1)));
            let guard = cell.load();
            cell.store(Some(probe(2)));
            assert_eq!((guard.as_ref().unwrap().id, died()), (1, vec![]));
            drop(guard);
            assert!(Ref::is_unique(&cell.swap(None).unwrap()) && cell.load_full().is_none());
            assert_eq!(died(), [1, 2]);
        });
    }

    /// arc-swap drops a spare handle in mid-swap, and does not expect that to unwind.
    #[test]
    fn a_swap_that_evicts_a_panicking_value_loses_nothing() {
        leak_free(|| {
            let activation = Activation::enter();
            park_bombs();
            let cell = ArcSwapAny::<_>::new(Some(hot(Probe::new(2))));
            assert_eq!(thrown(|| cell.swap(None)), None);
            assert_eq!(died(), [1, 2]);
            assert_eq!(thrown(|| activation), Some(1));
        });
    }

    #[test]
    fn racing_updates_of_hot_values_are_not_lost() {
        leak_free(|| {
            let cell = ArcSwapAny::<_>::new(Ref::new((0, Canary::new())));
            on_threads(3, |_| {
                let _activation = Activation::enter();
                for _ in 0..2000 {
                    cell.rcu(|old| hot((old.0 + 1, old.1.clone())));
                    cell.load_full().1.check();
                }
            });
            assert_eq!(cell.load().0, 6000);
        });
    }
}

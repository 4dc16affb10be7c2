//! Destruction of any depth on a small stack, under panics and re-entry.

use std::cell::Cell;
use std::hint::black_box;

use tallyrc::{HeaderSlice, Ref, Slot, Weak, activation, drain, new_dyn};

use crate::support::*;

const STACK: usize = 64 << 10;
/// Recursion would need many times the stack for this.
const DEEP: u32 = 30_000;

/// Builds a chain from its far end, and drops it on a small stack.
fn drop_chain<T: Send>(len: u32, link: impl Fn(Option<T>) -> T) {
    let chain = (0..len).fold(None, |rest, _| Some(link(rest)));
    assert!(live() >= len as usize);
    on_stack(STACK, || {
        drop(chain);
        assert_eq!(canaries(), 0);
        drain();
    });
}

struct Link<T> {
    _value: T,
    rest: Option<Ref<Link<T>>>,
}

fn link<T: 'static>(_value: T, rest: Option<Ref<Link<T>>>) -> Ref<Link<T>> {
    Ref::new(Link { _value, rest })
}

#[test]
fn ten_million_objects() {
    // The leak report would take minutes to record them.
    let len = if cfg!(feature = "leak-report") { DEEP } else { 10_000_000 };
    leak_free(|| drop_chain(len, |rest| link((), rest)));
}

#[test]
fn a_chain_through_slots_dies_in_one_pass_even_if_peeked() {
    struct Node(#[expect(dead_code)] Slot<Node>, #[expect(dead_code)] Canary);
    leak_free(|| {
        drop_chain(DEEP, |rest| Ref::new(Node(Slot::new(rest), Canary::new())));
        drop_chain(DEEP, |rest| {
            Ref::new(Node(rest.map(peeked).unwrap_or_default(), Canary::new()))
        });
    });
}

#[test]
fn chains_through_unsized_values() {
    struct Item(#[expect(dead_code)] Option<Ref<[Item]>>);
    struct Header(#[expect(dead_code)] Option<Ref<HeaderSlice<Header, Canary>>>);
    leak_free(|| {
        drop_chain(DEEP, |rest| Ref::from([Item(None), Item(rest)]));
        drop_chain(DEEP, |rest| Ref::from_header_and_iter(Header(rest), [Canary::new()]));
        drop_chain(DEEP, |rest| new_dyn!((rest, Canary::new()) => dyn Send + Sync));
    });
}

#[test]
fn a_chain_with_weak_links_back() {
    struct Node(#[expect(dead_code)] Option<Ref<Node>>, std::sync::OnceLock<Weak<Node>>);
    leak_free(|| {
        drop_chain(DEEP, |rest: Option<Ref<Node>>| {
            Ref::new_cyclic(|own| {
                rest.iter().for_each(|next| next.1.set(own.clone()).unwrap());
                Node(rest, Default::default())
            })
        });
    });
}

#[test]
fn a_chain_of_hot_objects_with_parked_counts() {
    leak_free(|| {
        on_stack(STACK, || {
            let chain = (0..DEEP).fold(None, |rest, _| Some(link(Canary::new(), rest)));
            activation(|_| {
                for node in std::iter::successors(chain.clone(), |node| node.rest.clone()) {
                    Ref::mark_hot(&node);
                }
                drop(chain);
                assert_eq!(canaries(), 0);
            });
        });
    });
}

#[test]
fn chains_through_destructors_that_reenter() {
    type Rest = Option<Ref<dyn Send + Sync>>;
    let releases: [fn(Rest); 5] = [
        |rest| Slot::new(rest).store(None),
        |rest| activation(|act| act.defer(|| drop(rest))),
        |rest| rest.into_iter().for_each(|rest| peeked(rest).store(None)),
        |rest| (rest.map(|rest| peeked(rest).take()), drain()).1,
        |rest| drop(black_box((rest, [0_u8; 3000]))),
    ];
    leak_free(|| {
        for release in releases {
            let chain = (0..3000).fold(None, |rest, _| {
                Some(new_dyn!(OnDrop::new(move || release(rest)) => dyn Send + Sync))
            });
            on_stack(STACK, || (drop(chain), drain()));
            assert_eq!(live(), 0);
        }
    });
}

#[test]
fn a_deep_tree() {
    leak_free(|| {
        let tooth = || (0..100).fold(None, |rest, _| Some(link(Canary::new(), rest)));
        drop_chain(300, |rest| link(tooth(), rest));
    });
}

#[test]
fn a_chain_dies_from_its_head_and_stops_at_a_shared_node() {
    leak_free(|| {
        let extend = |rest, ids: std::ops::Range<u32>| {
            ids.rev().fold(rest, |rest, id| Some(link(Probe::new(id), rest)))
        };
        let tail = extend(None, 2000..4000);
        drop(extend(tail.clone(), 0..2000));
        assert!(died().into_iter().eq(0..2000));
        drop(tail);
        assert!(died().into_iter().eq(2000..4000));
    });
}

#[test]
fn siblings_die_in_their_order_at_any_depth() {
    leak_free(|| {
        let leaves = |at: u32| [0, 1, 2].map(|leaf| probe(3 * at + leaf));
        drop((0..500).rev().fold(None, |rest, at| Some(link(leaves(at), rest))));
        assert!(died().into_iter().eq(0..1500));
    });
}

#[test]
fn destructors_may_panic_at_any_depth() {
    leak_free(|| {
        for bombs in [0..1, 5..6, 1500..1501, 1999..2000, 0..2000] {
            let chain = (0..2000).rev().fold(None, |rest, id| {
                Some(link((bombs.contains(&id).then(|| bomb(id)), Canary::new()), rest))
            });
            assert_eq!(on_stack(STACK, || thrown(|| drop(chain))), Some(bombs.start));
            assert!(sorted(died()).into_iter().eq(bombs.clone()));
            assert_nothing_left(&format!("after panics at {bombs:?}"));
        }
    });
}

#[test]
fn a_panic_whose_payload_panics_when_dropped_is_contained() {
    leak_free(|| {
        let nasty = Ref::new(OnDrop::new(|| std::panic::resume_unwind(Box::new(bomb(2)))));
        assert_eq!(thrown(|| drop((Ref::new(bomb(1)), nasty, probe(3)))), Some(1));
        assert_eq!(died(), [1, 2, 3]);
    });
}

#[test]
fn a_scoped_object_dies_at_once_at_any_depth() {
    leak_free(|| {
        let check = || {
            let dead = Cell::new(false);
            drop(Ref::new_scoped(OnDrop::new(|| dead.set(true))));
            assert!(dead.get());
        };
        drop_chain(2000, |rest| link(OnDrop::new(check), rest));
    });
}

#[test]
fn a_queued_object_is_already_dead_to_weak_handles() {
    leak_free(|| {
        let check = || {
            let weak = Ref::downgrade(&Ref::new(Canary::new()));
            assert!(weak.upgrade().is_none());
        };
        drop_chain(2000, |rest| link(OnDrop::new(check), rest));
    });
}

#[test]
fn a_clean_up_list_keeps_its_order_at_any_depth() {
    leak_free(|| {
        for depth in 0..300 {
            let end = || activation(|act| _ = [2, 1].map(|id| act.hold(probe(id))));
            let end = link(Some(OnDrop::new(end)), None);
            drop((0..depth).fold(end, |rest, _| link(None, Some(rest))));
            assert_eq!(died(), [1, 2], "at depth {depth}");
        }
    });
}

/// Whether a drop inside a destructor, `depth` objects down a list, is done when it returns.
pub fn prompt_at_depth(depth: usize) -> bool {
    let prompt = std::rc::Rc::new(Cell::new(false));
    let verdict = prompt.clone();
    let end = link(Some(OnDrop::new(move || verdict.set(drop_is_prompt()))), None);
    drop((0..depth).fold(end, |rest, _| link(None, Some(rest))));
    prompt.get()
}

pub fn drop_is_prompt() -> bool {
    let witness = std::sync::Arc::new(());
    drop(Ref::new(witness.clone()));
    std::sync::Arc::strong_count(&witness) == 1
}

/// A list whose destructors each hold a frame of about `FRAME` bytes while they drop a leaf, call
/// `pause` and drop the rest.
pub fn chain_of_frames<const FRAME: usize>(
    len: usize,
    pause: fn(),
) -> Option<Ref<dyn Send + Sync>> {
    (0..len).fold(None, |rest, index| {
        let leaf = if index % 5 < 3 { Ref::new_scoped } else { Ref::new }(Canary::new());
        let destructor = OnDrop::new(move || {
            let frame = std::mem::MaybeUninit::<[u8; FRAME]>::uninit();
            black_box(&frame);
            drop(leaf);
            pause();
            drop(rest);
            black_box(&frame);
        });
        Some(new_dyn!(destructor => dyn Send + Sync))
    })
}

#[test]
fn a_drop_in_a_destructor_is_prompt_at_any_depth_that_fits() {
    leak_free(|| {
        on_thread(|| (0..600).for_each(|depth| assert!(prompt_at_depth(depth), "at {depth}")));
    });
}

#[test]
fn destructors_nest_until_most_of_the_stack_is_used() {
    struct Node(Option<Ref<Node>>);
    thread_local!(static LOWEST: Cell<usize> = const { Cell::new(usize::MAX) });
    fn stack_address() -> usize {
        std::ptr::from_ref(black_box(&0_u8.pow(black_box(1)))).addr()
    }
    impl Drop for Node {
        fn drop(&mut self) {
            LOWEST.set(LOWEST.get().min(stack_address()));
            self.0 = None;
        }
    }
    leak_free(|| {
        for size in [512 << 10, 4 << 20] {
            let chain = (0..size / 16).fold(None, |rest, _| Some(Ref::new(Node(rest))));
            let used = on_stack(size, || (stack_address(), drop(chain)).0 - LOWEST.get());
            // AddressSanitizer keeps those locals elsewhere.
            assert!(used > size / 6 * 5 || cfg!(tallyrc_asan), "{used} of {size}");
        }
    });
}

#[test]
fn chains_of_large_frames() {
    leak_free(|| {
        on_stack(STACK, || drop(chain_of_frames::<5000>(300, || ())));
        on_stack(2 << 20, || drop(chain_of_frames::<20_000>(300, || ())));
        on_stack(2 << 20, || drop(chain_of_frames::<50_000>(300, || ())));
        on_stack(8 << 20, || drop(chain_of_frames::<200_000>(300, || ())));
    });
}

#[test]
fn the_deepest_destructors_have_stack_for_calls_of_their_own() {
    let hungry = || _ = black_box(&std::mem::MaybeUninit::<[u8; 100_000]>::uninit());
    leak_free(|| on_stack(2 << 20, || drop(chain_of_frames::<0>(50_000, black_box(hungry)))));
}

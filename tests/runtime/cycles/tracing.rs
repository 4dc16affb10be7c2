//! The derive, and the implementations of `Trace`.

#![forbid(unsafe_code)]

use std::cmp::{Ordering, Reverse};
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, LinkedList, VecDeque};
use std::marker::PhantomData;
use std::sync::{Arc, Mutex, OnceLock};

use tallyrc::Ref;
use tallyrc::cycles::{Gc, GcCell, GcSlot, Trace, gc_dyn};

use super::support::{by_request, collected};
use crate::support::{NOBODY, Probe, isolated, on_stack};

trait Part: Trace + Send + Sync {}
impl<T: Trace + Send + Sync> Part for T {}

#[derive(Trace)]
struct Holder(
    GcCell<Option<Box<dyn Part>>>,
    #[trace(skip)]
    #[expect(dead_code)]
    Probe,
);

/// An edge that any container takes.
#[derive(Trace, Clone)]
struct Edge(Gc<Holder>);

impl PartialEq for Edge {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
impl Eq for Edge {}
impl PartialOrd for Edge {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
impl Ord for Edge {
    fn cmp(&self, _: &Self) -> Ordering {
        Ordering::Equal
    }
}
impl std::hash::Hash for Edge {
    fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
}

/// Whether a cycle through `wrap` is collected. It must not be while a handle is left.
fn is_traced<P: Part + 'static>(wrap: impl FnOnce(Edge) -> P) -> bool {
    let holder = Gc::new(Holder(GcCell::new(None), Probe::new(1)));
    // In a `Gc` of its own, a part that took itself for a leaf would hide the edge.
    *holder.0.write() = Some(Box::new(Gc::new(wrap(Edge(holder.clone())))));
    drop(holder.clone());
    assert_eq!(collected(), NOBODY);
    drop(holder);
    collected() == [1]
}

macro_rules! assert_traced {
    ($($wrap:expr),* $(,)?) => { $(assert!(is_traced($wrap), "{}", stringify!($wrap));)* };
}

#[test]
fn containers_show_each_edge_once() {
    by_request(|| {
        assert_traced! {
            Some, Box::new, Reverse, GcCell::new, OnceLock::from, Ok::<_, u8>, Err::<u8, _>,
            |edge| (1, edge.clone(), "", edge),
            |edge| [edge.clone(), edge],
            |edge| edge.clone()..edge,
            |edge| edge.clone()..=edge,
            |edge| vec![vec![], vec![edge.clone(), edge]],
            |edge| Box::<[_]>::from([edge]),
            |edge| VecDeque::from([edge]),
            |edge| LinkedList::from([edge]),
            |edge| BinaryHeap::from([edge]),
            |edge| BTreeSet::from([edge]),
            |edge| HashSet::from([edge]),
            |edge| BTreeMap::from([(edge.clone(), edge)]),
            |edge| HashMap::from([(edge, 1)]),
            |edge| HashMap::from([(String::new(), edge)]),
            |edge| GcSlot::new(edge.0),
            |edge| GcCell::new(vec![GcCell::new(GcSlot::new(edge.0))]),
        }
    });
}

#[test]
fn the_derive_takes_structs_enums_and_generics() {
    #[derive(Trace)]
    struct Unit;
    #[derive(Trace)]
    enum Never {}
    #[derive(Trace)]
    struct Named<'a, T, U: ?Sized, const N: usize = 1>
    where
        T: Clone,
    {
        tracer: [T; N],
        r#type: Option<Never>,
        marker: PhantomData<&'a U>,
        handle: Option<Gc<U>>,
    }
    #[derive(Trace)]
    enum Tree<T, S> {
        Empty,
        Leaf(#[trace(skip)] S, T),
        Branch {
            children: Vec<Tree<T, S>>,
            last: Box<Self>,
        },
        #[trace(skip)]
        #[expect(dead_code)]
        Foreign(Mutex<S>),
    }
    trait Language {
        type Value;
    }
    impl Language for Mutex<()> {
        type Value = Edge;
    }
    #[derive(Trace)]
    struct Frame<L: Language>(Option<L::Value>, Vec<<L as Language>::Value>);
    #[derive(Trace)]
    struct Tail<T: ?Sized>(u8, T);
    use tallyrc as renamed;
    #[derive(Trace)]
    #[trace(crate = renamed)]
    struct Elsewhere(Edge);
    #[derive(Trace)]
    struct Borrows<T: 'static>(#[expect(dead_code)] &'static T, Edge);
    static LOCK: Mutex<()> = Mutex::new(());

    by_request(|| {
        assert_traced! {
            Elsewhere,
            |edge| Borrows(&LOCK, edge),
            |edge| (Unit, edge),
            |edge| Named::<_, Mutex<u8>> {
                tracer: [edge], r#type: None, marker: PhantomData, handle: None
            },
            |edge| Tree::Branch {
                children: vec![Tree::Empty, Tree::Leaf(Mutex::new(0), edge.clone())],
                last: Box::new(Tree::Leaf(Mutex::new(0), edge)),
            },
            |edge| Frame::<Mutex<()>>(Some(edge.clone()), vec![edge]),
            |edge| gc_dyn!(Tail(0, [edge]) => Tail<[Edge]>),
            |edge| Box::new(Tail(0, [edge])) as Box<Tail<[Edge]>>,
        }
    });
}

#[test]
fn a_skipped_or_shared_edge_only_leaks() {
    #[derive(Trace)]
    struct Skips(
        #[trace(skip)]
        #[expect(dead_code)]
        Edge,
    );
    isolated(|| {
        assert!(!is_traced(Skips));
        assert!(!is_traced(|edge| [(); 2].map({
            let it = Arc::new(edge);
            move |()| it.clone()
        })));
        assert!(!is_traced(Ref::new));
    });
}

#[test]
fn a_value_may_nest_to_any_depth() {
    #[derive(Trace, Default)]
    struct List(GcCell<Option<Box<List>>>, Vec<Edge>);
    impl Drop for List {
        fn drop(&mut self) {
            let mut next = self.0.get_mut().take();
            while let Some(mut list) = next {
                next = list.0.get_mut().take();
            }
        }
    }
    by_request(|| {
        let deep = |edge| {
            let longer = |rest, _| List(GcCell::new(Some(Box::new(rest))), Vec::new());
            (0..100_000).fold(List(GcCell::default(), vec![edge]), longer)
        };
        assert!(on_stack(64 << 10, || is_traced(deep)));
    });
}

//! The persistent collections of rpds, unchanged, on each contestant's pointer.

use std::hash::{BuildHasherDefault, DefaultHasher};

use archery::SharedPointerKind;
use rpds::{HashTrieMap, RedBlackTreeMap, Vector};

use super::contestants::{Named, StdArc, StdRc, Tally, Triomphe};
use crate::harness::{Load, Sample, in_tasks, race, repeat};

/// A contestant that archery can use.
pub trait Archery: Named {
    /// Its pointer kind.
    type Kind: SharedPointerKind;
}

impl Archery for Tally {
    type Kind = tallyrc::archery::RefK;
}

impl Archery for StdArc {
    type Kind = archery::ArcK;
}

impl Archery for StdRc {
    type Kind = archery::RcK;
}

impl Archery for Triomphe {
    type Kind = archery::ArcTK;
}

/// Fills a collection with `size` keys, then times updates that each make a new version.
#[inline(always)]
pub(super) fn update<C>(
    load: Load,
    empty: fn() -> C,
    add: impl Fn(&C, u64, u64) -> C + Sync,
    set: impl Fn(&C, u64, u64) -> C + Sync,
    digest: fn(&C) -> u64,
) -> Sample {
    race(load.threads, load.count, &|lane| {
        let mut random = fastrand::Rng::with_seed(1);
        let mut version = (0..load.size as u64).fold(empty(), |version, key| add(&version, key, 0));
        lane.time(|| {
            repeat(load.count, |step| {
                version = set(&version, random.u64(..load.size as u64), step);
                0
            })
        });
        digest(&version)
    })
}

/// The ordered map.
pub type Map<A> = RedBlackTreeMap<u64, u64, <A as Archery>::Kind>;

/// Updates a red-black tree map of `size` keys.
pub fn red_black_map<A: Archery>(load: Load) -> Sample {
    let insert = Map::<A>::insert;
    update(load, Map::<A>::new_with_ptr_kind, insert, insert, |map| {
        map.iter().map(|(key, value)| key ^ value).sum()
    })
}

/// Updates a hash trie map of `size` keys.
pub fn hash_trie_map<A: Archery>(load: Load) -> Sample {
    type Trie<K> = HashTrieMap<u64, u64, K, BuildHasherDefault<DefaultHasher>>;
    let empty = || Trie::<A::Kind>::new_with_hasher_and_ptr_kind(BuildHasherDefault::new());
    update(load, empty, Trie::insert, Trie::insert, |map| {
        map.iter().map(|(key, value)| key ^ value).sum()
    })
}

/// Updates a vector of `size` elements.
pub fn vector<A: Archery>(load: Load) -> Sample {
    update(
        load,
        Vector::<u64, A::Kind>::new_with_ptr_kind,
        |vector, _, value| vector.push_back(value),
        |vector, index, value| vector.set(index as usize, value).expect("the index is in range"),
        |vector| vector.iter().zip(0..).map(|(value, index)| value ^ index).sum(),
    )
}

/// Every thread calls `derive` with two random keys below `size` and a value.
#[inline(always)]
pub(super) fn derive_versions<A: Named, const IN_TASKS: bool>(
    load: Load,
    derive: impl Fn([u64; 2], u64) -> u64 + Sync,
) -> Sample {
    let keys = load.size as u64;
    race(load.threads, load.count, &|lane| {
        let mut random = fastrand::Rng::with_seed(lane.index as u64);
        let mut step = |step| derive([random.u64(..keys), random.u64(..keys)], step);
        lane.time(|| match IN_TASKS {
            true => in_tasks(load.count, |length| A::task(|| repeat(length, &mut step))),
            false => repeat(load.count, &mut step),
        })
    })
}

fn share<A: Archery, const IN_TASKS: bool>(load: Load) -> Sample
where
    Map<A>: Sync,
{
    let base: Map<A> = (0..load.size as u64).map(|key| (key, key)).collect();
    derive_versions::<A, IN_TASKS>(load, |[set, get], value| base.insert(set, value)[&get])
}

/// Every thread derives versions from one map of `size` keys, reads them and drops them.
pub fn shared_map<A: Archery>(load: Load) -> Sample
where
    Map<A>: Sync,
{
    share::<A, false>(load)
}

/// The same, in activations.
pub fn shared_map_in_tasks<A: Archery>(load: Load) -> Sample
where
    Map<A>: Sync,
{
    share::<A, true>(load)
}

//! The immutable collections of imbl, unchanged, on each contestant's pointer.

use std::hash::{BuildHasherDefault, DefaultHasher};

use imbl::{GenericHashMap, GenericOrdMap, GenericVector};

use super::persistent::{Archery, derive_versions, update};
use crate::harness::{Load, Sample};

/// The hash map, with a hasher that is the same in every process.
pub type HashMap<A> =
    GenericHashMap<u64, u64, BuildHasherDefault<DefaultHasher>, <A as Archery>::Kind>;

/// Updates a hash map of `size` keys.
pub fn hash_map<A: Archery>(load: Load) -> Sample {
    let insert = HashMap::<A>::update;
    update(load, HashMap::<A>::default, insert, insert, |map| {
        map.iter().map(|(key, value)| key ^ value).sum()
    })
}

/// Updates a B-tree map of `size` keys.
pub fn ord_map<A: Archery>(load: Load) -> Sample {
    let insert = GenericOrdMap::<u64, u64, A::Kind>::update;
    update(load, GenericOrdMap::new, insert, insert, |map| {
        map.iter().map(|(key, value)| key ^ value).sum()
    })
}

/// Updates a vector of `size` elements.
pub fn vector<A: Archery>(load: Load) -> Sample {
    update(
        load,
        GenericVector::<u64, A::Kind>::new,
        |vector, _, value| {
            let mut longer = vector.clone();
            longer.push_back(value);
            longer
        },
        |vector, index, value| vector.update(index as usize, value),
        |vector| vector.iter().zip(0..).map(|(value, index)| value ^ index).sum(),
    )
}

/// Every thread derives versions from one hash map of `size` keys, reads them and drops them.
pub fn shared_map<A: Archery>(load: Load) -> Sample
where
    HashMap<A>: Sync,
{
    let base: HashMap<A> = (0..load.size as u64).map(|key| (key, key)).collect();
    derive_versions::<A, false>(load, |[set, get], value| base.update(set, value)[&get])
}

//! Live objects by type and allocation site, for finding leaked cycles.
//!
//! With the `leak-report` feature every constructor and every free updates a locked table, so it
//! is for debugging only. Without the feature none of this exists, and nothing is recorded.
//!
//! ```
//! use tallyrc::{Ref, Slot, leak_report};
//!
//! struct Node(Slot<Node>);
//!
//! let node = Ref::new(Node(Slot::empty()));
//! node.0.store(node.clone());
//! drop(node);
//!
//! let leaks = leak_report::live();
//! assert!(leaks[0].type_name.ends_with("Node"));
//! assert_eq!(leaks[0].objects, 1);
//! println!("{}", leaks[0]);
//! ```

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::ops::DerefMut;
use std::panic::Location;
use std::ptr::NonNull;

use crate::sync::{Lock, keeping_errno};

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Origin {
    Rust(&'static str, &'static Location<'static>),
    Labelled(String, String),
}

type Table = HashMap<usize, (Origin, usize), BuildHasherDefault<DefaultHasher>>;

static SHARDS: [Lock<Table>; 61] =
    [const { Lock::new(HashMap::with_hasher(BuildHasherDefault::new())) }; 61];

fn table(object: NonNull<u8>) -> impl DerefMut<Target = Table> {
    SHARDS[object.addr().get() % SHARDS.len()].lock()
}

pub(super) fn record(
    object: NonNull<u8>,
    type_name: &'static str,
    site: &'static Location<'static>,
    bytes: usize,
) {
    keeping_errno(|| {
        let mut table = table(object);
        // Better a gap in the report than a fallible constructor that aborts.
        if table.try_reserve(1).is_ok() {
            table.insert(object.addr().get(), (Origin::Rust(type_name, site), bytes));
        }
    });
}

pub(super) fn forget(object: NonNull<u8>) {
    keeping_errno(|| _ = table(object).remove(&object.addr().get()));
}

/// Reports a live object under another type name and site, as a language runtime or C code would
/// give them. An object of your own [`Kind`](crate::raw::Kind) is listed, with no size, only from
/// this call on.
pub fn label(object: NonNull<u8>, type_name: &str, site: &str) {
    let origin = Origin::Labelled(type_name.into(), site.into());
    let mut table = table(object);
    let bytes = table.get(&object.addr().get()).map_or(0, |(_, bytes)| *bytes);
    table.insert(object.addr().get(), (origin, bytes));
}

/// The live objects of one type from one site. It displays as one line.
#[derive(Clone, PartialEq, Eq, Debug)]
#[non_exhaustive]
pub struct Group {
    /// The type that the objects were made with.
    pub type_name: String,
    /// Where they were made: `file:line:column`, or what [`label`] was given.
    pub site: String,
    /// How many there are. A dead object that a weak handle keeps is among them.
    pub objects: usize,
    /// The size of their blocks.
    pub bytes: usize,
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} objects, {} bytes: {} at {}",
            self.objects, self.bytes, self.type_name, self.site
        )
    }
}

/// All live objects, most bytes first. Call [`drain`](crate::drain) first to leave out replaced values.
#[must_use]
pub fn live() -> Vec<Group> {
    let mut totals = BTreeMap::<Origin, (usize, usize)>::new();
    for shard in &SHARDS {
        for (origin, bytes) in shard.lock().values() {
            let total = totals.entry(origin.clone()).or_default();
            *total = (total.0 + 1, total.1 + bytes);
        }
    }
    let mut groups: Vec<Group> =
        Vec::from_iter(totals.into_iter().map(|(origin, (objects, bytes))| {
            let (type_name, site) = match origin {
                Origin::Rust(type_name, site) => (type_name.into(), site.to_string()),
                Origin::Labelled(type_name, site) => (type_name, site),
            };
            Group { type_name, site, objects, bytes }
        }));
    groups.sort_by_key(|group| std::cmp::Reverse((group.bytes, group.objects)));
    groups
}

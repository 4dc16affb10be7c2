//! What the host and the plugin both compile.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tallyrc::{Borrowed, Ref, Slot, Weak};

/// A value that counts its death, and spoils its number then.
#[repr(C)]
pub struct Item {
    pub number: u64,
    pub deaths: &'static AtomicUsize,
}

impl Drop for Item {
    fn drop(&mut self) {
        self.deaths.fetch_add(1, Relaxed);
        *std::hint::black_box(&mut self.number) = u64::MAX;
    }
}

type Look<'a> = &'a dyn Fn(Borrowed<'_, Item>);

/// Operations that run in one copy of the crate or another.
#[repr(C)]
pub struct Operations {
    pub new: fn(Item) -> Ref<Item>,
    pub clone: fn(&Ref<Item>) -> Ref<Item>,
    pub drop: fn(Ref<Item>),
    pub count: fn(&Ref<Item>) -> usize,
    pub downgrade: fn(&Ref<Item>) -> Weak<Item>,
    pub upgrade: fn(Weak<Item>) -> Option<Ref<Item>>,
    pub load: fn(&Slot<Item>) -> Option<Ref<Item>>,
    pub store: fn(&Slot<Item>, Ref<Item>),
    pub peek: fn(&Slot<Item>, Look<'_>),
    pub drain: fn(),
    pub trim: fn(),
    pub live_and_slab_bytes: fn() -> (usize, usize),
    pub force_spreading: fn(bool),
    pub empty: fn() -> Ref<str>,
    pub is_writable: fn(Ref<str>) -> bool,
}

pub const OPERATIONS: Operations = Operations {
    new: Ref::new,
    clone: Ref::clone,
    drop,
    count: Ref::strong_count,
    downgrade: Ref::downgrade,
    upgrade: |weak| weak.upgrade(),
    load: Slot::load,
    store: |slot, item| slot.store(item),
    peek: |slot, look| look(slot.peek(&tallyrc::pin()).unwrap()),
    drain: tallyrc::drain,
    trim: tallyrc::trim,
    live_and_slab_bytes: || (tallyrc::stats().live_bytes, tallyrc::stats().slab_bytes),
    force_spreading: tallyrc::force_spreading,
    empty: || Ref::from(""),
    is_writable: |mut text| Ref::get_mut(&mut text).is_some(),
};

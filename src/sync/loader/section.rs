//! On Windows and macOS, copies meet through a section of their images. It needs no exported symbol,
//! and no name that another process could take.
//!
//! Each copy's section has some zeroed words, and all use the first in the loader's list. Those stay
//! first: the list grows at its end, and no copy is unloaded.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use super::identity::{self, BYPASSES, FAMILY, LAYOUT, NAME};
use super::{SHARED_WORDS, images, refuse};

const ATTEMPTS: usize = 16;

/// An image with several copies has several cards, with zeros between them if its linker pads.
/// Every release keeps the size and the first two fields.
#[repr(C, align(512))]
struct Card {
    name: [u8; 8],
    family: u32,
    layout: u32,
    bypasses: u32,
    words: [AtomicUsize; SHARED_WORDS],
}

const _: () = assert!(size_of::<Card>() == align_of::<Card>());

#[used]
#[cfg_attr(windows, unsafe(link_section = ".tallyrc"))]
#[cfg_attr(not(windows), unsafe(link_section = "__DATA,__tallyrc"))]
static OWN: Card = Card {
    name: NAME,
    family: FAMILY,
    layout: LAYOUT,
    bypasses: BYPASSES,
    words: [const { AtomicUsize::new(0) }; SHARED_WORDS],
};

/// The first card's words, once found.
static WORDS: AtomicPtr<usize> = AtomicPtr::new(ptr::null_mut());

pub(super) fn shared_words() -> Option<NonNull<usize>> {
    // Relaxed: every thread finds the same words, which the loader mapped before this copy ran.
    NonNull::new(WORDS.load(Relaxed)).or_else(|| {
        // Naming our own card has it linked.
        std::hint::black_box(&OWN);
        // A search finds at least that, unless the list of images changed under it. To go on
        // alone would be to free objects that another copy still counts in its stripes.
        let first = (0..ATTEMPTS)
            .find_map(|_| images::search(first_card))
            .unwrap_or_else(|| refuse("the loader's list of images cannot be read"));
        identity::insist_on(first.layout, first.bypasses);
        let words = NonNull::from(&first.words).cast();
        WORDS.store(words.as_ptr(), Relaxed);
        Some(words)
    })
}

/// # Safety
/// This is a section of cards. Its image stays loaded during the call, and for good if one is found.
unsafe fn first_card(section: *const [u8]) -> Option<&'static Card> {
    let start = section.cast::<Card>();
    let cards = if start.is_aligned() { section.len() / size_of::<Card>() } else { 0 };
    // SAFETY: each lies in the section, and any bytes are a card. Only atomics in it are written.
    let mut cards = (0..cards).map(|index| unsafe { &*start.add(index) });
    cards.find(|card| card.name == NAME && card.family == FAMILY)
}

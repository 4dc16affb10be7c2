//! State that all copies of this crate in one process share, such as a host's and its plugins'.
//!
//! Every copy has an instance of each [`Part`]. The first to need a part enters its instance in the
//! process's one [`Directory`], and all use that one from then on. No copy is ever unloaded.
//!
//! The atomics here are std's: loom runs one copy, and sees a plain `global!`.

use std::alloc::Layout;
use std::ops::Deref;
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::loader;

/// A place in the directory. Other builds rely on these numbers.
#[derive(Clone, Copy)]
pub(crate) enum Part {
    Stripes = 0,
    Readers = 1,
    Writers = 2,
    Pool = 3,
    Pinners = 4,
}

/// Implemented once by each `process_wide!`, so that two on one part do not compile.
#[allow(dead_code)]
pub(crate) trait Taken<const PART: usize> {}

/// The instance in use of each part, or null. It has room for parts to come.
type Directory = [AtomicPtr<Offer>; loader::SHARED_WORDS];

/// One copy's instance of a part.
#[repr(C)]
struct Offer {
    instance: *const (),
    size: usize,
    align: usize,
}

/// What `process_wide!` declares.
pub(crate) struct ProcessWide<T> {
    /// The instance in use, once this copy has looked it up.
    found: AtomicPtr<T>,
    own: Offer,
    part: Part,
}

// SAFETY: the pointers stand for `&'static T`.
unsafe impl<T: Sync> Sync for ProcessWide<T> {}

impl<T: Sync> ProcessWide<T> {
    /// # Safety
    /// The result goes in a `static`, and every copy uses `part` for this type alone.
    pub(crate) const unsafe fn new(own: &'static T, part: Part) -> Self {
        let (instance, layout) = (ptr::from_ref(own).cast(), Layout::new::<T>());
        let own = Offer { instance, size: layout.size(), align: layout.align() };
        Self { found: AtomicPtr::new(ptr::null_mut()), own, part }
    }
}

impl<T: Sync> Deref for ProcessWide<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        #[cold]
        #[inline(never)]
        fn find<T>(this: &ProcessWide<T>) -> *mut T {
            let instance = agree(&this.own, this.part).cast_mut().cast();
            // Release: pairs with the load below, passing on what `agree` acquired.
            this.found.store(instance, Release);
            instance
        }
        // Acquire: pairs with the store in `find`.
        let found = self.found.load(Acquire);
        // SAFETY: an instance is a `static` of this type, in a copy that stays loaded.
        unsafe { &*if found.is_null() { find(self) } else { found } }
    }
}

/// The process's instance of `part`: `own`, unless another copy came first.
fn agree(own: &Offer, part: Part) -> *const () {
    let Some(words) = loader::shared_words() else { return own.instance };
    // SAFETY: the words start as zeros, stay mapped, and every copy uses them only in this way.
    let directory = unsafe { words.cast::<Directory>().as_ref() };
    let offer = ptr::from_ref(own).cast_mut();
    // AcqRel and Acquire: pair with this exchange in another copy, publishing its loaded statics.
    match directory[part as usize].compare_exchange(ptr::null_mut(), offer, AcqRel, Acquire) {
        Ok(_) => own.instance,
        Err(first) => {
            // SAFETY: an offer is in a `static` of a copy that stays loaded.
            let first = unsafe { &*first };
            if (first.size, first.align) != (own.size, own.align) {
                loader::refuse("their shared state differs in size");
            }
            first.instance
        }
    }
}

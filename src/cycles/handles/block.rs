//! The block behind a `Gc<T>`: a `Ref<T>`'s, with a link and perhaps a finalizer in front.

use std::alloc::Layout;
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop};
use std::ops::ControlFlow;
use std::ptr::NonNull;

use crate::bins;
use crate::count::Manage;
use crate::cycles::counting::{self, Traced};
use crate::cycles::driver::note_allocation;
use crate::cycles::object::shape::Shape;
use crate::cycles::object::state::Snapshot;
use crate::cycles::object::trace::{Trace, Tracer};
use crate::cycles::object::words::{Object, WORD, link_offset};
use crate::header::State;
use crate::local::unwind::Outcome;
use crate::ptr::{AllocError, Block};

/// A function that takes a `&Gc`, which is a reference to the object's address.
pub(super) type Finalizer = unsafe fn(&NonNull<u8>);

/// Manages the blocks of `Gc<T>`.
pub(super) struct GcBlock<T: ?Sized>(PhantomData<*mut T>);

/// The layout of a block with a value of this layout, and the value's offset. `None` on overflow.
#[inline(always)]
fn measure(value: Layout, state: Snapshot) -> Option<(Layout, usize)> {
    let align = value.align().max(WORD);
    let before = link_offset(state) + WORD * usize::from(state.has_finalizer());
    let offset = before.next_multiple_of(align);
    Some((Layout::from_size_align(offset.checked_add(value.size())?, align).ok()?, offset))
}

/// # Safety
/// `object` is in a block that was made with this state, and with a finalizer.
#[inline(always)]
unsafe fn finalizer_at(object: NonNull<u8>, state: Snapshot) -> NonNull<Finalizer> {
    // SAFETY: the caller's promise.
    unsafe { object.sub(link_offset(state) + WORD).cast() }
}

impl<T: Trace + Send + Sync + 'static> GcBlock<T> {
    const SHAPE: &'static Shape = &counting::shape::<Self>(Self::trace);

    unsafe fn trace(object: NonNull<u8>, tracer: &mut Tracer<'_>) -> ControlFlow<()> {
        // SAFETY: a scan keeps the value.
        unsafe { object.cast::<T>().as_ref() }.trace(tracer)
    }

    /// Makes an object with one count, and returns its address. If `wide`, it lacks its metadata.
    #[inline(always)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) fn make(value: T, wide: bool, finalizer: Option<Finalizer>) -> NonNull<u8> {
        let state = Snapshot::new(!T::is_leaf(), wide, finalizer.is_some());
        let Some((layout, offset)) = measure(Layout::new::<T>(), state) else {
            AllocError::OVERFLOW.raise()
        };
        note_allocation(layout.size());
        let Some(block) = bins::allocate(layout) else { AllocError::out_of_memory(layout).raise() };
        // SAFETY: the block is new, and `measure` left room for each of these.
        unsafe {
            let object = block.add(offset);
            Self::SHAPE.initialise(object, state);
            if let Some(finalizer) = finalizer {
                finalizer_at(object, state).write(finalizer);
            }
            object.cast().write(value);
            crate::diagnostics::born::<T>(object, layout.size());
            object
        }
    }
}

impl<T: ?Sized> GcBlock<T> {
    /// The block's start and layout.
    ///
    /// # Safety
    /// `object` is in an allocated block of this type, made with these flags. Its value may be dead.
    #[inline(always)]
    unsafe fn extent(object: NonNull<u8>, state: Snapshot) -> (NonNull<u8>, Layout) {
        // SAFETY: only the reference's metadata is read, as in `Block`, and `make` computed the same.
        unsafe {
            let place = Block::<T>::value(object).as_ptr() as *const UnsafeCell<ManuallyDrop<T>>;
            let (layout, offset) = measure(Layout::for_value(&*place), state).unwrap_unchecked();
            (object.sub(offset), layout)
        }
    }

    /// Destroys and frees an object that nothing else can reach, and whose state
    /// [is sole](Snapshot::is_sole).
    #[inline(always)]
    pub(super) unsafe fn finish_sole(object: NonNull<u8>) -> Outcome {
        // SAFETY: the value and the block are the caller's; the block goes even after a panic.
        unsafe {
            let outcome = Outcome::of(|| Block::<T>::destroy(object));
            Self::free_sole(object);
            outcome
        }
    }
}

// SAFETY: these undo `make`, and the bins take blocks from any thread.
unsafe impl<T: ?Sized> Manage for GcBlock<T> {
    const HEADER_OFFSET: isize = -(WORD as isize);
    const HAS_DESTRUCTOR: bool = needs_drop::<T>();
    const NEW: State = Block::<T>::NEW;

    #[inline]
    unsafe fn destroy(object: NonNull<u8>) {
        // SAFETY: the caller owns the value.
        unsafe { Block::<T>::destroy(object) };
    }

    #[inline(always)]
    unsafe fn free(object: NonNull<u8>, state: State) {
        #[inline(never)]
        unsafe fn free_unusual<T: ?Sized>(object: NonNull<u8>, state: Snapshot) {
            // SAFETY: as below.
            unsafe {
                let (block, layout) = GcBlock::<T>::extent(object, state);
                bins::deallocate(block, layout);
            }
        }
        // SAFETY: the caller owns the block, and the flags tell how it was allocated.
        unsafe {
            if !Snapshot::from(state).is_laid_out_as(Self::NEW.into()) {
                return free_unusual::<T>(object, state.into());
            }
            let (block, layout) = Self::extent(object, Self::NEW.into());
            bins::deallocate(block, layout);
        }
    }

    unsafe fn size(object: NonNull<u8>) -> usize {
        // SAFETY: the block is allocated.
        unsafe { Self::extent(object, Object::at(object).word().peek()) }.1.size()
    }
}

impl<T: ?Sized> Traced for GcBlock<T> {
    unsafe fn finalize(object: NonNull<u8>) {
        // SAFETY: `make` stored a function for this object, which borrows the caller's count.
        unsafe { finalizer_at(object, Object::at(object).word().peek()).read()(&object) };
    }
}

//! The raw layer twice over: a struct of our own with an embedded header and its own allocator,
//! and an object type that is only known at run time.

use std::error::Error;
use std::mem::offset_of;
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::thread;

use tallyrc::raw::{self, Described, Descriptor, Header, Kind, RawSlot};

/// A runtime's own object, which lives in a `Box` rather than in the recycle bins.
struct Module {
    version: u32,
    header: Header,
}

// SAFETY: modules are boxed, borrow nothing, and have their header at this offset.
unsafe impl Kind for Module {
    const HEADER_OFFSET: isize = offset_of!(Module, header) as isize;

    unsafe fn destroy(module: NonNull<u8>) {
        // SAFETY: the block is still allocated.
        println!("unloading version {}", unsafe { Self::version(module) });
    }

    unsafe fn deallocate(module: NonNull<u8>) {
        // SAFETY: `load` boxed it, and nothing refers to it any more.
        drop(unsafe { Box::from_raw(module.cast::<Self>().as_ptr()) });
    }

    unsafe fn size(_: NonNull<u8>) -> usize {
        size_of::<Self>()
    }
}

impl Module {
    fn load(version: u32) -> NonNull<u8> {
        NonNull::from(Box::leak(Box::new(Self { version, header: Header::new() }))).cast()
    }

    /// # Safety
    /// `module` is an allocated `Module`.
    unsafe fn version(module: NonNull<u8>) -> u32 {
        // SAFETY: the caller's promise.
        unsafe { module.cast::<Self>().as_ref().version }
    }
}

fn reload_under_a_reader() {
    let current = RawSlot::<Module>::empty();
    thread::scope(|threads| {
        threads.spawn(|| {
            for module in (0..1000).filter_map(|_| current.load()) {
                // SAFETY: the load gave this thread a count.
                unsafe {
                    assert!((1..=3).contains(&Module::version(module)));
                    raw::decrement::<Module>(module);
                }
            }
        });
        for version in 1..=3 {
            // SAFETY: the new module's one count moves into the slot.
            unsafe { current.store(Some(Module::load(version))) };
        }
    });
    // SAFETY: null needs no count. A raw slot must be emptied, since dropping it releases nothing.
    unsafe { current.store(None) };
}

/// `class Link { long id; Link next; }`, as a compiler might describe it.
fn build_a_described_list() -> Result<(), Box<dyn Error>> {
    const NEXT: usize = 8;
    static LINK: OnceLock<Descriptor> = OnceLock::new();

    let descriptor = Descriptor::builder(16, 8).name("Link").strong([NEXT]).finalizer(|link| {
        // SAFETY: a link starts with its id.
        println!("finalizing link {}", unsafe { link.cast::<u64>().read() });
    });
    let descriptor = descriptor.build()?;
    let class = LINK.get_or_init(|| descriptor);

    let mut head = None;
    for id in 1..=3_u64 {
        let link = class.instantiate()?;
        // SAFETY: the offsets are the descriptor's, and the old head's count moves into the field.
        unsafe {
            link.cast().write(id);
            Described::store_field(link, RawSlot::from_ptr(link.add(NEXT).cast()), head);
        }
        head = Some(link);
    }
    if let Some(head) = head {
        // SAFETY: we own the head's count. The runtime follows the fields from there.
        unsafe { raw::decrement::<Described>(head) };
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    reload_under_a_reader();
    build_a_described_list()?;
    tallyrc::drain();
    println!("live objects: {}", tallyrc::stats().live_objects);
    Ok(())
}

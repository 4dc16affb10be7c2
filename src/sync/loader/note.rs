//! Copies meet through an ELF note, which needs no exported symbol and survives `strip`.
//!
//! Each copy's note leads to some zeroed words, and all use those of the first note in the loader's
//! list. That one stays first: the list grows at its end, and no copy is unloaded.

use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use super::SHARED_WORDS;
use super::identity::{self, BYPASSES, FAMILY, LAYOUT, NAME};

/// What follows the note's name.
#[repr(C)]
struct Description {
    /// From this field to the words. A distance needs no relocation, so the note is read-only.
    distance: i32,
    layout: u32,
    bypasses: u32,
}

/// The first note's words, once found.
static WORDS: AtomicPtr<usize> = AtomicPtr::new(ptr::null_mut());

#[inline(never)]
pub(super) fn shared_words() -> Option<NonNull<usize>> {
    // Inside a function, the note is linked whenever the code that looks for it is.
    // SAFETY: this adds data to other sections, and no instruction.
    unsafe {
        std::arch::asm!(
            ".pushsection .bss.tallyrc_shared, \"aw\", %nobits",
            ".balign 8",
            "2: .zero {bytes}",
            ".popsection",
            ".pushsection .note.tallyrc, \"a\", %note",
            ".balign 4",
            ".4byte {name_size}, {description_size}, {family}",
            ".asciz \"tallyrc\"",
            ".4byte 2b - ., {layout}, {bypasses}",
            ".popsection",
            bytes = const SHARED_WORDS * size_of::<usize>(),
            name_size = const NAME.len(),
            description_size = const size_of::<Description>(),
            family = const FAMILY,
            layout = const LAYOUT,
            bypasses = const BYPASSES,
            options(nomem, nostack, preserves_flags),
        );
    }
    // Relaxed: every thread finds the same words, which the loader zeroed before this copy ran.
    NonNull::new(WORDS.load(Relaxed)).or_else(|| {
        let first = first_note()?;
        identity::insist_on(first.layout, first.bypasses);
        let address = ptr::from_ref(first).addr().wrapping_add_signed(first.distance as isize);
        let words = ptr::with_exposed_provenance_mut(address);
        WORDS.store(words, Relaxed);
        NonNull::new(words)
    })
}

fn first_note() -> Option<&'static Description> {
    let mut first = None;
    each_object(|segments| {
        // Removing a note's section can leave an empty segment with no address.
        let mut notes = segments.filter(|it| it.kind == libc::PT_NOTE && it.size != 0);
        first = notes.find_map(|segment| {
            let start = ptr::with_exposed_provenance(segment.start);
            // SAFETY: the notes of a loaded object are mapped and constant. They are kept past this
            // call only if the object has a copy of the crate, and so stays loaded.
            our_note(unsafe { slice::from_raw_parts(start, segment.size) }, segment.align.max(4))
        });
        first.is_none()
    });
    first
}

/// Looks through one segment of notes: each is three numbers, a name and a description.
fn our_note(mut notes: &[u8], align: usize) -> Option<&Description> {
    loop {
        let number = |at: usize| Some(u32::from_ne_bytes(*notes.get(4 * at..)?.first_chunk()?));
        let (name_size, size, kind) = (number(0)? as usize, number(1)? as usize, number(2)?);
        let name = notes.get(12..)?.get(..name_size)?;
        let start = (12 + name_size).next_multiple_of(align);
        let description = notes.get(start..)?.get(..size)?;
        if name == NAME && kind == FAMILY && size >= size_of::<Description>() {
            // SAFETY: the bytes are enough, aligned to four like every note, and any will do.
            return Some(unsafe { &*description.as_ptr().cast() });
        }
        notes = notes.get((start + size).next_multiple_of(align)..)?;
    }
}

/// Whether `address` is in the program itself, which is first in the list and names a loader.
#[cfg(not(target_feature = "crt-static"))]
pub(super) fn in_main_program(address: usize) -> bool {
    let mut inside = false;
    each_object(|segments| {
        let (mut holds_it, mut is_program) = (false, false);
        for Segment { kind, start, size, .. } in segments {
            holds_it |= kind == libc::PT_LOAD && address.wrapping_sub(start) < size;
            is_program |= kind == libc::PT_INTERP;
        }
        inside = holds_it && is_program;
        false
    });
    inside
}

struct Segment {
    kind: u32,
    start: usize,
    size: usize,
    align: usize,
}

type Visitor<'a> = &'a mut dyn FnMut(&mut dyn Iterator<Item = Segment>) -> bool;

/// Shows `visit` the segments of each loaded object, in the loader's order, while it returns true.
fn each_object(mut visit: impl FnMut(&mut dyn Iterator<Item = Segment>) -> bool) {
    unsafe extern "C" fn call(info: *mut libc::dl_phdr_info, _: usize, data: *mut c_void) -> c_int {
        // SAFETY: the loader describes a loaded object, and passes on the visitor from below.
        let (info, visit) = unsafe { (&*info, &mut *data.cast::<Visitor>()) };
        let mut segments = (0..usize::from(info.dlpi_phnum)).map(|index| {
            // SAFETY: there are `dlpi_phnum` headers.
            let header = unsafe { &*info.dlpi_phdr.add(index) };
            Segment {
                kind: header.p_type,
                start: (info.dlpi_addr as usize).wrapping_add(header.p_vaddr as usize),
                size: header.p_memsz as usize,
                align: header.p_align as usize,
            }
        });
        c_int::from(!visit(&mut segments))
    }
    let mut visit: Visitor = &mut visit;
    // SAFETY: `call` gets the visitor that it expects, and only during this call.
    unsafe { libc::dl_iterate_phdr(Some(call), (&raw mut visit).cast()) };
}

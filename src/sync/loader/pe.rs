//! The images that Windows has loaded.

use std::alloc::{GlobalAlloc, Layout, System};
use std::{ptr, slice};

use windows_sys::Win32::Foundation::{FreeLibrary, HMODULE};
use windows_sys::Win32::System::Diagnostics::Debug::{IMAGE_FILE_HEADER, IMAGE_SECTION_HEADER};
use windows_sys::Win32::System::LibraryLoader::{
    GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GET_MODULE_HANDLE_EX_FLAG_PIN, GetModuleHandleExW,
};
use windows_sys::Win32::System::ProcessStatus::K32EnumProcessModules;
use windows_sys::Win32::System::Threading::GetCurrentProcess;

/// Keeps the image that holds `address` loaded: until `FreeLibrary`, or with the flag for good.
fn hold(address: *const (), flags: u32) -> Option<HMODULE> {
    let (flags, mut image) = (flags | GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, ptr::null_mut());
    // SAFETY: with that flag the address is only compared, and `image` is writable.
    (unsafe { GetModuleHandleExW(flags, address.cast(), &mut image) } != 0).then_some(image)
}

pub(super) fn forbid_unloading(address: *const ()) {
    hold(address, GET_MODULE_HANDLE_EX_FLAG_PIN);
}

/// The first thing that `look` finds in an image's section of cards. That image stays loaded.
pub(super) fn search<T>(look: unsafe fn(*const [u8]) -> Option<T>) -> Option<T> {
    with_images(|images| {
        images.iter().find_map(|&listed| {
            let image = hold(listed.cast(), 0)?;
            // SAFETY: we hold the image, and let go of it only if nothing is found.
            unsafe {
                let found = cards_of(image).and_then(|section| look(section));
                if found.is_some() {
                    forbid_unloading(image.cast());
                }
                FreeLibrary(image);
                found
            }
        })
    })
}

/// Shows `visit` the images in the order of loading. It keeps off the global allocator.
fn with_images<T>(visit: impl FnOnce(&[HMODULE]) -> Option<T>) -> Option<T> {
    let mut layout = Layout::new::<[HMODULE; 16]>();
    loop {
        // SAFETY: the size is not zero. The system writes at most that much and tells how much there
        // is, and the list is freed after its last use.
        unsafe {
            let (list, mut size) = (System.alloc(layout), 0);
            if list.is_null() {
                std::alloc::handle_alloc_error(layout);
            }
            let room = layout.size() as u32;
            let listed = K32EnumProcessModules(GetCurrentProcess(), list.cast(), room, &mut size);
            if listed == 0 || size <= room {
                let len = if listed == 0 { 0 } else { size as usize / size_of::<HMODULE>() };
                let found = visit(slice::from_raw_parts(list.cast(), len));
                System.dealloc(list, layout);
                return found;
            }
            System.dealloc(list, layout);
            layout = Layout::from_size_align(size as usize, layout.align()).ok()?;
        }
    }
}

/// # Safety
/// The image stays loaded during the call.
unsafe fn cards_of(image: HMODULE) -> Option<*const [u8]> {
    /// Where the DOS header tells how far on the signature is, which the file header follows.
    const SIGNATURE_DISTANCE: usize = 0x3c;
    let image = image.cast::<u8>().cast_const();
    // SAFETY: an image starts with its headers, which the loader has checked and mapped.
    unsafe {
        let signature = image.add(SIGNATURE_DISTANCE).cast::<u32>().read_unaligned() as usize;
        let file = image.add(signature + 4).cast::<IMAGE_FILE_HEADER>();
        let IMAGE_FILE_HEADER { NumberOfSections: count, SizeOfOptionalHeader: gap, .. } =
            file.read_unaligned();
        let table = file.add(1).byte_add(gap.into()).cast::<IMAGE_SECTION_HEADER>();
        let mut sections = (0..count.into()).map(|index| table.add(index).read_unaligned());
        let section = sections.find(|section| &section.Name == b".tallyrc")?;
        let start = image.add(section.VirtualAddress as usize);
        Some(ptr::slice_from_raw_parts(start, section.Misc.VirtualSize as usize))
    }
}

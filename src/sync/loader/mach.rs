//! The images that Apple's loader has loaded.

use std::ffi::{c_char, c_ulong, c_void};
use std::ptr;

// The `libc` crate has deprecated the first two, and lacks the third.
unsafe extern "C" {
    safe fn _dyld_image_count() -> u32;
    safe fn _dyld_get_image_header(index: u32) -> *const c_void;
    fn getsectiondata(
        image: *const c_void,
        segment: *const c_char,
        section: *const c_char,
        size: &mut c_ulong,
    ) -> *const u8;
}

/// The first thing that `look` finds in an image's section of cards. That image stays loaded, as
/// does every one that has thread-locals.
///
/// Our constructor keeps the result, so this runs only while our image is being loaded.
pub(super) fn search<T>(look: unsafe fn(*const [u8]) -> Option<T>) -> Option<T> {
    let images = (0.._dyld_image_count()).map(|index| _dyld_get_image_header(index));
    images.filter(|image| !image.is_null()).find_map(|image| {
        let mut size = 0;
        // SAFETY: the names are terminated. The image is not being unloaded: `dlopen` locks the
        // loader, and at launch the search ends by our own image, among those that never are.
        unsafe {
            let start = getsectiondata(image, c"__DATA".as_ptr(), c"__tallyrc".as_ptr(), &mut size);
            if start.is_null() { None } else { look(ptr::slice_from_raw_parts(start, size as _)) }
        }
    })
}

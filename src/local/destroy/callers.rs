//! Asking the call stack who is above. Addresses cannot tell a caller from a suspended fiber whose
//! stack is next to ours.

use super::stack::Span;

#[cfg_attr(not(tallyrc_unwinder), allow(dead_code))]
pub(super) enum Answer {
    /// The nearest of the frames ends here.
    Found(usize),
    Absent,
    /// There is no unwinder, or it came to a frame that has no unwind table.
    Unknown,
}

/// Whether `count` frames of `function` end within `reach`.
#[cfg(tallyrc_unwinder)]
pub(super) fn find(function: *const (), count: u32, reach: Span) -> Answer {
    use std::ffi::{c_int, c_void};

    const GO_ON: c_int = 0;
    const STOP: c_int = 4;

    // The unwinder that std links for panics. The `backtrace` crate would bring a symbolizer too.
    unsafe extern "C" {
        fn _Unwind_Backtrace(
            visit: unsafe extern "C" fn(*mut c_void, *mut Search) -> c_int,
            search: *mut Search,
        ) -> c_int;
        fn _Unwind_FindEnclosingFunction(code: usize) -> usize;
        fn _Unwind_GetCFA(frame: *mut c_void) -> usize;
        fn _Unwind_GetIP(frame: *mut c_void) -> usize;
        fn _Unwind_GetRegionStart(frame: *mut c_void) -> usize;
    }

    #[repr(C)]
    struct Search {
        function: usize,
        limit: usize,
        missing: u32,
        /// Where the last frame began, and whether it was one of `function`.
        last: usize,
        in_function: bool,
        /// Where that frame's code goes on. Zero past the end of the stack, or of the search.
        code: usize,
        nearest: usize,
    }

    unsafe extern "C" fn visit(frame: *mut c_void, search: *mut Search) -> c_int {
        // SAFETY: the unwinder passes its current frame, and the search from below.
        let (start, function, code, search) = unsafe {
            let function = _Unwind_GetRegionStart(frame);
            (_Unwind_GetCFA(frame), function, _Unwind_GetIP(frame), &mut *search)
        };
        if !(search.last..search.limit).contains(&start) {
            search.code = 0;
            return STOP;
        }
        // A frame ends where its caller's begins.
        if search.in_function {
            search.nearest = search.nearest.min(start);
            search.missing = search.missing.saturating_sub(1);
        }
        (search.last, search.in_function, search.code) = (start, function == search.function, code);
        if search.missing == 0 { STOP } else { GO_ON }
    }

    let mut search = Search {
        function: function.addr(),
        limit: reach.end(),
        missing: count,
        last: 0,
        in_function: false,
        code: 0,
        nearest: usize::MAX,
    };
    // SAFETY: `visit` gets the search that it expects, and only during this call. Any address may
    // be looked up.
    crate::sync::keeping_errno(|| unsafe {
        _Unwind_Backtrace(visit, &mut search);
        // A look-up is for the byte before a return address, but `makecontext` has its fibers
        // return to the first byte of a function.
        let has_table = |code| _Unwind_FindEnclosingFunction(code) != 0;
        if search.missing == 0 {
            Answer::Found(search.nearest)
        } else if search.code == 0 || has_table(search.code) || has_table(search.code + 1) {
            Answer::Absent
        } else {
            Answer::Unknown
        }
    })
}

#[cfg(not(tallyrc_unwinder))]
pub(super) fn find(_function: *const (), _count: u32, _reach: Span) -> Answer {
    Answer::Unknown
}

//! Asking the call stack who is above. Addresses cannot tell a caller from a suspended fiber whose
//! stack is next to ours.

use super::stack::Span;

/// Where the nearest frame of `function` ends, if `count` of them end within `reach`.
#[cfg(tallyrc_unwinder)]
pub(super) fn find(function: *const (), count: u32, reach: Span, _mark: usize) -> Option<usize> {
    use std::ffi::{c_int, c_void};

    const GO_ON: c_int = 0;
    const STOP: c_int = 4;

    // The unwinder that std links for panics. The `backtrace` crate would bring a symbolizer too.
    unsafe extern "C" {
        fn _Unwind_Backtrace(
            visit: unsafe extern "C" fn(*mut c_void, *mut Search) -> c_int,
            search: *mut Search,
        ) -> c_int;
        fn _Unwind_GetCFA(frame: *mut c_void) -> usize;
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
        nearest: usize,
    }

    unsafe extern "C" fn visit(frame: *mut c_void, search: *mut Search) -> c_int {
        // SAFETY: the unwinder passes its current frame, and the search from below.
        let (start, function, search) =
            unsafe { (_Unwind_GetCFA(frame), _Unwind_GetRegionStart(frame), &mut *search) };
        if !(search.last..search.limit).contains(&start) {
            return STOP;
        }
        // A frame ends where its caller's begins.
        if search.in_function {
            search.nearest = search.nearest.min(start);
            search.missing = search.missing.saturating_sub(1);
        }
        (search.last, search.in_function) = (start, function == search.function);
        if search.missing == 0 { STOP } else { GO_ON }
    }

    let mut search = Search {
        function: function.addr(),
        limit: reach.end(),
        missing: count,
        last: 0,
        in_function: false,
        nearest: usize::MAX,
    };
    // SAFETY: `visit` gets the search that it expects, and only during this call.
    crate::sync::keeping_errno(|| unsafe { _Unwind_Backtrace(visit, &mut search) });
    (search.missing == 0).then_some(search.nearest)
}

/// With no unwinder to ask, a drainer's mark is believed if it is close.
#[cfg(not(tallyrc_unwinder))]
pub(super) fn find(_function: *const (), _count: u32, reach: Span, mark: usize) -> Option<usize> {
    (mark - reach.start() <= 64 << 10).then_some(mark)
}

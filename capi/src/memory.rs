//! Giving memory back, statistics and the leak report.

use std::ffi::{c_char, c_void};
use std::mem::offset_of;

use crate::error::{Result, null, shield, status, tally_last_error_message, tally_status};
use crate::ffi::{text, write_sized};
use crate::stderr;
use crate::text::Text;

/// Totals over all threads. A sized struct.
#[repr(C)]
pub struct tally_stats {
    /// `sizeof(tally_stats)`.
    pub struct_size: usize,
    /// Blocks allocated and not yet freed: live and permanent objects, dead ones that a weak count
    /// keeps or that wait for `tally_drain`, open activations and deferred calls.
    pub live_objects: usize,
    /// The size of those blocks, with their headers.
    pub live_bytes: usize,
    /// The size of the free blocks in threads' recycle bins.
    pub bin_bytes: usize,
    /// The size of the slabs in use or cached, which hold all small blocks, live or free.
    pub slab_bytes: usize,
    /// Blocks that wait for readers of a slot.
    pub pending_retirements: usize,
    /// Traced objects that wait for the cycle collector to look at them.
    pub cycle_suspects: usize,
    /// The collector's passes so far.
    pub cycle_passes: usize,
    /// The objects that those scanned.
    pub cycle_objects_scanned: usize,
    /// The objects that they freed, apart from those that then died by counting.
    pub cycle_objects_collected: usize,
}

/// The live objects of one type from one allocation site. Later versions may add members.
#[repr(C)]
pub struct tally_leak {
    /// The size of this struct in the library.
    pub struct_size: usize,
    /// The name that the type was registered with.
    pub type_name: *const c_char,
    /// What `tally_new_at` was given.
    pub site: *const c_char,
    /// How many there are. A dead object that a weak count keeps is among them.
    pub objects: usize,
    /// The size of their blocks.
    pub bytes: usize,
}

/// Receives one line of the leak report. `leak` and its strings are valid during the call.
pub type tally_leak_visitor =
    Option<unsafe extern "C" fn(leak: *const tally_leak, context: *mut c_void)>;

/// Frees the memory of dead objects that were in a slot or field, whichever thread replaced them,
/// unless a load is reading it right now. It never waits. Writes do this too, in batches.
#[unsafe(no_mangle)]
pub extern "C" fn tally_drain() {
    shield(tallyrc::drain);
}

/// Gives this thread's bins, free pages and addresses back to the system. Call `tally_drain` first.
#[unsafe(no_mangle)]
pub extern "C" fn tally_trim() {
    shield(tallyrc::trim);
}

/// Fills `stats`, whose `struct_size` the caller sets. The totals are exact while no other thread
/// allocates or frees, and estimates otherwise. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_get_stats(stats: *mut tally_stats) -> tally_status {
    status(|| {
        let found = tallyrc::stats();
        let filled = tally_stats {
            struct_size: size_of::<tally_stats>(),
            live_objects: found.live_objects,
            live_bytes: found.live_bytes,
            bin_bytes: found.bin_bytes,
            slab_bytes: found.slab_bytes,
            pending_retirements: found.pending_retirements,
            cycle_suspects: found.cycle_suspects,
            cycle_passes: found.cycle_passes,
            cycle_objects_scanned: found.cycle_objects_scanned,
            cycle_objects_collected: found.cycle_objects_collected,
        };
        // SAFETY: the header's contract.
        unsafe { write_sized(stats, "stats", filled, offset_of!(tally_stats, cycle_suspects)) }
    })
}

#[cfg(feature = "leak-report")]
fn each_leak(mut visit: impl FnMut(&tally_leak)) -> Result<()> {
    tallyrc::drain();
    for group in tallyrc::leak_report::live() {
        let [type_name, site] = [group.type_name, group.site].map(|text| text + "\0");
        visit(&tally_leak {
            struct_size: size_of::<tally_leak>(),
            type_name: type_name.as_ptr().cast(),
            site: site.as_ptr().cast(),
            objects: group.objects,
            bytes: group.bytes,
        });
    }
    Ok(())
}

#[cfg(not(feature = "leak-report"))]
fn each_leak(_: impl FnMut(&tally_leak)) -> Result<()> {
    let message = "this build has no leak report: install it with `--features leak-report`";
    Err(crate::error::fail(crate::error::TALLY_ERROR_UNSUPPORTED, message))
}

/// Drains, then calls `visit` for each type and allocation site that has live objects, most bytes
/// first. It takes locks. A build without the `leak-report` feature gives `TALLY_ERROR_UNSUPPORTED`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_leak_report(
    visit: tally_leak_visitor,
    context: *mut c_void,
) -> tally_status {
    status(|| {
        let visit = visit.ok_or_else(|| null("visit"))?;
        // SAFETY: this is the call that was asked for.
        each_leak(|leak| unsafe { visit(leak, context) })
    })
}

/// As `tally_leak_report`, printing the lines, or that the feature is off, to standard error.
#[unsafe(no_mangle)]
pub extern "C" fn tally_print_leaks() -> tally_status {
    let print = |line: std::fmt::Arguments<'_>| {
        stderr::write(Text::new(format_args!("tally: {line}\n")).bytes());
    };
    // SAFETY: these strings are the library's own, and are in use only during this call.
    let own = |string| unsafe { text(string) }.unwrap_or_default();
    status(|| {
        each_leak(|&tally_leak { objects, bytes, type_name, site, .. }| {
            print(format_args!(
                "{objects} objects, {bytes} bytes: {} at {}",
                own(type_name),
                own(site)
            ));
        })
        .inspect_err(|_| print(format_args!("{}", own(tally_last_error_message()))))
    })
}

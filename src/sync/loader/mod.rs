//! This copy of the crate and the dynamic loader: staying loaded, and meeting the other copies.

mod arrival;
#[cfg_attr(not(any(tallyrc_elf_note, tallyrc_section)), path = "alone.rs")]
#[cfg_attr(tallyrc_elf_note, path = "note.rs")]
#[cfg_attr(tallyrc_section, path = "section.rs")]
mod copies;
#[cfg(any(tallyrc_elf_note, tallyrc_section))]
mod identity;
#[cfg(tallyrc_section)]
#[cfg_attr(windows, path = "pe.rs")]
#[cfg_attr(not(windows), path = "mach.rs")]
mod images;
mod terms;

#[cfg(all(unix, tallyrc_fleeting_locals, not(miri)))]
pub(super) use arrival::at_load;
pub(super) use arrival::shared_words;
#[cfg(all(any(unix, windows), not(miri)))]
pub(super) use arrival::stay_loaded;
pub(super) use terms::{SHARED_WORDS, refuse};

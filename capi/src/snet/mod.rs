//! S-Net's language interface (`langif.h`, `datareg.h`) and its host calls (`tally_snet.h`), over
//! [`tallyrc::fields`].

// The parts, each using only those before it.
mod abi;

mod languages;

mod calls;

mod host;

//! The stress harness for sanitizers, with faults that only a sanitizer can catch.

#[path = "../src/stress/mod.rs"]
mod stress;
#[allow(dead_code)]
#[path = "../src/system.rs"]
mod system;
#[allow(dead_code)]
#[path = "../src/table.rs"]
mod table;

use std::hint::black_box;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use clap::Parser;
use tallyrc::{Ref, Slot};

#[cfg(tallyrc_allocator)]
#[global_allocator]
static ALLOCATOR: tallyrc::Allocator = tallyrc::Allocator;

#[derive(Parser)]
enum Command {
    /// Run the stress harness
    Stress(stress::Args),
    /// Read an object whose block is back in a recycle bin
    UseAfterFree,
    /// Write to an object that another thread has loaded from a slot
    Race,
}

fn use_after_free() {
    // Another object keeps the slab in use.
    let [object, _neighbour] = [1u64, 2].map(Ref::new);
    assert_ne!(tallyrc::stats().slab_bytes, 0, "the bins are bypassed");
    let value = Ref::as_ptr(&object);
    drop(object);
    // SAFETY: none. This is the fault.
    black_box(unsafe { value.read_volatile() });
}

fn race() {
    let (slot, read) = (Slot::new(Ref::new(1u64)), AtomicBool::new(false));
    let (mine, theirs) = (slot.load().expect("it is full"), slot.load().expect("it is full"));
    thread::scope(|scope| {
        // Kept until after the write: dropping it would acquire what a finished thread has done.
        let _reader = scope.spawn(|| {
            black_box(*theirs);
            read.store(true, Relaxed);
        });
        while !read.load(Relaxed) {
            thread::yield_now();
        }
        // SAFETY: none. This is the fault: nothing orders the write after the read.
        unsafe { Ref::as_ptr(&mine).cast_mut().write_volatile(2) };
    });
}

fn main() -> ExitCode {
    match Command::parse() {
        Command::UseAfterFree => use_after_free(),
        Command::Race => race(),
        Command::Stress(args) => match stress::run(&args) {
            Ok(report) => print!("{report}"),
            Err(failure) => {
                eprintln!("error: {failure}");
                return ExitCode::FAILURE;
            }
        },
    }
    ExitCode::SUCCESS
}

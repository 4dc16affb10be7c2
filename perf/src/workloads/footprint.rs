//! What stays resident or mapped after awkward uses of memory.
//!
//! These read figures for the whole process, so each needs a new process to itself. Every
//! contestant gets its own allocator's call for giving memory back.

use std::hint::black_box;
use std::ops::Deref;
use std::sync::{Arc, Barrier, Mutex};
use std::thread;

use tallyrc::Ref;

use super::contestants::{StdArc, Tally};
use super::memory::MIB;
use crate::harness::{Load, Sample};
use crate::system::{mapped_bytes, peak_resident_bytes, resident_bytes};

/// Counted buffers.
pub trait Buffers {
    /// The pointer to one.
    type Buffer: Deref<Target = [u8]> + for<'a> From<&'a [u8]>;

    /// Gives free memory back to the system.
    fn trim();
}

impl Buffers for Tally {
    type Buffer = Ref<[u8]>;

    fn trim() {
        tallyrc::trim();
    }
}

impl Buffers for StdArc {
    type Buffer = Arc<[u8]>;

    fn trim() {
        crate::allocator::trim();
    }
}

fn buffers<B: Buffers>(lengths: impl Iterator<Item = usize>) -> Vec<B::Buffer> {
    static BYTES: [u8; 8000] = [7; _];
    black_box(lengths.map(|length| BYTES[..length].into()).collect())
}

/// Buffers of one length, that add up to `kibibytes`.
fn filling<B: Buffers>(kibibytes: u64, length: usize) -> Vec<B::Buffer> {
    buffers::<B>(std::iter::repeat_n(length, (kibibytes as usize * 1024).div_ceil(length)))
}

fn digest(buffers: &[impl Deref<Target = [u8]>]) -> u64 {
    buffers.iter().map(|buffer| buffer.len() as u64).sum()
}

fn mib_since(before: u64, now: u64) -> f64 {
    now.saturating_sub(before) as f64 / MIB
}

/// `count` threads each serve one request in turn, with buffers of mixed sizes, and then sleep.
pub fn idle_threads<B: Buffers>(load: Load) -> Sample {
    let (before, served) = (resident_bytes(), Mutex::new(0));
    let all = Barrier::new(load.count as usize + 1);
    thread::scope(|scope| {
        for _ in 0..load.count {
            scope.spawn(|| {
                let lengths = (0..1000).map(|n| 8 + n * 7919 % (64 << (n % 8)).min(7990));
                let mut served = served.lock().expect("no thread panics");
                *served += digest(&buffers::<B>(lengths));
                drop(served);
                all.wait();
                all.wait();
            });
        }
        all.wait();
        B::trim();
        let kept = mib_since(before, resident_bytes());
        all.wait();
        Sample::new(kept, *served.lock().expect("no thread panics"))
    })
}

/// One in 200 survives, of `count` KiB in buffers of 240 bytes.
pub fn survivors<B: Buffers>(load: Load) -> Sample {
    let (before, mut random) = (resident_bytes(), fastrand::Rng::with_seed(1));
    let mut all = filling::<B>(load.count, 240);
    let checksum = digest(&all);
    all.retain(|_| random.u8(..200) == 0);
    all.shrink_to_fit();
    B::trim();
    Sample::new(mib_since(before, resident_bytes()), checksum + digest(&all))
}

/// `count` KiB of live buffers, a third each of 256 bytes, 1 KiB and 4 KiB.
pub fn round_sizes<B: Buffers>(load: Load) -> Sample {
    let before = resident_bytes();
    let all = [256, 1024, 4096].map(|length| filling::<B>(load.count / 3, length));
    Sample::new(mib_since(before, resident_bytes()), all.iter().map(|some| digest(some)).sum())
}

/// The peak over eight generations of `count` KiB, each of larger buffers, of which one in 50 stays.
pub fn size_shift<B: Buffers>(load: Load) -> Sample {
    let (before, mut random, mut kept) = (resident_bytes(), fastrand::Rng::with_seed(1), vec![]);
    for length in [64, 96, 128, 192, 256, 384, 512, 768] {
        kept.extend(filling::<B>(load.count, length).into_iter().filter(|_| random.u8(..50) == 0));
        B::trim();
    }
    Sample::new(mib_since(before, peak_resident_bytes()), digest(&kept))
}

/// The address space still in use after `count` KiB of buffers are freed.
pub fn mapped<B: Buffers>(load: Load) -> Sample {
    let before = mapped_bytes();
    let checksum = digest(&filling::<B>(load.count, 1000));
    B::trim();
    Sample::new(mib_since(before, mapped_bytes()), checksum)
}

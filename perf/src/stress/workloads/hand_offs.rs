//! Blocks that one thread allocates and, mostly, another frees.

use fastrand::Rng;
use tallyrc::{HeaderSlice, Ref, trim};

use super::common::{Mailbox, STEPS, Workload, pick};
use crate::stress::ledger::{Witness, assert_dies};

/// Each word is the witness's name, so that overlapping blocks show.
type Parcel = Ref<HeaderSlice<Witness, u64>>;

#[derive(Default)]
pub struct HandOffs([Mailbox<Vec<Parcel>>; 8]);

fn parcel(len: usize, rng: &mut Rng) -> Parcel {
    let witness = Witness::new(rng);
    let fill = witness.check();
    Ref::from_header_and_iter(witness, std::iter::repeat_n(fill, len))
}

fn receive(mut parcel: Parcel) {
    let name = parcel.header.check();
    let is_intact = parcel.slice.iter().all(|&word| word == name);
    assert!(is_intact, "the words of parcel {name:#x} are corrupt");
    Ref::get_mut(&mut parcel).expect("a parcel is unique after its hand-off").header.rewrite();
    assert_dies(name, || drop(parcel));
}

impl Workload for HandOffs {
    fn batch(&self, rng: &mut Rng) {
        // Half the batches fill slabs of one class. The longest parcels are too large for the bins.
        let (longest, is_uniform) = (1 << rng.u32(0..=11), rng.bool());
        let len = rng.usize(..longest);
        let mut next = || parcel(if is_uniform { len } else { rng.usize(..longest) }, rng);
        let parcels = (0..STEPS / 2).map(|_| next()).collect();
        if let Some(mut received) = pick(&self.0, rng).put(Box::new(parcels)) {
            rng.shuffle(&mut received);
            received.into_iter().for_each(receive);
        }
        if rng.u8(..) == 0 {
            trim();
        }
    }
}

//! Weak slots whose targets die, or are claimed for writing, as other threads upgrade them.

use fastrand::Rng;
use tallyrc::{Ref, Slot, Weak, WeakSlot};

use super::common::{STEPS, Workload, pick};
use super::slots::claim;
use crate::stress::ledger::{Witness, assert_dies};

#[derive(Default)]
pub struct WeakSlots {
    links: [WeakSlot<Witness>; 2],
    /// Targets that outlive the batch that made them.
    owners: [Slot<Witness>; 2],
}

fn check(weak: &Weak<Witness>) {
    match weak.upgrade() {
        Some(target) => _ = target.check(),
        None => assert!(weak.upgrade().is_none(), "a dead object came back"),
    }
}

impl WeakSlots {
    /// `own` is a target that has never been in a strong slot.
    fn step(&self, own: &mut Ref<Witness>, rng: &mut Rng) -> Option<()> {
        let link = pick(&self.links, rng);
        match rng.u8(..16) {
            0 | 1 => link.store(Ref::downgrade(own)),
            2 => check(&link.swap(Ref::downgrade(own))?),
            3 => check(&link.take()?),
            4 => {
                let seen = link.load();
                if let Ok(old) = link.compare_exchange(seen.as_ref(), Ref::downgrade(own)) {
                    let [old, seen] = [&old, &seen].map(|weak| weak.as_ref().map(Weak::as_ptr));
                    assert_eq!(old, seen, "an exchange replaced an unexpected handle");
                }
            }
            5 => check(&link.rcu(|old| old.filter(|old| old.strong_count() != 0).cloned())?),
            6 | 7 => claim(std::mem::replace(own, Ref::new(Witness::new(rng)))),
            8 => Ref::make_mut(own).rewrite(),
            9 => {
                let target = Ref::new(Witness::new(rng));
                link.store(Ref::downgrade(&target));
                claim(pick(&self.owners, rng).swap(target)?);
            }
            10 => {
                let target = Ref::new(Witness::new(rng));
                let private = WeakSlot::new(Ref::downgrade(&target));
                let name = private.upgrade().expect("its target is alive").check();
                assert_dies(name, || drop(target));
                assert!(private.upgrade().is_none(), "a dead object came back");
            }
            11 | 12 => check(&link.load()?),
            _ => {
                let target = link.upgrade()?;
                let name = target.check();
                link.upgrade().inspect(|again| _ = again.check());
                assert_eq!(target.check(), name, "an upgraded value changed");
            }
        }
        Some(())
    }
}

impl Workload for WeakSlots {
    fn batch(&self, rng: &mut Rng) {
        let mut own = Ref::new(Witness::new(rng));
        for _ in 0..STEPS {
            self.step(&mut own, rng);
        }
    }
}

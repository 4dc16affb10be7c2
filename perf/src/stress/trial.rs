//! One trial: set the workloads up, drive them, and audit what is left.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use fastrand::Rng;
use tallyrc::{drain, stats, trim};

use super::drivers::Driver;
use super::job::Job;
use super::ledger;
use super::plant::Plant;
use super::report::Row;
use super::workloads::{Kind, STEPS};

pub struct Trial<'a> {
    pub kinds: &'a [Kind],
    pub driver: Driver,
    pub rng: Rng,
    pub length: Duration,
    pub patience: Duration,
    pub plant: Option<Plant>,
}

impl Trial<'_> {
    pub fn run(mut self) -> Result<Row, String> {
        let row = ledger::catching(|| self.drive());
        let payloads = ledger::close()?;
        Ok(Row { payloads, ..row.expect("a panic is on the books")? })
    }

    fn drive(&mut self) -> Result<Row, String> {
        drain();
        trim();
        let before = stats();
        // A soak must end with no live object at all.
        let permanents = !matches!(self.driver, Driver::Soak);
        let job = Job {
            workloads: self
                .kinds
                .iter()
                .map(|kind| kind.start(&mut self.rng, permanents))
                .collect(),
            plant: self.plant,
            batches: AtomicU64::new(0),
            shows_gathers: self.kinds == [Kind::Spread],
            shows_passes: self.kinds.iter().all(|kind| kind.has_cycles()),
            seed: self.rng.u64(..),
            threads: self.driver.threads(),
            length: self.length,
            patience: self.patience,
        };
        let finding = self.driver.run(&job);
        let permanent: usize = job.workloads.into_iter().map(|workload| workload.finish()).sum();
        drain();
        trim();

        let (mut finding, after) = (finding?, stats());
        let expected = before.live_objects + permanent;
        assert!(after.pending_retirements == 0, "retirements outlasted a drain: {after:?}");
        if after.live_objects != expected
            || (permanent == 0 && after.live_bytes != before.live_bytes)
        {
            return Err(format!("{expected} objects should be live, but it ends with {after:?}"));
        }
        // As the global allocator, the bins also hold the harness's own data.
        let only_objects = !cfg!(tallyrc_allocator) && after.live_objects == before.live_objects;
        if only_objects && after.slab_bytes > before.slab_bytes {
            return Err(format!("slabs outlasted their objects: {before:?} became {after:?}"));
        }
        finding.conclude(&after);
        let collected = after.cycle_objects_collected - before.cycle_objects_collected;
        Ok(Row {
            workloads: self.kinds.iter().map(|kind| kind.name()).collect(),
            threads: job.threads,
            operations: job.batches.into_inner() * STEPS as u64,
            payloads: 0,
            collected,
            finding,
        })
    }
}

//! One trial: set the workloads up, drive them, and audit what is left.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use fastrand::Rng;
use tallyrc::{activation, drain, stats, trim};

use super::ledger::{self, mix};
use super::plant::Plant;
use super::report::Row;
use super::workloads::{Kind, STEPS, Workload};
use super::{pool, soak, stall, suspend};

/// Who runs the batches.
#[derive(Clone, Copy)]
pub enum Driver {
    Pool { threads: usize, rayon: bool },
    Stall,
    Suspend,
    Soak,
}

impl Driver {
    /// Its part of the run's time.
    pub fn shares(self) -> u32 {
        if matches!(self, Self::Suspend) { 3 } else { 1 }
    }

    fn threads(self) -> usize {
        match self {
            Self::Pool { threads, .. } => threads,
            Self::Suspend => 3,
            Self::Stall | Self::Soak => (4 * crate::system::cores()).clamp(8, 64),
        }
    }
}

impl fmt::Display for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pool { threads, .. } => write!(f, "pool of {threads}"),
            Self::Stall => f.write_str("stalled reader"),
            Self::Suspend => f.write_str("suspended thread"),
            Self::Soak => f.write_str("soak"),
        }
    }
}

pub struct Trial<'a> {
    pub kinds: &'a [Kind],
    pub driver: Driver,
    pub rng: Rng,
    pub length: Duration,
    pub patience: Duration,
    pub plant: Option<Plant>,
}

/// A trial under way, as its driver sees it.
pub struct Job {
    workloads: Vec<Box<dyn Workload>>,
    plant: Option<Plant>,
    batches: AtomicU64,
    pub seed: u64,
    /// Whether a suspension must be seen to fall in a gather.
    pub shows_gathers: bool,
    pub threads: usize,
    pub length: Duration,
    pub patience: Duration,
}

impl Job {
    /// See [`Workload::gathers`].
    pub fn gathers(&self) -> u32 {
        self.workloads.iter().fold(0, |bits, workload| bits | workload.gathers())
    }

    /// Runs the next batch, half the time in an activation. Its number fixes its random choices.
    pub fn batch(&self) {
        let number = self.batches.fetch_add(1, Relaxed);
        let rng = &mut Rng::with_seed(mix(mix(self.seed) ^ number));
        let workload = &self.workloads[rng.usize(..self.workloads.len())];
        ledger::catching(|| {
            let _held = self.plant.and_then(|plant| plant.commit(number, rng));
            if rng.bool() { workload.batch(rng) } else { activation(|_| workload.batch(rng)) }
        });
    }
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
            seed: self.rng.u64(..),
            threads: self.driver.threads(),
            length: self.length,
            patience: self.patience,
        };
        // Each driver joins its threads, so their exit hooks have run by the time it returns.
        let finding = match self.driver {
            Driver::Pool { rayon: true, .. } => pool::on_rayon(&job),
            Driver::Pool { rayon: false, .. } => pool::on_threads(&job),
            Driver::Stall => stall::run(&job),
            Driver::Suspend => suspend::run(&job),
            Driver::Soak => soak::run(&job),
        };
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
        Ok(Row {
            workloads: self.kinds.iter().map(|kind| kind.name()).collect(),
            threads: job.threads,
            operations: job.batches.into_inner() * STEPS as u64,
            payloads: 0,
            finding,
        })
    }
}

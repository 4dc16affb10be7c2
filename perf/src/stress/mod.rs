//! The stress harness: seeded workloads on many threads, with every object accounted for.
//!
//! A *workload* is shared state and a batch of random operations on it that never blocks,
//! unless it says that it has locks.
//! A *trial* drives one: on a rayon pool, past a stalled reader, with a thread suspended, or on
//! threads that come and go. Each ends in the same audit. The harness's own counters are Relaxed,
//! so that they order nothing for the runtime and hide no race from ThreadSanitizer.

// Parts, each using only those before it.
mod ledger;
#[cfg_attr(not(all(target_os = "linux", target_env = "gnu")), allow(dead_code))]
mod passes;
mod report;

mod plant;
mod workloads;

mod job;

mod drivers;

mod trial;

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use clap::{FromArgMatches, ValueEnum};
use drivers::Driver;
use fastrand::Rng;
use plant::Plant;
pub use report::{Failure, Report};
use trial::Trial;
use workloads::Kind;

/// What to run, and for how long.
#[derive(clap::Args, Clone, Debug)]
pub struct Args {
    /// The workloads to run [default: all]
    #[arg(value_name = "WORKLOAD")]
    workloads: Vec<Kind>,
    /// The trials to put them through
    #[arg(long, value_delimiter = ',', default_value = "pool,stall,suspend")]
    trials: Vec<Step>,
    /// Instead, run the workloads together on threads that come and go, and check that memory is flat
    #[arg(long, conflicts_with_all = ["trials", "threads", "no_rayon"])]
    soak: bool,
    /// Fixes every random choice, though not how threads interleave [default: random]
    #[arg(long)]
    seed: Option<u64>,
    /// About how long to run in all [default: 15, or 600 with --soak]
    #[arg(long, value_parser = parse_seconds)]
    seconds: Option<Duration>,
    /// The sizes of the pools
    #[arg(long, value_delimiter = ',', default_value = "1,2,4,16,64")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Vec<u16>,
    /// Make the pools of plain threads, instead of rayon's
    #[arg(long)]
    no_rayon: bool,
    /// Spread every object that is cloned, upgraded or loaded, shared or not
    #[arg(long)]
    force_spreading: bool,
    /// How long a thread may make no progress before it counts as blocked
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds, default_value = "20")]
    patience: Duration,
    /// Commit a fault on purpose, to see the run fail
    #[arg(long, value_name = "FAULT")]
    plant: Option<Plant>,
}

#[derive(ValueEnum, Clone, Copy, Debug, PartialEq, Eq)]
enum Step {
    /// Run each workload on rayon pools of each size
    Pool,
    /// Run the slot workloads while a reader sleeps with a guard
    Stall,
    /// Stop one thread at arbitrary instructions, and check that the others go on
    Suspend,
}

impl Default for Args {
    fn default() -> Self {
        let command = <Self as clap::Args>::augment_args(clap::Command::new("stress"));
        Self::from_arg_matches(&command.get_matches_from(["stress"])).expect("all are optional")
    }
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| *seconds > 0.0 && *seconds <= 1e9);
    seconds.map(Duration::from_secs_f64).ok_or("expected a positive number of seconds")
}

impl Args {
    /// The trials to run, each with its workloads.
    fn plan(&self) -> Vec<(Vec<Kind>, Driver)> {
        let kinds = Kind::value_variants().iter().copied();
        let kinds = kinds.filter(|kind| self.workloads.is_empty() || self.workloads.contains(kind));
        if self.soak {
            return vec![(kinds.collect(), Driver::Soak)];
        }
        let mut plan = Vec::new();
        for kind in kinds {
            let mut add = |driver| plan.push((vec![kind], driver));
            for step in &self.trials {
                match step {
                    Step::Pool => {
                        self.threads.iter().map(|&threads| usize::from(threads)).for_each(
                            |threads| add(Driver::Pool { threads, rayon: !self.no_rayon }),
                        )
                    }
                    Step::Stall if kind.retires() => add(Driver::Stall),
                    Step::Stall => (),
                    Step::Suspend => add(Driver::Suspend),
                }
            }
        }
        plan
    }
}

/// Runs the trials, with progress on standard error, and stops at the first that fails.
///
/// It checks the process's totals, so nothing else may use tallyrc meanwhile.
pub fn run(args: &Args) -> Result<Report, Failure> {
    static ALONE: Mutex<()> = Mutex::new(());
    let _alone = ALONE.lock().unwrap_or_else(PoisonError::into_inner);

    let seed = args.seed.unwrap_or_else(|| fastrand::u32(..).into());
    let plan = args.plan();
    if plan.is_empty() {
        let cause = "only the slot workloads have a stall trial".into();
        return Err(Failure { seed, trial: "nothing to run".into(), cause });
    }
    let total = args.seconds.unwrap_or(Duration::from_secs(if args.soak { 600 } else { 15 }));
    let share = total / plan.iter().map(|(_, driver)| driver.shares()).sum();
    // First, so that it is known even after a crash.
    eprintln!("stress: seed {seed}");

    let mut rows = Vec::new();
    for (index, (kinds, driver)) in plan.iter().enumerate() {
        let names = kinds.iter().map(|kind| kind.name()).collect::<Vec<_>>().join(" + ");
        let trial = format!("{names}, {driver}");
        eprintln!("stress [{}/{}] {trial}", index + 1, plan.len());
        let settings = Trial {
            kinds,
            driver: *driver,
            rng: Rng::with_seed(seed),
            length: share * driver.shares(),
            patience: args.patience,
            plant: args.plant,
        };
        tallyrc::force_spreading(args.force_spreading || kinds[..] == [Kind::Spread]);
        let row = settings.run();
        tallyrc::force_spreading(false);
        rows.push(row.map_err(|cause| Failure { seed, trial, cause })?);
    }
    Ok(Report { seed, trials: rows })
}

//! The ways to run a job's batches on threads.

mod crew;
mod pool;
mod soak;
mod stall;
#[cfg_attr(
    not(all(
        target_os = "linux",
        target_env = "gnu",
        any(target_arch = "x86_64", target_arch = "aarch64")
    )),
    path = "no_suspend.rs"
)]
mod suspend;

use std::fmt;

use super::job::Job;
use super::report::Finding;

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

    pub fn threads(self) -> usize {
        match self {
            Self::Pool { threads, .. } => threads,
            Self::Suspend => 3,
            Self::Stall | Self::Soak => (4 * crate::system::cores()).clamp(8, 64),
        }
    }

    /// Runs the job's batches. It joins its threads, so their exit hooks have run when it returns.
    pub fn run(self, job: &Job) -> Result<Finding, String> {
        match self {
            Self::Pool { rayon: true, .. } => pool::on_rayon(job),
            Self::Pool { rayon: false, .. } => pool::on_threads(job),
            Self::Stall => stall::run(job),
            Self::Suspend => suspend::run(job),
            Self::Soak => soak::run(job),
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

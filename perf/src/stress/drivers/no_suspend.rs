//! Where the harness cannot tell at which instruction a thread stopped, it suspends none.

use crate::stress::job::Job;
use crate::stress::report::Finding;

pub fn run(job: &Job) -> Result<Finding, String> {
    eprintln!("stress: suspension needs glibc on x86-64 or AArch64 Linux; running a plain pool");
    super::pool::on_threads(job)
}

//! Criterion benchmarks of each primitive, on the scoreboard's own workloads.
//!
//! `cargo bench -p tallyrc-perf -- pointer/new-drop` runs one row. Everything here shares one
//! process and the system allocator; the scoreboard has the mimalloc and memory figures.

use std::time::Duration;

use criterion::{Criterion, SamplingMode};
use tallyrc_perf::harness::Load;
use tallyrc_perf::scoreboard::catalogue;
use tallyrc_perf::scoreboard::row::{Group, Unit};

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    for row in catalogue::rows() {
        if row.unit != Unit::Nanoseconds || matches!(row.group, Group::C | Group::Sweep) {
            continue;
        }
        let mut group = criterion.benchmark_group(&row.name);
        group.sampling_mode(SamplingMode::Flat);
        for contestant in row.contestants.iter().filter(|entry| !entry.mimalloc) {
            group.bench_function(&contestant.name, |bencher| {
                // A workload times itself, without its set-up, and reports one operation's share.
                bencher.iter_custom(|count| {
                    let sample = (contestant.run)(Load { count, ..row.load });
                    Duration::from_secs_f64(sample.value * count as f64 / 1e9)
                });
            });
        }
        group.finish();
    }
    criterion.final_summary();
}

//! Counts each path's writes to shared memory, which are what limits scaling on many cores.

use anyhow::{Context, Result};
use serde::Serialize;

use super::operations::{OPERATIONS, PATHS};
use crate::table::{Style, Table};

#[cfg(tallyrc_count_writes)]
const COUNTER: Option<fn() -> u64> = Some(tallyrc::shared_writes);
#[cfg(not(tallyrc_count_writes))]
const COUNTER: Option<fn() -> u64> = None;

/// One path's count.
#[derive(Serialize)]
pub struct Writes {
    path: &'static str,
    title: &'static str,
    per_operation: f64,
}

/// Counts every path. Fails unless the library was built to count.
pub fn count() -> Result<Vec<Writes>> {
    let counter = COUNTER.context(
        "this build does not count writes; run it with RUSTFLAGS=\"--cfg tallyrc_count_writes\"",
    )?;
    let counts = PATHS.iter().map(|path| {
        let mut writes = 0;
        (path.run)(&mut |run| {
            let before = counter();
            run();
            writes = counter() - before;
        });
        Writes {
            path: path.name,
            title: path.title,
            per_operation: writes as f64 / OPERATIONS as f64,
        }
    });
    Ok(counts.collect())
}

/// The counts as a table.
pub fn render(counts: &[Writes], style: Style) -> String {
    let mut table = Table::new(1, ["Path", "Shared writes per operation"]);
    for count in counts {
        table.push([count.title.into(), format!("{:.3}", count.per_operation)]);
    }
    table.render(style)
}

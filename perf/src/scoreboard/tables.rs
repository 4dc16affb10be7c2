//! The scoreboard as text or Markdown.

use super::results::{Board, Entry, Failure, Outcome, Standing, Verdict};
use super::row::{Group, Unit};
use crate::table::{Style, Table};
use crate::workloads::memory::MIB;

/// A number to about three significant digits.
pub(super) fn rounded(value: f64) -> String {
    let decimals = match value {
        ..10.0 => 2,
        ..100.0 => 1,
        _ => 0,
    };
    format!("{value:.decimals$}")
}

fn quantity(value: f64, unit: Unit) -> String {
    match unit {
        Unit::Nanoseconds | Unit::Pause if value >= 1e6 => format!("{} ms", rounded(value / 1e6)),
        Unit::Nanoseconds | Unit::Pause if value >= 1e3 => format!("{} µs", rounded(value / 1e3)),
        Unit::Nanoseconds | Unit::Pause => format!("{} ns", rounded(value)),
        Unit::Bytes => format!("{} B", rounded(value)),
        Unit::Mebibytes => format!("{} MiB", rounded(value)),
        Unit::Factor => format!("x{}", rounded(value)),
    }
}

fn flagged(text: String, flag: &str, style: Style) -> String {
    match style {
        Style::Text => format!("{flag}{text}"),
        Style::Markdown => format!("**{text}**"),
    }
}

fn ratio(value: f64, style: Style) -> String {
    let text = format!("{}x", rounded(value));
    if value < 1.0 { flagged(text, "!", style) } else { text }
}

fn cell(row: &Outcome, entry: &Entry, style: Style) -> String {
    if row.unit != Unit::Nanoseconds {
        return quantity(entry.median, row.unit);
    }
    let figure = if entry.name == row.ours().name {
        quantity(entry.median, row.unit)
    } else {
        ratio(row.ratio(entry), style)
    };
    match entry.peak_bytes {
        0 => figure,
        bytes => format!("{figure} ({:.0})", bytes as f64 / MIB),
    }
}

fn section(board: &Board, group: Group, style: Style) -> Table {
    let mut names = Vec::new();
    let finished = board.group(group).flat_map(|row| &row.entries).map(|entry| &entry.name);
    let failed = board.group(group).flat_map(|row| &row.failures).map(|failure| &failure.name);
    for name in finished.chain(failed) {
        if !names.contains(&name.as_str()) {
            names.push(name);
        }
    }
    let mut table = Table::new(1, ["Workload"].into_iter().chain(names.iter().copied()));
    for row in board.group(group) {
        let label = if style == Style::Text { &row.name } else { &row.title };
        let cells = names.iter().map(|name| {
            let failure = row.failures.iter().find(|failure| failure.name == *name);
            let absent = failure.map_or("-", |failure| &failure.cause);
            row.entry(name).map_or(absent.into(), |entry| cell(row, entry, style))
        });
        table.push([label.clone()].into_iter().chain(cells));
    }
    if group == Group::Real && board.real_mean(names[0]).is_some() {
        let means = names[1..]
            .iter()
            .map(|name| board.real_mean(name).map_or("-".into(), |mean| ratio(mean, style)));
        table.push(["geometric mean".into(), String::new()].into_iter().chain(means));
    }
    table
}

/// A verdict's figure and its Must, as text.
pub(super) fn result_and_must(verdict: &Verdict) -> (String, String) {
    match verdict.ceiling {
        Some(unit) => (quantity(verdict.figure, unit), format!("at most {}", verdict.must)),
        None => (format!("{}x", rounded(verdict.figure)), verdict.must.to_string()),
    }
}

fn targets(verdicts: &[Verdict], style: Style) -> Table {
    let mut table = Table::new(2, ["Workload", "Against", "Result", "Must", "Goal", "Standing"]);
    for verdict in verdicts {
        let (figure, must) = result_and_must(verdict);
        table.push([
            verdict.title.clone(),
            verdict.peer.clone().unwrap_or("-".into()),
            figure,
            must,
            verdict.goal.map_or("-".into(), |goal| goal.to_string()),
            match verdict.standing {
                Standing::Missed => flagged("MISSED".into(), "", style),
                Standing::Met => "met".into(),
                Standing::Goal => "goal met".into(),
            },
        ]);
    }
    table
}

/// The rows on which a thread-safe peer took less time or memory.
fn losses(board: &Board) -> Option<Table> {
    let mut table = Table::new(2, ["Workload", "Peers ahead"]);
    let mut any = false;
    for row in &board.rows {
        let ahead: Vec<_> = row
            .peers_ahead()
            .iter()
            .map(|peer| format!("{} {}x", peer.name, rounded(row.ratio(peer))))
            .collect();
        if !ahead.is_empty() {
            table.push([row.title.clone(), ahead.join(", ")]);
            any = true;
        }
    }
    any.then_some(table)
}

/// The rows that a peer could not finish.
fn failures(board: &Board) -> Option<Table> {
    let mut table = Table::new(3, ["Workload", "Peer", "What happened"]);
    for row in &board.rows {
        for Failure { name, cause, detail } in &row.failures {
            table.push([row.title.clone(), name.clone(), format!("{cause}: {detail}")]);
        }
    }
    board.rows.iter().any(|row| !row.failures.is_empty()).then_some(table)
}

/// The whole scoreboard: a table for each section, the rows lost, and the targets.
pub fn render(board: &Board, style: Style) -> String {
    let (hashes, mark) = match style {
        Style::Text => ("", "`!` marks"),
        Style::Markdown => ("### ", "bold marks"),
    };
    let mut text = format!(
        "{}. Each time is for one operation, the median of {} interleaved samples.\n\
         A ratio is the peer's time divided by tallyrc's in the same round, and again the median.\n\
         Above 1 tallyrc is ahead; {mark} a loss. \
         Brackets hold peak resident MiB. `+mi` is on mimalloc.\n",
        board.machine, board.samples
    );
    text.extend(board.notes.iter().map(|note| format!("{note}\n")));
    let mut add = |heading: &str, table: Table| {
        text += &format!("\n{hashes}{heading}\n\n{}", table.render(style));
    };
    for rows in board.rows.chunk_by(|a, b| a.group == b.group) {
        add(rows[0].group.labels().1, section(board, rows[0].group, style));
    }
    if let Some(table) = losses(board) {
        add("Rows lost to a thread-safe peer", table);
    }
    if let Some(table) = failures(board) {
        add("Rows that a peer could not finish", table);
    }
    let verdicts = board.verdicts();
    if !verdicts.is_empty() {
        add("Targets", targets(&verdicts, style));
        let met = verdicts.iter().filter(|verdict| verdict.standing != Standing::Missed).count();
        text += &format!("\n{met} of {} Must targets met.\n", verdicts.len());
    }
    text
}

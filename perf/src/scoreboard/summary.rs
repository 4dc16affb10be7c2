//! A stress run and a scoreboard on one screen.

use super::catalogue::{HEADLINE_ROWS, REAL_MEANS};
use super::results::{Board, Entry, Outcome, Standing};
use super::row::Group;
use super::tables::{result_and_must, rounded};

const LINES: usize = 24;
const COLUMNS: usize = 100;
/// How many of the missed targets, and of the losses, are named.
const WORST: usize = 4;
const FULL_TABLES: &str =
    "Full tables, from more samples: cargo run --release -p tallyrc-perf -- scoreboard";

/// Breaks `text` between words into lines that fit.
fn wrapped(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.chars().count() + word.chars().count() < COLUMNS => {
                *line += &format!(" {word}");
            }
            _ => lines.push(word.into()),
        }
    }
    lines
}

/// Cuts a line that does not fit.
fn clipped(line: String) -> String {
    if line.chars().count() <= COLUMNS {
        return line;
    }
    line.chars().take(COLUMNS - 3).chain("...".chars()).collect()
}

fn item(figures: &str, title: &str) -> String {
    format!("  {figures:<30}  {title}")
}

fn against(row: &Outcome, peer: &Entry) -> String {
    format!("{}x {}", rounded(row.ratio(peer)), peer.name)
}

fn headlines(board: &Board) -> Vec<String> {
    let mut lines = vec![
        "With the plain swap, and Gc (the peer's time over tallyrc's; +mi is on mimalloc):".into(),
    ];
    let mean = |&(peer, _)| Some(format!("{}x {peer}", rounded(board.real_mean(peer)?)));
    if let Some(means) = REAL_MEANS.iter().map(mean).collect::<Option<Vec<_>>>() {
        let count = board.group(Group::Real).count();
        let title = format!("geometric mean of {count} workloads: rpds, imbl, whole programs");
        lines.push(item(&means.join(", "), &title));
    }
    for row in board.rows.iter().filter(|row| HEADLINE_ROWS.contains(&row.name.as_str())) {
        let peers = row.targets.chunks(1).filter_map(|target| row.best_peer(target));
        let ratios: Vec<_> = peers.map(|peer| against(row, peer)).collect();
        lines.push(item(&ratios.join(", "), &row.title));
    }
    lines
}

fn targets(board: &Board) -> Vec<String> {
    let verdicts = board.verdicts();
    let with = |standing| verdicts.iter().filter(move |verdict| verdict.standing == standing);
    let mut missed: Vec<_> = with(Standing::Missed).collect();
    missed.sort_by(|a, b| a.share_of_must().total_cmp(&b.share_of_must()));
    let heading = format!(
        "Must targets: {} met ({} at their Goal), {} missed.{}",
        verdicts.len() - missed.len(),
        with(Standing::Goal).count(),
        missed.len(),
        if missed.is_empty() { "" } else { " Furthest off:" }
    );
    let worst = missed.iter().take(WORST).map(|verdict| {
        let (result, must) = result_and_must(verdict);
        let figures = match (&verdict.peer, verdict.ceiling) {
            (Some(peer), None) => format!("{result} {peer}, must {must}"),
            _ => format!("{result}, {must}"),
        };
        item(&figures, &verdict.title)
    });
    [heading].into_iter().chain(worst).collect()
}

fn losses(board: &Board) -> Vec<String> {
    let mut lost: Vec<_> =
        board.rows.iter().filter_map(|row| Some((row, *row.peers_ahead().first()?))).collect();
    lost.sort_by(|(a, ahead), (b, other)| a.ratio(ahead).total_cmp(&b.ratio(other)));
    let heading = format!(
        "A thread-safe peer is ahead in {} of {} rows.{}",
        lost.len(),
        board.rows.len(),
        if lost.is_empty() { "" } else { " The worst:" }
    );
    let worst = lost.iter().take(WORST).map(|(row, peer)| item(&against(row, peer), &row.title));
    [heading].into_iter().chain(worst).collect()
}

/// The verdict of a stress run, the headline ratios, the targets and the worst losses, in at most
/// 24 lines of 100 columns.
pub fn render(stress: &str, board: &Board) -> String {
    let mut lines = wrapped(stress);
    lines.push(format!("Median of {} samples on {}.", board.samples, board.machine));
    for section in [headlines, targets, losses] {
        lines.push(String::new());
        lines.extend(section(board));
    }
    // The notes get the room that is left. The last ones are particular to this run.
    let notes = board.notes.iter().rev().cloned();
    lines.extend(notes.take(LINES - 1 - lines.len()));
    lines.push(FULL_TABLES.into());
    lines.into_iter().map(|line| clipped(line) + "\n").collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scoreboard::results::tests::whole_board;

    #[test]
    fn the_worst_run_fits_one_screen() {
        let mut board = whole_board(|_, _| 0.5);
        board.machine.processor = "a long name ".repeat(20);
        board.notes = vec!["a long note ".repeat(20); 6];
        board.notes.push("The machine was busy".into());
        let text = render(&format!("{} the end", "passed ".repeat(15)), &board);
        assert!(text.lines().count() <= 24, "{text}");
        assert!(text.lines().all(|line| line.chars().count() <= 100), "{text}");
        for part in ["the end", "0.50x Arc, 0.50x Arc+mi", "Furthest off", "was busy"] {
            assert!(text.contains(part), "{part} is not in {text}");
        }
        assert!(text.ends_with("-- scoreboard\n"), "{text}");
    }

    #[test]
    fn the_worst_loss_and_the_furthest_miss_come_first() {
        let board = whole_board(|row, peer| match (row, peer) {
            ("pointer/clone", "Arc") => 0.8,
            ("pointer/upgrade", "Arc") => 1.1,
            ("slot/load-1", "sdd") => 0.25,
            (_, "Rc") => 0.1,
            _ => 100.0,
        });
        let (missed, lost) = (targets(&board), losses(&board));
        assert!(missed[0].contains("2 missed"), "{missed:?}");
        assert!(missed[1].contains("1.10x Arc, must 2.5"), "{missed:?}");
        assert!(lost[0].contains("ahead in 2 of"), "{lost:?}");
        assert!(lost[1].contains("0.25x sdd") && lost[2].contains("0.80x Arc"), "{lost:?}");
        assert_eq!(headlines(&board).len(), 2 + HEADLINE_ROWS.len());
    }
}

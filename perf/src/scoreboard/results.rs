//! The measured figures, and how they stand against the targets.

use serde::{Deserialize, Serialize};

use super::catalogue::{self, REAL_MEANS};
use super::row::{Group, Target, Unit};
use crate::system;
use crate::workloads::{Named, OURS, RustCc, StdRc};

/// The least ratio that rounds to 1.00.
const LEVEL: f64 = 0.995;

/// One run of the scoreboard.
#[derive(Debug, Serialize, Deserialize)]
pub struct Board {
    /// Where it ran.
    pub machine: Machine,
    /// The samples behind each timed figure.
    pub samples: usize,
    /// Caveats and skipped rows.
    pub notes: Vec<String>,
    /// The rows measured.
    pub rows: Vec<Outcome>,
}

/// The hardware and system.
#[derive(Debug, Serialize, Deserialize)]
pub struct Machine {
    /// The processor's name.
    pub processor: String,
    /// The cores available.
    pub cores: usize,
    /// The architecture and operating system.
    pub platform: String,
}

impl Machine {
    /// The machine that this process runs on.
    pub fn this() -> Self {
        use std::env::consts::{ARCH, OS};
        Self {
            processor: system::processor(),
            cores: system::cores(),
            platform: format!("{ARCH} {OS}"),
        }
    }
}

impl std::fmt::Display for Machine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}, {} cores, {}", self.processor, self.cores, self.platform)
    }
}

/// One row's figures.
#[derive(Debug, Serialize, Deserialize)]
pub struct Outcome {
    /// The row's section.
    pub group: Group,
    /// The row's name.
    pub name: String,
    /// What it measures.
    pub title: String,
    /// The unit of its figures.
    pub unit: Unit,
    /// What it should reach.
    pub targets: Vec<Target>,
    /// tallyrc first, then the peers.
    pub entries: Vec<Entry>,
    /// The peers that could not finish, and so have no entry.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub failures: Vec<Failure>,
}

/// A peer that could not finish a row.
#[derive(Debug, Serialize, Deserialize)]
pub struct Failure {
    /// The contestant.
    pub name: String,
    /// What it did, in a word or two.
    pub cause: String,
    /// What it said, or how its process ended.
    pub detail: String,
}

/// Whether a contestant is another library's, and can be shared between threads.
pub(super) fn is_rival(name: &str) -> bool {
    ![StdRc::NAME, RustCc::NAME].contains(&name) && !name.starts_with(OURS)
}

/// One contestant's figures on one row.
#[derive(Debug, Serialize, Deserialize)]
pub struct Entry {
    /// The contestant.
    pub name: String,
    /// The median of the samples.
    pub median: f64,
    /// Every sample, in the order taken.
    pub samples: Vec<f64>,
    /// The most memory that any of its processes had resident.
    pub peak_bytes: u64,
}

impl Entry {
    pub(super) fn new(name: &str) -> Self {
        Self { name: name.into(), median: 0.0, samples: Vec::new(), peak_bytes: 0 }
    }

    pub(super) fn record(&mut self, value: f64, peak_bytes: u64) {
        self.samples.push(value);
        self.peak_bytes = self.peak_bytes.max(peak_bytes);
        self.median = median(self.samples.clone());
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

/// How a figure stands against its target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Standing {
    /// Short of the Must.
    Missed,
    /// At the Must or beyond.
    Met,
    /// At the Goal or beyond.
    Goal,
}

/// One target, judged.
#[derive(Debug, Serialize)]
pub struct Verdict {
    /// The row's name.
    pub row: String,
    /// What the row measures.
    pub title: String,
    /// The peer compared with, if any.
    pub peer: Option<String>,
    /// The ratio, or our own figure where the target is a ceiling.
    pub figure: f64,
    /// The figure's unit where the target is a ceiling; otherwise `must` is a floor.
    pub ceiling: Option<Unit>,
    /// The worst acceptable figure.
    pub must: f64,
    /// The figure aimed for.
    pub goal: Option<f64>,
    /// The result.
    pub standing: Standing,
}

impl Verdict {
    /// How much of the Must was reached. Below 1 it was missed.
    pub fn share_of_must(&self) -> f64 {
        if self.ceiling.is_some() { self.must / self.figure } else { self.figure / self.must }
    }
}

impl Standing {
    fn of_ratio(ratio: f64, must: f64, goal: Option<f64>) -> Self {
        match goal {
            Some(goal) if ratio >= goal => Self::Goal,
            _ if ratio >= must => Self::Met,
            _ => Self::Missed,
        }
    }
}

impl Outcome {
    /// tallyrc's figures.
    pub fn ours(&self) -> &Entry {
        &self.entries[0]
    }

    /// The figures of the contestant with this name.
    pub fn entry(&self, name: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.name == name)
    }

    /// The peer's figure divided by ours. Above 1, tallyrc is ahead.
    ///
    /// This is the median of each round's ratio. A machine's speed drifts, and a virtual machine's
    /// cores move about, so only samples taken one after the other are comparable.
    pub fn ratio(&self, peer: &Entry) -> f64 {
        let rounds = peer.samples.iter().zip(&self.ours().samples);
        median(rounds.map(|(theirs, ours)| theirs / ours).collect())
    }

    /// The strongest of the peers that `targets` name.
    pub fn best_peer(&self, targets: &[Target]) -> Option<&Entry> {
        let named = |entry: &&Entry| targets.iter().any(|target| target.names(&entry.name));
        self.entries.iter().filter(named).min_by(|a, b| self.ratio(a).total_cmp(&self.ratio(b)))
    }

    /// The thread-safe peers that have a ratio, strongest first.
    pub fn rivals(&self) -> Vec<&Entry> {
        let rival = |peer: &&Entry| is_rival(&peer.name) && self.ratio(peer).is_finite();
        let mut rivals: Vec<_> = self.entries.iter().filter(rival).collect();
        rivals.sort_by(|a, b| self.ratio(a).total_cmp(&self.ratio(b)));
        rivals
    }

    /// The thread-safe peers that beat tallyrc, strongest first.
    pub fn peers_ahead(&self) -> Vec<&Entry> {
        self.rivals().into_iter().filter(|peer| self.ratio(peer) < LEVEL).collect()
    }

    fn judge(&self, target: &Target) -> Verdict {
        let peer = self.best_peer(std::slice::from_ref(target));
        let theirs = peer.map_or(f64::NAN, |peer| peer.median);
        let ratio = peer.map_or(f64::NAN, |peer| self.ratio(peer));
        let ours = self.ours().median;
        let (figure, ceiling, must, goal) = match *target {
            Target::Ratio { must, goal, .. } => (ratio, None, must, goal),
            Target::AtMost(most) => (ours, Some(self.unit), most, None),
            Target::Ceiling { must, goal } => (ours, Some(self.unit), must, Some(goal)),
            Target::Growth { most, .. } => (ours / theirs.max(1.0), Some(self.unit), most, None),
        };
        let standing = match ceiling {
            None => Standing::of_ratio(figure, must, goal),
            Some(_) if goal.is_some_and(|goal| figure <= goal) => Standing::Goal,
            Some(_) if figure <= must => Standing::Met,
            Some(_) => Standing::Missed,
        };
        let peer = peer.map(|peer| peer.name.clone());
        let (row, title) = (self.name.clone(), self.title.clone());
        Verdict { row, title, peer, figure, ceiling, must, goal, standing }
    }
}

impl Board {
    /// The rows of one section.
    pub fn group(&self, group: Group) -> impl Iterator<Item = &Outcome> {
        self.rows.iter().filter(move |row| row.group == group)
    }

    /// Gives the rows that were saved in another section the section and title that they have in
    /// the catalogue, so that nothing else is shown as a real workload with the plain swap.
    pub fn regroup(&mut self) {
        let known = catalogue::rows();
        for saved in &mut self.rows {
            let row = known.iter().find(|row| row.names().any(|name| name == saved.name));
            if let Some(row) = row.filter(|row| row.group != saved.group) {
                (saved.group, saved.title) = (row.group, row.title.clone());
            }
        }
        self.rows.sort_by_key(|row| row.group);
    }

    /// The geometric mean of the ratios against `peer`, if it ran every plain real workload.
    pub fn real_mean(&self, peer: &str) -> Option<f64> {
        let all = catalogue::rows().iter().filter(|row| row.group == Group::Real).count();
        let ratios = self.group(Group::Real).filter_map(|row| Some(row.ratio(row.entry(peer)?)));
        let logarithms: Vec<_> = ratios.map(f64::ln).collect();
        (logarithms.len() == all).then(|| (logarithms.iter().sum::<f64>() / all as f64).exp())
    }

    /// Every target of the rows measured, judged.
    pub fn verdicts(&self) -> Vec<Verdict> {
        let rows = self.rows.iter();
        let of_rows = rows.flat_map(|row| row.targets.iter().map(|target| row.judge(target)));
        let of_means = REAL_MEANS.iter().filter_map(|&(peer, must)| {
            let figure = self.real_mean(peer)?;
            Some(Verdict {
                row: "real/mean".into(),
                title: "real workloads, plain swap, geometric mean".into(),
                peer: Some(peer.into()),
                figure,
                ceiling: None,
                must,
                goal: None,
                standing: Standing::of_ratio(figure, must, None),
            })
        });
        of_rows.chain(of_means).collect()
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::scoreboard::row::Row;

    /// Every row of the catalogue, with 1 for tallyrc and `figure(row, peer)` for each peer.
    pub fn whole_board(figure: impl Fn(&str, &str) -> f64) -> Board {
        let measure = |row: Row| {
            let mut peers: Vec<_> = row.contestants.iter().skip(1).map(|peer| &peer.name).collect();
            if let (Group::C, [Target::Ratio { peers: named, .. }]) = (row.group, &row.targets[..])
            {
                peers.extend(named);
            }
            let mut figures = vec![(OURS, 1.0)];
            figures.extend(peers.iter().map(|peer| (peer.as_str(), figure(&row.name, peer))));
            let entries = outcome(&figures).entries;
            let Row { group, name, title, unit, targets, .. } = row;
            Outcome { group, name, title, unit, targets, entries, failures: Vec::new() }
        };
        let rows = catalogue::rows().into_iter().map(measure).collect();
        Board { machine: Machine::this(), samples: 1, notes: Vec::new(), rows }
    }

    fn outcome(figures: &[(&str, f64)]) -> Outcome {
        let entry = |&(name, value)| {
            let mut entry = Entry::new(name);
            entry.record(value, 0);
            entry
        };
        Outcome {
            group: Group::Real,
            name: "real/example".into(),
            title: "example".into(),
            unit: Unit::Nanoseconds,
            targets: Vec::new(),
            entries: figures.iter().map(entry).collect(),
            failures: Vec::new(),
        }
    }

    #[test]
    fn the_median_ignores_outliers() {
        let mut entry = Entry::new("a");
        let medians = [900.0, 2.0, 4.0].map(|value| {
            entry.record(value, 0);
            entry.median
        });
        assert_eq!(medians, [900.0, 451.0, 4.0]);
    }

    #[test]
    fn a_change_of_machine_speed_between_two_samples_does_not_move_the_ratio() {
        let mut row = outcome(&[("tallyrc", 1.0), ("Arc", 2.0)]);
        for (ours, theirs) in [(1.0, 6.0), (3.0, 6.0)] {
            row.entries[0].record(ours, 0);
            row.entries[1].record(theirs, 0);
        }
        assert_eq!(row.ratio(&row.entries[1]), 2.0);
    }

    #[test]
    fn a_ratio_is_judged_against_the_best_named_peer() {
        let row = outcome(&[("tallyrc", 2.0), ("slow", 20.0), ("fast", 6.0), ("other", 1.0)]);
        let judge = |must, goal| {
            row.judge(&Target::Ratio { peers: vec!["slow".into(), "fast".into()], must, goal })
        };
        assert_eq!(judge(3.0, None).peer.as_deref(), Some("fast"));
        assert_eq!(judge(3.1, Some(4.0)).standing, Standing::Missed);
        assert_eq!(judge(3.0, Some(4.0)).standing, Standing::Met);
        assert_eq!(judge(2.0, Some(3.0)).standing, Standing::Goal);
    }

    #[test]
    fn ceilings_are_missed_from_above() {
        let row = outcome(&[("tallyrc", 2.0), ("grows", 1.6), ("shrinks", 0.5)]);
        let growth = |peer: &str, most| row.judge(&Target::Growth { peer: peer.into(), most });
        assert_eq!(row.judge(&Target::AtMost(2.0)).standing, Standing::Met);
        assert_eq!(row.judge(&Target::AtMost(1.9)).standing, Standing::Missed);
        let ceiling = |must, goal| row.judge(&Target::Ceiling { must, goal }).standing;
        assert_eq!(ceiling(1.9, 1.0), Standing::Missed);
        assert_eq!(ceiling(2.0, 1.9), Standing::Met);
        assert_eq!(ceiling(3.0, 2.0), Standing::Goal);
        assert_eq!(growth("grows", 1.5).standing, Standing::Met);
        assert_eq!(growth("shrinks", 1.5).standing, Standing::Missed);
        assert_eq!(growth("shrinks", 1.5).figure, 2.0);
    }

    #[test]
    fn only_thread_safe_peers_count_as_ahead() {
        let peers = [
            ("Rc", 0.2),
            ("rust-cc", 0.3),
            ("tallyrc-shared", 0.9),
            ("level", 0.999),
            ("b", 0.8),
            ("a", 0.5),
        ];
        let row = outcome(&[&[("tallyrc", 1.0)], &peers[..]].concat());
        let ahead: Vec<_> = row.peers_ahead().iter().map(|peer| &peer.name).collect();
        assert_eq!(ahead, ["a", "b"]);
    }

    #[test]
    fn the_mean_leaves_out_microbenchmarks_and_activations() {
        let apart =
            ["allocator/larson", "allocator/cache-scratch", "real/evaluator", "real/shared-map"];
        let board = whole_board(|row, _| if apart.contains(&row) { 100.0 } else { 2.0 });
        assert!((board.real_mean("Arc").unwrap() - 2.0).abs() < 1e-9);
    }

    #[test]
    fn the_mean_is_geometric_and_needs_every_real_workload() {
        let all = catalogue::rows().iter().filter(|row| row.group == Group::Real).count();
        let mut rows: Vec<_> =
            (0..all).map(|_| outcome(&[("tallyrc", 1.0), ("Arc", 2.0)])).collect();
        rows[0].entries[1].samples = vec![8.0];
        rows[1].entries[1].samples = vec![0.5];
        let mut board = Board { machine: Machine::this(), samples: 1, notes: Vec::new(), rows };
        assert!((board.real_mean("Arc").unwrap() - 2.0).abs() < 1e-9);
        board.rows.pop();
        assert_eq!(board.real_mean("Arc"), None);
    }
}

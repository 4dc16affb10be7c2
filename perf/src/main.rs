//! The command line of the stress harness and scoreboard.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{Args, Parser, Subcommand};
use serde::Serialize;
use serde_json::json;
use tallyrc_perf::paths::{instructions, lines, writes};
use tallyrc_perf::scoreboard::results::{Board, Standing};
use tallyrc_perf::scoreboard::runner::{self, Order, Plan};
use tallyrc_perf::scoreboard::{catalogue, chart, summary, tables};
use tallyrc_perf::stress;
use tallyrc_perf::table::{Style, Table};

/// Stress-tests tallyrc and measures it beside its peers.
///
/// With no command, runs `stress` and then `scoreboard` with 3 samples, in about a minute and a
/// half, and prints a summary that fits one screen; with --markdown every table comes first, and
/// --json has every figure. Results go to standard output and progress to standard error.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    /// Print the results as JSON
    #[arg(long, global = true)]
    json: bool,
    /// Print tables as Markdown
    #[arg(long, global = true, conflicts_with = "json")]
    markdown: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run seeded random workloads on many threads, and check that each object dies exactly once
    Stress(stress::Args),
    /// Measure tallyrc beside its peers, and judge the ratios against the targets
    Scoreboard {
        #[command(flatten)]
        plan: Plan,
        #[command(flatten)]
        output: Output,
    },
    /// List the scoreboard's rows
    List,
    /// Show a scoreboard that was saved with --json
    Show {
        /// The saved results
        file: PathBuf,
        #[command(flatten)]
        output: Output,
    },
    /// Count the fast paths' instructions with callgrind; fail if one grew by over a tenth or is
    /// no longer inlined
    Instructions {
        /// Record the counts as the new baseline
        #[arg(long)]
        update: bool,
        /// The baseline [default: perf/instructions.json]
        #[arg(long, value_name = "FILE")]
        baseline: Option<PathBuf>,
    },
    /// Count each path's writes to shared memory (build with RUSTFLAGS="--cfg tallyrc_count_writes")
    Writes,
    /// Count the cache lines that a read touches, with valgrind; fail if other readers write one
    Lines,
    /// Take one sample in this process
    #[command(hide = true)]
    Worker(Order),
    /// Run one path for callgrind
    #[command(hide = true)]
    Probe { path: String },
    /// Run the reads for lackey
    #[command(hide = true)]
    ProbeLines { threads: usize },
}

#[derive(Args)]
struct Output {
    /// Also draw the ratios as a chart
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Fail if a Must target is missed
    #[arg(long)]
    check: bool,
}

impl Cli {
    /// Prints `value` as JSON, or as `render` writes it.
    fn print(&self, value: &impl Serialize, render: impl Fn(Style) -> String) -> Result<()> {
        let text = match (self.json, self.markdown) {
            (true, _) => serde_json::to_string_pretty(value)?,
            (_, true) => render(Style::Markdown),
            _ => render(Style::Text),
        };
        match writeln!(io::stdout(), "{}", text.trim_end()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => Ok(written?),
        }
    }

    fn show(&self, board: &Board, output: &Output) -> Result<()> {
        let verdicts = board.verdicts();
        let value = json!({ "scoreboard": board, "verdicts": verdicts });
        self.print(&value, |style| tables::render(board, style))?;
        if let Some(file) = &output.svg {
            fs::write(file, chart::render(board)?)
                .with_context(|| format!("cannot write {}", file.display()))?;
        }
        let missed = verdicts.iter().filter(|verdict| verdict.standing == Standing::Missed).count();
        ensure!(!output.check || missed == 0, "Must targets missed: {missed}");
        Ok(())
    }

    fn stress_then_scoreboard(&self) -> Result<()> {
        let report = stress::run(&stress::Args::default())?;
        if self.markdown {
            self.print(&report, |style| report.render(style))?;
        }
        let board = runner::run(&Plan { brief: true, ..Plan::default() })?;
        let value = json!({ "stress": report, "scoreboard": board, "verdicts": board.verdicts() });
        let summary = summary::render(&report.summary(), &board);
        self.print(&value, |style| match style {
            Style::Text => summary.clone(),
            Style::Markdown => {
                format!("\n{}\n### Summary\n\n```text\n{summary}```", tables::render(&board, style))
            }
        })
    }

    fn list(&self) -> Result<()> {
        let rows = catalogue::rows();
        let mut table = Table::new(2, ["Row", "Workload"]);
        for row in &rows {
            table.push([row.name.clone(), row.title.clone()]);
        }
        let value = rows.iter().map(|row| json!({ "name": row.name, "title": row.title }));
        self.print(&value.collect::<Vec<_>>(), |style| table.render(style))
    }

    fn run(&self) -> Result<()> {
        let Some(command) = &self.command else {
            return self.stress_then_scoreboard();
        };
        match command {
            Command::Stress(args) => {
                let report = stress::run(args)?;
                self.print(&json!({ "stress": report }), |style| report.render(style))
            }
            Command::Scoreboard { plan, output } => self.show(&runner::run(plan)?, output),
            Command::List => self.list(),
            Command::Show { file, output } => {
                let board = read_board(file)
                    .with_context(|| format!("cannot read a scoreboard from {}", file.display()))?;
                self.show(&board, output)
            }
            Command::Instructions { update, baseline } => {
                let file = baseline.as_deref().unwrap_or(Path::new(instructions::BASELINE));
                let counts = instructions::count(file, *update)?;
                self.print(&counts, |style| instructions::render(&counts, style))?;
                ensure!(
                    counts.iter().all(|count| count.fault.is_none()),
                    "a fast path failed its check; if its growth is intended, record it with --update"
                );
                Ok(())
            }
            Command::Writes => {
                let counts = writes::count()?;
                self.print(&counts, |style| writes::render(&counts, style))
            }
            Command::Lines => {
                let counts = lines::count()?;
                self.print(&counts, |style| lines::render(&counts, style))?;
                ensure!(!counts.iter().any(|count| count.fault), "a read failed its check");
                Ok(())
            }
            Command::ProbeLines { threads } => {
                lines::probe(*threads);
                Ok(())
            }
            Command::Worker(order) => {
                Ok(serde_json::to_writer(io::stdout(), &runner::work(order)?)?)
            }
            Command::Probe { path } => instructions::probe(path),
        }
    }
}

fn read_board(file: &Path) -> Result<Board> {
    #[derive(serde::Deserialize)]
    struct Saved {
        scoreboard: Board,
    }
    let Saved { mut scoreboard } = serde_json::from_slice(&fs::read(file)?)?;
    for row in &scoreboard.rows {
        let sampled = row.entries.iter().all(|entry| !entry.samples.is_empty());
        ensure!(sampled && !row.entries.is_empty(), "the row {} lacks figures", row.name);
    }
    scoreboard.regroup();
    Ok(scoreboard)
}

fn main() -> ExitCode {
    match Cli::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

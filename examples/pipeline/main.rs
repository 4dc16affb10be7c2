//! Counts the words of text files with a network of boxes on rayon.
//!
//! `cargo run --release --example pipeline -- FILE...`

mod decode;
mod network;
mod words;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Instant;

use network::{Job, Report};

const USAGE: &str = "\
Usage: pipeline [OPTION]... FILE...
Prints the commonest words of the files. A word is a run of letters and digits, with their accents.
Case makes no difference, nor does whether an accent is composed with its letter.

  --top N          print N words (default 10)
  --threads N      use N threads, up to 1024 (default: one per core)
  --chunk BYTES    read this much at a time, up to 1 GiB (default 262144)
  --encoding NAME  for files with no byte-order mark, such as windows-1252 (default utf-8)";

/// The job and the number of words to print, or `None` for `--help`.
fn parse_arguments() -> Result<Option<(Job, usize)>, String> {
    let (mut job, mut top) = (Job::default(), 10);
    let mut arguments = std::env::args_os().skip(1);
    while let Some(argument) = arguments.next() {
        let Some(option) = argument.to_str().filter(|text| text.starts_with('-')) else {
            job.files.push(argument.into());
            continue;
        };
        let mut value = || match arguments.next() {
            Some(value) => Ok(value.to_string_lossy().into_owned()),
            None => Err(format!("{option} needs a value")),
        };
        let number = |text: String, most: usize| {
            let number = text.parse().ok().filter(|number| (1..=most).contains(number));
            number.ok_or(format!("{option} needs a number from 1 to {most}, not {text:?}"))
        };
        match option {
            "-h" | "--help" => return Ok(None),
            "--top" => top = number(value()?, u32::MAX as usize)?,
            "--threads" => job.threads = number(value()?, 1024)?,
            "--chunk" => job.chunk = number(value()?, 1 << 30)?,
            "--encoding" => {
                let name = value()?;
                job.encoding = encoding_rs::Encoding::for_label_no_replacement(name.as_bytes())
                    .ok_or(format!("unknown encoding {name:?}"))?;
            }
            "--" => job.files.extend(arguments.by_ref().map(Into::into)),
            _ => return Err(format!("unknown option {option}")),
        }
    }
    if job.files.is_empty() { Err("no files given".to_owned()) } else { Ok(Some((job, top))) }
}

fn print(report: &Report, top: usize, seconds: f64) -> io::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    let mut words: Vec<_> = report.words.iter().collect();
    words.sort_unstable_by_key(|&(word, &count)| (std::cmp::Reverse(count), word));
    for (word, count) in words.iter().take(top) {
        writeln!(out, "{count:>10} {word}")?;
    }
    let total: u64 = report.words.values().sum();
    writeln!(out, "words: {total} ({} distinct, {} characters)", words.len(), report.characters)?;
    let mebibytes = report.bytes as f64 / f64::from(1 << 20);
    writeln!(
        out,
        "throughput: {:.1} MiB/s ({} bytes in {seconds:.3} s)",
        mebibytes / seconds,
        report.bytes
    )?;
    writeln!(out, "copies: {} made, {} avoided", report.copies_made, report.copies_avoided)?;
    writeln!(out, "live fields at exit: {}", report.live_fields)?;
    out.flush()
}

fn main() -> ExitCode {
    let (job, top) = match parse_arguments() {
        Ok(Some(parsed)) => parsed,
        Ok(None) => {
            println!("{USAGE}");
            return ExitCode::SUCCESS;
        }
        Err(message) => {
            eprintln!("pipeline: {message}\n\n{USAGE}");
            return ExitCode::from(2);
        }
    };
    let start = Instant::now();
    let outcome = network::run(job).and_then(|report| {
        match print(&report, top, start.elapsed().as_secs_f64()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(()),
        }
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("pipeline: {error}");
            ExitCode::FAILURE
        }
    }
}

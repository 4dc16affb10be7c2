//! Runs each program on each allocator, and prints a table of times and peak memory.
//!
//! Usage: tallyrc-programs [ROUNDS [PART OF A PROGRAM'S NAME]]

use std::process::Command;

use tallyrc_programs::PROGRAMS;

const ALLOCATORS: [&str; 4] = ["tallyrc", "glibc", "mimalloc", "jemalloc"];

/// What a process printed.
#[derive(Clone, Copy, Default)]
struct Sample {
    seconds: f64,
    peak_mib: f64,
    digest: f64,
}

fn sample(allocator: &str, program: &str) -> Sample {
    let path = std::env::current_exe().unwrap().with_file_name(format!("on-{allocator}"));
    let output = Command::new(&path).arg(program).output();
    let output = output.unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8_lossy(&output.stdout);
    let numbers: Vec<f64> = text.split_whitespace().map(|word| word.parse().unwrap()).collect();
    Sample { seconds: numbers[0], peak_mib: numbers[1] / 1024.0, digest: numbers[2] }
}

/// One sample from each allocator. A different one goes first in each round.
fn round(number: usize, program: &str) -> [Sample; 4] {
    let mut samples = [Sample::default(); 4];
    for turn in (0..4).map(|turn| (turn + number) % 4) {
        samples[turn] = sample(ALLOCATORS[turn], program);
    }
    assert!(samples.iter().all(|one| one.digest == samples[0].digest), "{program}: outputs differ");
    samples
}

fn median(rounds: &[[Sample; 4]], figure: impl Fn(&[Sample; 4]) -> f64) -> f64 {
    let mut figures: Vec<f64> = rounds.iter().map(figure).collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

fn main() {
    let mut arguments = std::env::args().skip(1);
    let count = arguments.next().map_or(9, |text| text.parse().expect("a number of rounds"));
    let part = arguments.next().unwrap_or_default();

    println!("| Program | {} |\n|---|--:|--:|--:|--:|", ALLOCATORS.join(" | "));
    let mut ratios = [const { Vec::new() }; 4];
    for (program, _) in PROGRAMS.iter().filter(|program| program.0.contains(&part)) {
        let rounds: Vec<_> = (0..count).map(|number| round(number, program)).collect();
        let peak = |at: usize| median(&rounds, |round| round[at].peak_mib);
        let time = median(&rounds, |round| round[0].seconds * 1e3);
        print!("| {program} | {time:.0} ms ({:.0}) |", peak(0));
        for peer in 1..4 {
            let ratio = median(&rounds, |round| round[peer].seconds / round[0].seconds);
            print!(" {ratio:.2}x ({:.0}) |", peak(peer));
            ratios[peer].push(ratio);
        }
        println!();
    }
    print!("| geometric mean | |");
    for ratios in &ratios[1..] {
        print!(" {:.2}x |", ratios.iter().product::<f64>().powf(1.0 / ratios.len() as f64));
    }
    println!();
}

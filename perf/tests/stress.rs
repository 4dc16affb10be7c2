//! The stress command passes on the real runtime, and each of its checks fails on a planted fault.

use std::process::{Command, Output};

use serde_json::Value;

fn stress(options: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_tallyrc-perf"))
        .args(["stress", "--seed", "4711"])
        .args(options.split(' '))
        .env("RUST_BACKTRACE", "0")
        .output()
        .unwrap()
}

fn trials(options: &str) -> Vec<Value> {
    let output = stress(&format!("--json {options}"));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let printed: Value = serde_json::from_slice(&output.stdout).unwrap();
    printed["stress"]["trials"].as_array().unwrap().clone()
}

#[track_caller]
fn assert_fails(options: &str, cause: &str) {
    let output = stress(options);
    let errors = String::from_utf8_lossy(&output.stderr);
    let last = errors.lines().last().unwrap_or_default();
    assert_eq!(output.status.code(), Some(1), "{options}: {errors}");
    assert!(last.contains("--seed 4711") && last.contains(cause), "{options}: {errors}");
}

#[test]
fn every_workload_passes_every_trial() {
    for forced in ["", " --force-spreading"] {
        let trials = trials(&format!("--seconds 1 --threads 1,8{forced}"));
        let count = |name: &str| trials.iter().filter(|trial| trial["trial"] == name).count();
        assert_eq!((count("pool") + count("suspend"), count("stall")), (27, 2));
        assert!(trials.iter().all(|trial| trial["payloads"].as_u64() > Some(0)));
        for trial in &trials {
            let has_cycles = trial["workloads"][0].as_str().unwrap().starts_with("cycle");
            assert_eq!(trial["collected"].as_u64() > Some(0), has_cycles, "{trial}");
        }
    }
}

#[test]
fn the_audit_finds_each_planted_fault() {
    for (fault, cause) in [
        ("double-death", "payloads died"),
        ("leak", "payloads leaked"),
        ("double-death-and-leak", "died twice"),
        ("block-leak", "should be live"),
        ("late-death", "outlived its last reference"),
        ("corruption", "is corrupt"),
        ("panic", "a planted panic"),
        ("stuck-guard", "outlasted a drain"),
    ] {
        assert_fails(
            &format!("slots --trials pool --threads 4 --seconds 0.02 --plant {fault}"),
            cause,
        );
    }
}

#[test]
fn a_collector_that_is_misled_is_found_out() {
    let options = "cycles --trials pool --threads 1 --seconds 0.1 --plant";
    assert_fails(&format!("{options} double-trace"), "a reachable object was destroyed");
    assert_fails(&format!("{options} no-trace"), "outlasted a call to `collect`");
}

#[test]
fn a_panic_on_a_plain_thread_names_the_seed_too() {
    assert_fails("tokens --no-rayon --threads 4 --seconds 0.1 --plant panic", "a planted panic");
}

#[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
#[test]
fn suspension_finds_a_lock() {
    assert_fails(
        "graphs --trials suspend --seconds 60 --patience 2 --plant lock",
        "blocked another",
    );
}

#[test]
fn a_stall_finds_memory_that_does_not_recover() {
    let options = "slots --trials stall --seconds 0.1 --patience 3 --plant stuck-guard";
    assert_fails(options, "did not recover");
}

#[cfg(target_os = "linux")]
#[test]
fn the_soak_finds_growth() {
    assert_fails("tokens --soak --seconds 2 --plant growth", "memory grew");
}

#[test]
fn bad_options_are_refused() {
    for options in ["--threads 0", "--seconds 0", "--seconds nan", "nonsense", "--soak --threads 2"]
    {
        assert_eq!(stress(options).status.code(), Some(2), "{options}");
    }
    assert_fails("graphs --trials stall", "nothing to run");
}

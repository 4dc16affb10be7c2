//! The scoreboard's command line, from worker processes to the chart. No figure is judged.

use std::fs;
use std::process::{Command, Output};

use serde_json::{Value, json};

fn perf(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_tallyrc-perf")).args(arguments).output().unwrap()
}

fn scratch(name: &str) -> String {
    format!("{}/scoreboard-{name}", env!("CARGO_TARGET_TMPDIR"))
}

#[test]
fn a_run_can_be_saved_shown_drawn_and_checked() {
    let run = perf(&["scoreboard", "pointer/new-drop", "--quick", "--targets-only", "--json"]);
    assert!(run.status.success(), "{run:?}");
    let mut saved: Value = serde_json::from_slice(&run.stdout).unwrap();
    assert_eq!(saved["scoreboard"]["rows"].as_array().unwrap().len(), 1);
    let entries = saved["scoreboard"]["rows"][0]["entries"].as_array_mut().unwrap();
    assert_eq!(entries.len(), 3);
    for (entry, (name, median)) in
        entries.iter_mut().zip([("tallyrc", 2), ("Arc", 8), ("Arc+mi", 1)])
    {
        assert_eq!(entry["name"], name);
        assert_eq!(entry["samples"].as_array().unwrap().len(), 3);
        entry["median"] = median.into();
        entry["samples"] = [median; 3].into();
    }

    let (json, svg) = (scratch("saved.json"), scratch("chart.svg"));
    fs::write(&json, saved.to_string()).unwrap();
    let shown = perf(&["show", &json, "--markdown", "--svg", &svg]);
    assert!(shown.status.success(), "{shown:?}");
    let text = String::from_utf8(shown.stdout).unwrap();
    assert!(text.contains("| Arc | 4.00x | 3.5 | 6 | met |"), "{text}");
    assert!(text.contains("| Arc+mi | 0.50x | 2 | 3 | **MISSED** |"), "{text}");
    assert!(fs::read_to_string(svg).unwrap().contains("4.00"));
    assert_eq!(perf(&["show", &json, "--check"]).status.code(), Some(1));
}

#[test]
fn a_peer_that_overflows_its_stack_is_reported_and_the_run_goes_on() {
    let run = perf(&["scoreboard", "cycles/small-stack", "cycles/header", "--quick", "--json"]);
    assert!(run.status.success(), "{run:?}");
    let file = scratch("failures.json");
    fs::write(&file, &run.stdout).unwrap();
    let text = String::from_utf8(perf(&["show", &file, "--markdown"]).stdout).unwrap();
    assert!(text.contains("| dumpster | overflowed: it ran out of stack |"), "{text}");
    assert!(text.contains("| bytes before a Gc payload | 16.0 B | 24.0 B |"), "{text}");
}

#[test]
fn bad_input_is_named_in_the_error() {
    let (missing, garbled) = (scratch("missing.json"), scratch("garbled.json"));
    fs::write(&garbled, "{}").unwrap();
    let cases = [
        (&["scoreboard", "no-such-row"][..], "no-such-row"),
        (&["scoreboard", "--samples", "0"], "--samples"),
        (&["show", &missing], &missing),
        (&["show", &garbled], &garbled),
    ];
    for (arguments, culprit) in cases {
        let output = perf(arguments);
        assert!(!output.status.success());
        assert!(String::from_utf8_lossy(&output.stderr).contains(culprit), "{output:?}");
    }
}

#[test]
fn the_c_rows_are_skipped_without_a_compiler() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tallyrc-perf"));
    command.args(["scoreboard", "c/new-release"]).env("CC", scratch("no-such-compiler"));
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stdout).contains("no C compiler"), "{output:?}");
}

#[test]
fn only_the_row_against_shared_ptr_is_skipped_without_a_cplusplus_compiler() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tallyrc-perf"));
    command.args(["scoreboard", "c/retain-release"]);
    let output =
        command.env("CC", "true").env("CXX", scratch("no-such-compiler")).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let note = "c/retain-release was skipped: there is no C++ compiler";
    assert!(String::from_utf8_lossy(&output.stdout).contains(note), "{output:?}");
}

#[test]
fn an_alias_selects_its_row() {
    let run = perf(&["scoreboard", "real/larson$", "--quick", "--samples", "1", "--json"]);
    assert!(run.status.success(), "{run:?}");
    let saved: Value = serde_json::from_slice(&run.stdout).unwrap();
    let [row] = &saved["scoreboard"]["rows"].as_array().unwrap()[..] else { panic!("{saved}") };
    assert_eq!([&row["name"], &row["group"]], ["allocator/larson", "allocator"]);
}

#[test]
fn rows_saved_as_real_workloads_are_shown_in_their_own_sections() {
    let row = |name| {
        let entry = |name, time| json!({ "name": name, "median": time, "samples": [time], "peak_bytes": 0 });
        json!({
            "group": "real", "name": name, "title": name, "unit": "nanoseconds",
            "targets": [{ "ratio": { "peers": ["Arc"], "must": 0.9, "goal": null } }],
            "entries": [entry("tallyrc", 1.0), entry("Arc", 2.0)],
        })
    };
    let saved = json!({ "scoreboard": {
        "machine": { "processor": "any", "cores": 2, "platform": "any" },
        "samples": 1, "notes": [],
        "rows": (["real/evaluator", "real/derivative", "real/larson"].map(row)),
    }});
    let file = scratch("regrouped.json");
    fs::write(&file, saved.to_string()).unwrap();
    let shown = perf(&["show", &file, "--check"]);
    assert!(shown.status.success(), "{shown:?}");
    let text = String::from_utf8(shown.stdout).unwrap();
    let order = [
        "Real workloads, plain swap",
        "real/derivative",
        "Real workloads, in activations",
        "real/evaluator",
        "Allocator microbenchmarks",
        "real/larson",
    ];
    assert!(order.map(|part| text.find(part).expect(part)).is_sorted(), "{text}");
}

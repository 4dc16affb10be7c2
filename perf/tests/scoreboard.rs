//! The scoreboard's command line, from worker processes to the chart. No figure is judged.

use std::fs;
use std::process::{Command, Output};

use serde_json::Value;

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

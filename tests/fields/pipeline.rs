//! The `pipeline` example, against a sequential count.

#[path = "../../examples/pipeline/decode.rs"]
mod decode;
#[path = "../../examples/pipeline/network.rs"]
mod network;
#[path = "../../examples/pipeline/words.rs"]
mod words;

use std::path::{Path, PathBuf};

use network::Job;
use words::{Chunker, Counts, LONGEST};

const SAMPLE: &str =
    "The cat, the CAT;\nthe naïve NAÏVE 猫猫 cat42\nΟΔΟΣ οδος İstanbul Ⱥⱥ 𐐀𐐨 🙂x\n\nlast";

fn file(name: &str, contents: &[u8]) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("pipeline-{name}.txt"));
    std::fs::write(&path, contents).unwrap();
    path
}

fn sequential(text: &str) -> Counts {
    let mut counts = Counts::new();
    for word in text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()) {
        *counts.entry(word.to_lowercase()).or_default() += 1;
    }
    counts
}

#[test]
fn counts_match_for_any_threads_chunks_line_endings_and_marks() {
    let marked = format!("\u{feff}{SAMPLE}");
    let forms = [
        SAMPLE.into(),
        SAMPLE.replace('\n', "\r\n").into_bytes(),
        SAMPLE.replace('\n', "\r").into_bytes(),
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    // Each file twice: the last word of one must not join the first of the next.
    let twice = format!("{SAMPLE} {SAMPLE}");
    let characters = twice.chars().filter(|c| c.is_alphanumeric()).count() as u64;
    for (form, contents) in forms.iter().enumerate() {
        let path = file("forms", contents);
        for (threads, chunk) in [(1, 1), (2, 2), (3, 3), (8, 7), (2, contents.len()), (1, 4096)] {
            let report = network::run(Job {
                files: vec![path.clone(); 2],
                threads,
                chunk,
                ..Job::default()
            })
            .unwrap();
            assert_eq!(report.words, sequential(&twice), "form {form}, chunk {chunk}");
            assert_eq!((report.characters, report.bytes), (characters, 2 * contents.len() as u64));
            assert!(
                report.live_fields == 0 && report.copies_made == 0 && report.copies_avoided > 0
            );
        }
    }
}

#[test]
fn long_words_count_the_same_wherever_they_are_cut() {
    let (edge, long) = ("é".repeat(LONGEST), "Aé".repeat(LONGEST));
    let text = format!("{edge} {edge}é {long},{} {long}b x {long}", long.to_uppercase());
    let path = file("long", text.as_bytes());
    let run = |chunk| {
        network::run(Job { files: vec![path.clone()], chunk, threads: 2, ..Job::default() })
            .unwrap()
    };
    let whole = run(1 << 20);
    let sorted = |counts: &Counts| {
        counts.values().copied().collect::<std::collections::BinaryHeap<_>>().into_sorted_vec()
    };
    assert_eq!((sorted(&whole.words), whole.words[&edge]), (sorted(&sequential(&text)), 1));
    for chunk in [1, 100, 513, 1000] {
        let cut = run(chunk);
        assert_eq!((&cut.words, cut.characters), (&whole.words, whole.characters), "{chunk}");
    }
}

#[test]
fn text_without_whitespace_is_not_hoarded() {
    for block in ["a,b;".repeat(250), "a".repeat(1000)] {
        let mut chunker = Chunker::default();
        let mut feed = |times| (0..times).for_each(|_| _ = chunker.feed(&block));
        feed(3);
        assert_eq!(crate::allocator::watch(None, || feed(200)).1, 0);
    }
}

#[test]
fn an_unreadable_file_is_named_with_the_cause() {
    let cases = [
        (PathBuf::from("no-such-file.txt"), "os error 2"),
        (file("latin", b"one\ncaf\xe9 au lait"), "line 2: not valid UTF-8"),
        (file("cut", b"caf\xc3"), "line 1: not valid UTF-8"),
        (file("odd", b"\xff\xfea\0b"), "not valid UTF-16LE"),
        (file("unmarked", b"a\0b\0"), "UTF-16 with no byte-order mark"),
    ];
    for (path, cause) in cases {
        let message = network::run(Job { files: vec![path.clone()], ..Job::default() })
            .unwrap_err()
            .to_string();
        assert!(
            message.starts_with(path.to_str().unwrap()) && message.contains(cause),
            "{message}"
        );
    }
    let job = Job {
        files: vec![file("latin", b"caf\xe9")],
        encoding: encoding_rs::WINDOWS_1252,
        ..Job::default()
    };
    assert_eq!(network::run(job).unwrap().words, sequential("café"));
}

//! What the `pipeline` example takes for a word, whatever the encoding of its accents.

#[path = "../examples/pipeline/decode.rs"]
mod decode;
#[path = "../examples/pipeline/words.rs"]
mod words;

use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;
use words::{Chunker, Counts, LONGEST};

/// The words and their characters, with the text fed `step` code points at a time.
fn count(text: &str, step: usize) -> (Counts, u64) {
    let (mut chunker, mut counts, mut characters) = (Chunker::default(), Counts::new(), 0);
    let codes: Vec<char> = text.chars().chain(['\n']).collect();
    for block in codes.chunks(step) {
        let (long, chunk) = chunker.feed(&String::from_iter(block));
        characters += words::split(chunk).map(words::characters).sum::<u64>();
        characters += long.as_ref().map_or(0, |long| long.characters);
        let short = words::count(&chunk.to_ascii_lowercase());
        for (word, count) in short.into_iter().chain(long.map(|long| (long.digest(), 1))) {
            *counts.entry(word).or_default() += count;
        }
    }
    (counts, characters)
}

/// The same, after checking that neither the normal form nor the cuts change it.
fn count_every_way(text: &str) -> (Counts, u64) {
    let whole = count(text, usize::MAX);
    for form in [text.to_owned(), text.nfc().collect(), text.nfd().collect()] {
        for step in [1, 2, 3, 100, usize::MAX] {
            assert_eq!(count(&form, step), whole, "{form:?} in steps of {step}");
        }
    }
    whole
}

#[test]
fn accents_stay_in_their_words() {
    let text = "café cafe\u{301} CAFE\u{301} cafe, re\u{301}sume\u{301}s Vie\u{302}\u{323}t việt \
                हिन्दी น้ำ 한국 \u{301}x -\u{345} İ";
    let expected = [
        ("café", 3),
        ("cafe", 1),
        ("résumés", 1),
        ("việt", 2),
        ("हिन्दी", 1),
        ("น้ำ", 1),
        ("한국", 1),
        ("x", 1),
        ("i\u{307}", 1),
    ];
    let expected = expected.map(|(word, count)| (word.to_owned(), count));
    assert_eq!(count_every_way(text).0, Counts::from(expected));
    assert_eq!(count_every_way("cafe\u{301} 한국").1, 6);
}

#[test]
fn random_text_splits_between_grapheme_clusters() {
    let pieces = "a|E|é|\u{301}|\u{323}|\u{345}|\u{200d}|क|ि|क्|한|\u{1100}|\u{1161}|7| |,|≠|🙂|\n";
    let pieces: Vec<&str> = pieces.split('|').collect();
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let text: String = (0..40).map(|_| *rng.choice(&pieces).unwrap()).collect();
        // After a line break, an accent is a cluster of its own.
        let is_letter =
            |it: &str| it.starts_with(char::is_alphanumeric) && !it.starts_with(['\u{345}', 'ि']);
        let clusters: Vec<&str> = text.graphemes(true).collect();
        let mut expected = Counts::new();
        for word in clusters.split(|it| !is_letter(it)).filter(|word| !word.is_empty()) {
            *expected.entry(word.concat().to_lowercase().nfc().collect()).or_default() += 1;
        }
        let characters = clusters.iter().filter(|it| is_letter(it)).count() as u64;
        assert_eq!(count_every_way(&text), (expected, characters), "{text:?}");
    }
}

#[test]
fn the_limit_on_length_is_in_characters() {
    let edge = "ệ".repeat(LONGEST);
    let (counts, characters) = count_every_way(&format!("{edge} {edge}한 {edge}한 {edge}하"));
    assert_eq!((counts[&edge], counts.len(), characters), (1, 3, 4 * LONGEST as u64 + 3));
    assert!(counts.iter().any(|(word, &count)| count == 2 && word.contains("257 characters")));
}

#[test]
fn endless_accents_are_not_hoarded() {
    let accents = "\u{301}".repeat(40_000);
    let text = format!("x{accents} {accents}y");
    let (counts, characters) = count(&text, 1000);
    assert_eq!((counts.len(), counts["y"], characters), (2, 1, 2));
    assert!(counts.keys().all(|word| word.len() < 300));
    assert_eq!(count(&text, usize::MAX).0, counts);
}

#[test]
fn colour_codes_are_dropped_and_the_last_word_is_ended() {
    let contents = "\x1b[1;31mred\x1b[0m g\x1b[Kreen \x1b[\nstray \x1bé [31m";
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("word-count-colours.txt");
    std::fs::write(&path, contents).unwrap();
    for block in [1, 2, 3, contents.len(), 1000] {
        let mut file = decode::TextFile::open(&path, encoding_rs::UTF_8, block).unwrap();
        let mut text = String::new();
        while let Some(more) = file.next_block().unwrap() {
            text += more;
        }
        assert_eq!(text, "red green \nstray é [31m\n", "blocks of {block}");
    }
}

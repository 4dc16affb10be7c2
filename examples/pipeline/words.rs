//! Words: cutting text between them, and counting them.
//!
//! A character here is what a reader takes for one, a grapheme cluster: a letter with its accents,
//! however those are encoded. A word is a run of such characters that are letters or digits.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};

use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;

pub type Counts = HashMap<String, u64>;

/// A word of more characters than this is counted by its digest, so that memory stays flat.
pub const LONGEST: usize = 256;

/// A character can have any number of accents. One of more bytes than this is kept in pieces.
const WIDEST: usize = 128;

/// Whether the code point is part of the character before it, as a combining accent is.
fn is_attached(code: char) -> bool {
    !code.is_ascii() && {
        let mut pair = [b'a'; 5];
        let length = 1 + code.encode_utf8(&mut pair[1..]).len();
        std::str::from_utf8(&pair[..length]).is_ok_and(is_one_character)
    }
}

fn is_one_character(text: &str) -> bool {
    text.graphemes(true).nth(1).is_none()
}

fn starts_word(code: char) -> bool {
    code.is_alphanumeric() && !is_attached(code)
}

fn continues_word(code: char) -> bool {
    code.is_alphanumeric() || is_attached(code)
}

/// Drops the accents of a space or a sign from the start of a run that [`continues_word`].
fn word_in(run: &str) -> &str {
    run.trim_start_matches(|code| !starts_word(code))
}

pub fn split(text: &str) -> impl Iterator<Item = &str> {
    text.split(|code| !continues_word(code)).map(word_in).filter(|word| !word.is_empty())
}

pub fn characters(word: &str) -> u64 {
    (if word.is_ascii() { word.len() } else { word.graphemes(true).count() }) as u64
}

fn is_long(word: &str) -> bool {
    word.len() > LONGEST && (word.len() > LONGEST * WIDEST || characters(word) > LONGEST as u64)
}

/// A word too long to keep: its start, its length and a hash.
#[derive(Default)]
pub struct LongWord {
    start: String,
    hash: DefaultHasher,
    /// The last character, which is not hashed until it is known to have all its accents.
    last: String,
    pub characters: u64,
}

impl LongWord {
    fn of(text: &str) -> Self {
        let mut word = Self::default();
        word.extend(text);
        word
    }

    fn extend(&mut self, text: &str) {
        for code in text.chars() {
            let before = self.last.len();
            self.last.push(code);
            let is_new = before == 0 || code.is_ascii() || !is_one_character(&self.last);
            if is_new || before > WIDEST {
                self.last.pop();
                self.hash_last();
                self.last.push(code);
            }
            self.characters += u64::from(is_new);
        }
    }

    fn hash_last(&mut self) {
        // Which lower-case sigma is right depends on the neighbours, so use just one.
        let lower = self.last.chars().flat_map(char::to_lowercase);
        for code in lower.map(|code| if code == 'ς' { 'σ' } else { code }).nfc() {
            self.hash.write_u32(code.into());
            if self.characters <= 32 && self.start.len() < WIDEST {
                self.start.push(code);
            }
        }
        self.last.clear();
    }

    pub fn digest(mut self) -> String {
        self.hash_last();
        format!(
            "{}... ({} characters, hash {:016x})",
            self.start,
            self.characters,
            self.hash.finish()
        )
    }
}

/// Cuts a stream of text into chunks that split no word.
#[derive(Default)]
pub struct Chunker {
    /// The chunk last returned, then the word in progress unless that is `long`.
    text: String,
    returned: usize,
    long: Option<LongWord>,
}

impl Chunker {
    /// Adds `more`. Returns a long word that it ends, if any, and a chunk that may be empty.
    pub fn feed(&mut self, mut more: &str) -> (Option<LongWord>, &str) {
        self.text.drain(..self.returned);
        if is_long(&self.text) {
            self.long = Some(LongWord::of(&self.text));
            self.text.clear();
        }
        if let Some(long) = &mut self.long {
            let end = more.find(|code| !continues_word(code)).unwrap_or(more.len());
            long.extend(&more[..end]);
            more = &more[end..];
        }
        self.text.push_str(more);
        let run = self.text.trim_end_matches(continues_word).len();
        self.returned = self.text.len() - word_in(&self.text[run..]).len();
        (self.long.take_if(|_| !more.is_empty()), &self.text[..self.returned])
    }
}

/// Counts the words, in lower case and composed (NFC), of a chunk whose ASCII letters are already in lower case.
pub fn count(text: &str) -> Counts {
    let mut spellings = HashMap::<&str, u64>::new();
    for word in split(text) {
        *spellings.entry(word).or_default() += 1;
    }
    let mut counts = Counts::with_capacity(spellings.len());
    for (word, count) in spellings {
        let key = if is_long(word) {
            LongWord::of(word).digest()
        } else if word.is_ascii() {
            word.to_owned()
        } else {
            // Other letters can change length with their case, so could not be changed in place.
            word.to_lowercase().nfc().collect()
        };
        *counts.entry(key).or_default() += count;
    }
    counts
}

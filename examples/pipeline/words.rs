//! Words: cutting text between them, and counting them.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};

pub type Counts = HashMap<String, u64>;

/// A word of more characters than this is counted by its digest, so that memory stays flat.
pub const LONGEST: usize = 256;

fn is_separator(character: char) -> bool {
    !character.is_alphanumeric()
}

/// A word too long to keep: its start, its length and a hash.
#[derive(Default)]
pub struct LongWord {
    start: String,
    hash: DefaultHasher,
    pub characters: u64,
}

impl LongWord {
    fn of(text: &str) -> Self {
        let mut word = Self::default();
        word.extend(text);
        word
    }

    fn extend(&mut self, text: &str) {
        for character in text.chars() {
            // Which lower-case sigma is right depends on the neighbours, so use just one.
            for lower in
                character.to_lowercase().map(|lower| if lower == 'ς' { 'σ' } else { lower })
            {
                self.hash.write_u32(lower.into());
                if self.characters < 32 {
                    self.start.push(lower);
                }
            }
            self.characters += 1;
        }
    }

    pub fn digest(&self) -> String {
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
        if self.text.chars().count() > LONGEST {
            self.long = Some(LongWord::of(&self.text));
            self.text.clear();
        }
        if let Some(long) = &mut self.long {
            let end = more.find(is_separator).unwrap_or(more.len());
            long.extend(&more[..end]);
            more = &more[end..];
        }
        self.text.push_str(more);
        self.returned = self.text.trim_end_matches(char::is_alphanumeric).len();
        (self.long.take_if(|_| !more.is_empty()), &self.text[..self.returned])
    }
}

/// Counts the words of a chunk whose ASCII letters are already in lower case.
pub fn count(text: &str) -> Counts {
    let mut spellings = HashMap::<&str, u64>::new();
    for word in text.split(is_separator).filter(|word| !word.is_empty()) {
        *spellings.entry(word).or_default() += 1;
    }
    let mut counts = Counts::with_capacity(spellings.len());
    for (word, count) in spellings {
        let key = if word.len() > LONGEST && word.chars().count() > LONGEST {
            LongWord::of(word).digest()
        } else if word.is_ascii() {
            word.to_owned()
        } else {
            // Other letters can change length with their case, so could not be changed in place.
            word.to_lowercase()
        };
        *counts.entry(key).or_default() += count;
    }
    counts
}

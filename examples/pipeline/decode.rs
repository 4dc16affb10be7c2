//! Reading a file as text, a block at a time.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Decoder, DecoderResult, Encoding};

/// Where the text stands in a terminal's control sequence, such as the colour code `ESC [ 3 1 m`.
#[derive(Clone, Copy)]
enum Sequence {
    Outside,
    AfterEscape,
    Inside,
}

impl Sequence {
    /// Moves past `code`, and returns whether it is text. Anything out of place ends a sequence.
    fn is_text(&mut self, code: char) -> bool {
        let is_text;
        (*self, is_text) = match (*self, code) {
            (_, '\x1b') => (Self::AfterEscape, false),
            (Self::AfterEscape, '[') | (Self::Inside, '0'..='?') => (Self::Inside, false),
            (Self::Inside, '@'..='~') => (Self::Outside, false),
            _ => (Self::Outside, true),
        };
        is_text
    }
}

/// Decodes a file by its byte-order mark, or else by the given encoding, and drops colour codes.
pub struct TextFile {
    file: File,
    decoder: Decoder,
    block_size: usize,
    block: Vec<u8>,
    text: String,
    line: usize,
    sequence: Sequence,
    finished: bool,
    /// The bytes read so far.
    pub bytes: u64,
}

impl TextFile {
    pub fn open(path: &Path, encoding: &'static Encoding, block_size: usize) -> io::Result<Self> {
        Ok(Self {
            file: File::open(path)?,
            decoder: encoding.new_decoder(),
            block_size,
            block: Vec::new(),
            text: String::new(),
            line: 1,
            sequence: Sequence::Outside,
            finished: false,
            bytes: 0,
        })
    }

    /// The text of the next block, or `None` at the end. The last ends in a line break, and so ends a word.
    pub fn next_block(&mut self) -> io::Result<Option<&str>> {
        if self.finished {
            return Ok(None);
        }
        self.block.clear();
        let length = (&mut self.file).take(self.block_size as u64).read_to_end(&mut self.block)?;
        self.bytes += length as u64;
        self.finished = length < self.block_size;

        let room = self.decoder.max_utf8_buffer_length_without_replacement(length);
        self.text.clear();
        self.text.try_reserve(room.ok_or(io::ErrorKind::OutOfMemory)?)?;
        let (result, _) = self.decoder.decode_to_string_without_replacement(
            &self.block,
            &mut self.text,
            self.finished,
        );

        // Unmarked UTF-16 and UTF-32 can pass for UTF-8, and would be counted letter by letter.
        let nul = self.text.find('\0');
        let sound = &self.text.as_bytes()[..nul.unwrap_or(self.text.len())];
        self.line += sound.iter().filter(|&&byte| byte == b'\n').count();
        let cause = match (nul, result) {
            (None, DecoderResult::InputEmpty) => return Ok(Some(self.cleaned())),
            (Some(_), _) => {
                "a NUL character: the file is binary, UTF-32 (convert it to UTF-8), or \
                             UTF-16 with no byte-order mark (pass --encoding utf-16le or utf-16be)"
                    .to_owned()
            }
            (None, _) => format!(
                "not valid {}; if the file is in another encoding, name it, as in --encoding windows-1252",
                self.decoder.encoding().name()
            ),
        };
        Err(io::Error::new(io::ErrorKind::InvalidData, format!("line {}: {cause}", self.line)))
    }

    fn cleaned(&mut self) -> &str {
        if !matches!(self.sequence, Sequence::Outside) || self.text.contains('\x1b') {
            self.text.retain(|code| self.sequence.is_text(code));
        }
        if self.finished {
            self.text.push('\n');
        }
        &self.text
    }
}

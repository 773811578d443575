//! What a guest prints.

use drp_core::limits::MAX_LOG_BYTES;

/// How much of the end of the output a failure's detail shows.
const LAST_WORDS: usize = 4 << 10;

/// The start of a guest's output for the log, and its end for a failure's detail.
#[derive(Clone, Default)]
pub struct Log {
    start: Vec<u8>,
    end: Vec<u8>,
}

impl Log {
    pub fn write(&mut self, bytes: &[u8]) {
        let (kept, rest) = bytes.split_at(bytes.len().min(MAX_LOG_BYTES - self.start.len()));
        self.start.extend_from_slice(kept);
        self.end.extend_from_slice(last(rest));
        if self.end.len() > 2 * LAST_WORDS {
            self.end.drain(..self.end.len() - LAST_WORDS);
        }
    }

    pub fn last_words(&self) -> String {
        String::from_utf8_lossy(last(&[last(&self.start), &self.end].concat())).into_owned()
    }

    pub fn text(&self) -> String {
        let mut text = String::from_utf8_lossy(&self.start).into_owned();
        text.truncate(text.floor_char_boundary(MAX_LOG_BYTES));
        text
    }
}

fn last(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.len().saturating_sub(LAST_WORDS)..]
}

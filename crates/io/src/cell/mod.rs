//! The text of one cell or flag: numbers, times, durations and names.

pub(crate) mod duration;
pub(crate) mod name;
pub(crate) mod number;
pub(crate) mod time;
mod unit;

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

/// Trims the text and turns full-width digits, fixed spaces and the like into plain ones.
pub(crate) fn plain(text: &str) -> Cow<'_, str> {
    let text = text.trim();
    if text.is_ascii() {
        return Cow::Borrowed(text);
    }
    // Compatibility folding would turn 10³ into 103.
    let kept =
        |c: char| if c.is_numeric() && !matches!(c, '0'..='9' | '０'..='９') { '?' } else { c };
    text.chars().map(kept).nfkc().map(|c| if c == '\u{2212}' { '-' } else { c }).collect()
}

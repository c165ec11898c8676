//! Names, and keeping them harmless in terminals and spreadsheets.
//!
//! A name that a spreadsheet would run, or that holds a control character, is *guarded* when it is
//! written to CSV: it gets a leading apostrophe, and its backslashes and control characters are
//! escaped. Reading takes the guard off only where writing would have put it on.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

/// Whether a terminal would act on the character, or reorder the text around it.
fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Writes control characters, line breaks among them, as visible escapes.
///
/// ```
/// assert_eq!(stochpack_io::terminal_safe("web\x1b[2J"), r"web\u{1b}[2J");
/// ```
pub fn terminal_safe(text: &str) -> Cow<'_, str> {
    if !text.contains(is_control) {
        return Cow::Borrowed(text);
    }
    let mut safe = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if is_control(c) { safe.extend(c.escape_unicode()) } else { safe.push(c) }
    }
    Cow::Owned(safe)
}

/// The one spelling of names that look the same: trimmed, with composed accents and plain spaces.
pub(crate) fn tidy(name: &str) -> Cow<'_, str> {
    if name.is_ascii() {
        return Cow::Borrowed(name.trim());
    }
    let name = name.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    name.nfc().map(|c| if c == '\u{a0}' { ' ' } else { c }).collect()
}

fn needs_guard(name: &str) -> bool {
    name.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        || name.starts_with('\'') && name.contains('\\')
        || name.contains(is_control)
}

pub(crate) fn guard(name: &str) -> Cow<'_, str> {
    if !needs_guard(name) {
        return Cow::Borrowed(name);
    }
    Cow::Owned(format!("'{}", terminal_safe(&name.replace('\\', r"\\"))))
}

pub(crate) fn unguard(cell: &str) -> Cow<'_, str> {
    match cell.strip_prefix('\'').and_then(unescape) {
        Some(name) if guard(&name) == cell => Cow::Owned(name),
        _ => Cow::Borrowed(cell),
    }
}

fn unescape(mut text: &str) -> Option<String> {
    let mut name = String::with_capacity(text.len());
    while let Some((before, after)) = text.split_once('\\') {
        name.push_str(before);
        if let Some(rest) = after.strip_prefix('\\') {
            name.push('\\');
            text = rest;
        } else {
            let (code, rest) = after.strip_prefix("u{")?.split_once('}')?;
            name.push(char::from_u32(u32::from_str_radix(code, 16).ok()?)?);
            text = rest;
        }
    }
    Some(name + text)
}

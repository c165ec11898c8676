//! JSON text: telling it from a table, mending it, and taking it apart one level at a time.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::limits;
use crate::table::row::{Cell, Row};

/// Whether a line is a comment, or the fence around JSON that was copied from a page.
fn is_wrapping(line: &str) -> bool {
    line.starts_with("//") || line.starts_with("```")
}

/// Whether text starts as JSON does, and not as a title such as `[prod] usage`.
pub(crate) fn starts(mut text: &str) -> bool {
    while is_wrapping(text) {
        text = text.split_once('\n').map_or("", |(_, rest)| rest.trim_start());
    }
    let next = text.get(1..).unwrap_or_default().trim_start();
    text.starts_with('{') && (next.is_empty() || next.starts_with(['"', '}', '\'', '/']))
        || text.starts_with('[') && (next.is_empty() || next.starts_with(['{', '[', ']', '"']))
}

/// The text without comments and fences, and with `null` for the `NaN` that Python writes.
/// Lines keep their numbers. Fails if the nesting is over the limit.
pub(super) fn standard(text: String) -> Result<String, String> {
    let (mut depth, mut in_string, mut escaped) = (0_usize, false, false);
    let (mut mended, mut copied) = (String::new(), 0);
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            _ if at < copied => {}
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            b'N' if text[at..].starts_with("NaN") => {
                mended.extend([&text[copied..at], "null"]);
                copied = at + 3;
            }
            b'/' | b'`' if is_wrapping(&text[at..]) => {
                mended.push_str(&text[copied..at]);
                copied = text[at..].find('\n').map_or(text.len(), |length| at + length);
            }
            _ => {}
        }
        if depth > limits::NESTING {
            let limit = limits::NESTING;
            return Err(format!("it is nested over the limit of {limit} levels; flatten it"));
        }
    }
    Ok(if copied == 0 { text } else { mended + &text[copied..] })
}

pub(super) fn put(row: &mut Row, column: usize, value: &RawValue) -> serde_json::Result<()> {
    let text = value.get();
    match text.as_bytes()[0] {
        b'"' => row.set(column, Cell::Text(serde_json::from_str::<Key>(text)?.0.trim())),
        b'n' => row.set(column, Cell::EMPTY),
        // A list of names, as in `"allow": ["a", "b"]`.
        b'[' => match serde_json::from_str::<Vec<String>>(text) {
            Ok(names) => row.set(column, Cell::Text(&names.join("|"))),
            Err(_) => row.set(column, Cell::Text(text)),
        },
        // A whole number stays text, because it may be an id too long for a float.
        _ => match text.parse().ok().filter(|_| text.contains(['.', 'e', 'E'])) {
            Some(number) => row.set(column, Cell::Number(number)),
            None => row.set(column, Cell::Text(text)),
        },
    }
    Ok(())
}

pub(super) fn span(text: &str, part: &RawValue) -> Range<usize> {
    let start = part.get().as_ptr().addr() - text.as_ptr().addr();
    start..start + part.get().len()
}

pub(super) fn elements(array: &RawValue) -> serde_json::Result<Vec<&RawValue>> {
    serde_json::from_str(array.get())
}

/// How many of a list's elements are looked at to tell its shape.
pub(super) const FIRST: usize = 16;

/// The first elements of an array, without a look at the others; none if it is no array.
pub(super) fn first_elements(array: &RawValue) -> Vec<&RawValue> {
    let (mut found, mut rest) = (Vec::new(), array.get().strip_prefix('['));
    while let Some(text) = rest.filter(|_| found.len() < FIRST) {
        let mut values = serde_json::Deserializer::from_str(text).into_iter::<&RawValue>();
        let Some(Ok(element)) = values.next() else { break };
        found.push(element);
        rest = text[values.byte_offset()..].trim_start().strip_prefix(',');
    }
    found
}

pub(super) fn is_container(value: &RawValue) -> bool {
    value.get().starts_with(['[', '{'])
}

/// A string's text, a number's digits, or nothing for `null`.
pub(super) fn text(value: &RawValue) -> Cow<'_, str> {
    match value.get() {
        "null" => Cow::Borrowed(""),
        text if text.starts_with('"') => {
            serde_json::from_str::<Key>(text).map_or(Cow::Borrowed(text), |key| key.0)
        }
        text => Cow::Borrowed(text),
    }
}

pub(super) fn members(object: &RawValue) -> serde_json::Result<Vec<Member<'_>>> {
    serde_json::from_str::<Members>(object.get()).map(|members| members.0)
}

pub(super) type Member<'a> = (Cow<'a, str>, &'a RawValue);

/// An object's members in their order, with any repeats.
pub(super) struct Members<'a>(pub(super) Vec<Member<'a>>);

#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> std::result::Result<Self, A::Error> {
        while let Some((Key(key), value)) = map.next_entry()? {
            self.0.push((key, value));
        }
        Ok(self)
    }
}

//! Dates and times as people and programs write them. Times are counted in microseconds.

use jiff::Timestamp;
use jiff::civil::Date;
use stochpack_core::Timeline;

use super::duration::duration_text;
use super::plain;
use crate::DateOrder;

pub(crate) const SECOND: i64 = 1_000_000;
pub(crate) const DAY: i64 = 86_400 * SECOND;
/// Every time lies within this distance of 1970, about 3,000 years, so sums cannot overflow.
pub(crate) const FARTHEST: i64 = 100_000_000_000 * SECOND;

/// The years 2000 to 2049, as a spreadsheet counts days.
pub(crate) const SPREADSHEET_DAYS: std::ops::Range<f64> = 36_526.0..54_789.0;

/// A time as far as its own cell tells it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stamp {
    /// Since 1970 UTC.
    Instant(i64),
    /// Since 1970 on a wall clock of unknown zone.
    Local(i64),
    /// A date such as `01/02/2025`, whose order only the rest of the column can tell.
    Unordered(Unordered),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Unordered {
    pub(crate) year: i16,
    pub(crate) first: i8,
    pub(crate) second: i8,
    /// Since midnight, less the offset from UTC if there is one.
    pub(crate) milliseconds: i32,
    pub(crate) has_offset: bool,
}

impl Unordered {
    pub(crate) fn ordered(self, order: DateOrder) -> Option<Stamp> {
        let (month, day) = match order {
            DateOrder::DayFirst => (self.second, self.first),
            DateOrder::MonthFirst => (self.first, self.second),
        };
        let at = midnight(self.year.into(), month.into(), day.into())?
            + i64::from(self.milliseconds) * 1000;
        Some(if self.has_offset { Stamp::Instant(at) } else { Stamp::Local(at) })
    }
}

pub(crate) fn midnight(year: i64, month: i64, day: i64) -> Option<i64> {
    let year = i16::try_from(year).ok().filter(|year| (1..5000).contains(year))?;
    let date = Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()?;
    Some(date.duration_since(Date::constant(1970, 1, 1)).as_secs() * SECOND)
}

struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn take(&mut self, wanted: impl Fn(&u8) -> bool) -> &'a str {
        let (taken, rest) = self.0.split_at(self.0.bytes().take_while(wanted).count());
        self.0 = rest;
        taken
    }

    fn eat(&mut self, marks: &[char]) -> bool {
        self.0.strip_prefix(marks).map(|rest| self.0 = rest).is_some()
    }

    /// A run of up to eight digits, and its length.
    fn number(&mut self) -> Option<(i64, usize)> {
        let digits = self.take(u8::is_ascii_digit);
        (1..=8).contains(&digits.len()).then(|| {
            (digits.bytes().fold(0, |sum, byte| sum * 10 + i64::from(byte - b'0')), digits.len())
        })
    }

    fn spaces(&mut self) {
        self.take(|byte| matches!(byte, b' ' | b','));
    }

    /// Takes the next word if it begins one of the names, and gives that name's position.
    fn one_of(&mut self, names: &[&str]) -> Option<usize> {
        let mut ahead = Scanner(self.0);
        let word = ahead.take(u8::is_ascii_alphabetic);
        let begins =
            |name: &&str| name.get(..word.len()).is_some_and(|n| n.eq_ignore_ascii_case(word));
        let found = (word.len() >= 3).then(|| names.iter().position(begins))??;
        ahead.eat(&['.']);
        *self = ahead;
        Some(found)
    }

    fn month_name(&mut self) -> Option<i64> {
        const MONTHS: [&str; 12] = [
            "january",
            "february",
            "march",
            "april",
            "may",
            "june",
            "july",
            "august",
            "september",
            "october",
            "november",
            "december",
        ];
        self.one_of(&MONTHS).map(|index| index as i64 + 1)
    }

    fn year(&mut self) -> Option<i64> {
        match self.number()? {
            (year, 4) => Some(year),
            (year, 2) => Some(year + if year < 70 { 2000 } else { 1900 }),
            _ => None,
        }
    }

    fn date_mark(&mut self) {
        self.eat(&['-', '/', '.', '年', '月', '년', '월']);
        self.spaces();
    }

    /// `dotted_order` is that of `01.02.2025`.
    fn date(&mut self, dotted_order: DateOrder) -> Option<Day> {
        if let Some(month) = self.month_name() {
            self.date_mark();
            let (day, _) = self.number()?;
            self.date_mark();
            return midnight(self.year()?, month, day).map(Day::Known);
        }
        let (first, length) = self.number()?;
        if length == 8 {
            return midnight(first / 10_000, first / 100 % 100, first % 100).map(Day::Known);
        }
        let dotted = self.0.starts_with('.');
        let spaced = self.0.starts_with(' ');
        // A month alone, as in `2025-01`, stands for its first day.
        if length == 4 && self.0.len() == 3 && self.eat(&['-', '/']) {
            let (month, _) = self.number().filter(|&(_, digits)| digits == 2)?;
            return midnight(first, month, 1).map(Day::Known);
        }
        self.date_mark();
        let named = self.month_name();
        let second = named.or_else(|| Some(self.number().filter(|_| !spaced)?.0))?;
        self.date_mark();
        if length == 4 {
            let (day, _) = self.number()?;
            self.eat(&['日', '일', '.']);
            return midnight(first, second, day).map(Day::Known);
        }
        let year = self.year()?;
        if named.is_some() {
            return midnight(year, second, first).map(Day::Known);
        }
        let usual = match dotted_order {
            DateOrder::DayFirst => midnight(year, second, first),
            DateOrder::MonthFirst => midnight(year, first, second),
        };
        if let (true, Some(day)) = (dotted, usual) {
            return Some(Day::Known(day));
        }
        midnight(year, first, second).or_else(|| midnight(year, second, first))?;
        Some(Day::Unordered(year as i16, first as i8, second as i8))
    }

    fn time_of_day(&mut self) -> Option<i64> {
        let (mut hour, length) = self.number()?;
        let (mut minute, mut second) = (0, 0);
        match length {
            6 => (hour, minute, second) = (hour / 10_000, hour / 100 % 100, hour % 100),
            4 => (hour, minute) = (hour / 100, hour % 100),
            _ if self.eat(&[':', '.']) => {
                minute = self.number()?.0;
                if self.eat(&[':', '.']) {
                    second = self.number()?.0;
                }
            }
            _ => {}
        }
        let mut fraction = 0;
        if self.eat(&['.', ',']) {
            let digits = self.take(u8::is_ascii_digit).bytes().chain(std::iter::repeat(b'0'));
            fraction = digits.take(6).fold(0, |sum, byte| sum * 10 + i64::from(byte - b'0'));
        }
        self.spaces();
        for (word, added) in [("am", 0), ("pm", 12), ("a.m.", 0), ("p.m.", 12)] {
            if self.0.get(..word.len()).is_some_and(|next| next.eq_ignore_ascii_case(word)) {
                self.0 = &self.0[word.len()..];
                hour = (hour <= 12).then_some(hour % 12 + added)?;
            }
        }
        let seconds = (hour * 60 + minute) * 60 + second;
        (minute < 60 && second <= 60 && seconds <= 86_400).then_some(seconds * SECOND + fraction)
    }

    /// The rest of the text, as an offset from UTC.
    fn offset(&mut self) -> Option<i64> {
        let name = self.take(u8::is_ascii_alphabetic);
        let sign = if self.0.starts_with('-') { -1 } else { 1 };
        if !self.eat(&['+', '-']) {
            let hours = match name {
                "Z" | "z" | "UTC" | "GMT" | "UT" | "WET" => 0,
                "CET" | "WEST" => 1,
                "CEST" | "EET" => 2,
                "EEST" => 3,
                "JST" | "KST" => 9,
                "EDT" => -4,
                "EST" => -5,
                "MDT" => -6,
                "MST" | "PDT" => -7,
                "PST" => -8,
                _ => return None,
            };
            return self.0.is_empty().then_some(hours * 3600 * SECOND);
        }
        let (hours, minutes) = match self.number()? {
            (both, 4) => (both / 100, both % 100),
            (hours, _) if self.eat(&[':']) => (hours, self.number()?.0),
            (hours, _) => (hours, 0),
        };
        // A zone's name may follow its offset: `+01:00[Europe/Berlin]`, `+0100 CET`.
        let ends = self.0.is_empty() || self.0.starts_with(['[', ' ']);
        (matches!(name, "" | "UTC" | "GMT") && ends && hours < 24 && minutes < 60)
            .then_some(sign * (hours * 60 + minutes) * 60 * SECOND)
    }
}

enum Day {
    Known(i64),
    Unordered(i16, i8, i8),
}

/// Reads a date with an optional time of day and offset.
pub(crate) fn read(text: &str) -> Option<Stamp> {
    read_in(text, None)
}

/// The same, with a dotted date in this order and not with its day first. One that does not fit
/// the order is [`Stamp::Unordered`].
pub(crate) fn read_in(text: &str, order: Option<DateOrder>) -> Option<Stamp> {
    let text = plain(text);
    scan(&text, order.unwrap_or(DateOrder::DayFirst)).or_else(|| with_year_last(&text))
}

/// `Mon Mar 17 08:00:00 UTC 2025`, as `date` prints it. Of zone names such as `IST`, which stand
/// for several zones, none is assumed.
fn with_year_last(text: &str) -> Option<Stamp> {
    let (start, year) = text.rsplit_once(' ').filter(|(_, year)| year.len() == 4)?;
    let (day, clock) = start.split_at(start[..start.find(':')?].rfind(' ')?);
    let at = |clock: &str| scan(&format!("{day} {year}{clock}"), DateOrder::DayFirst);
    let without_zone = clock.trim_end_matches(|c: char| c.is_ascii_uppercase());
    at(clock).or_else(|| at(without_zone.strip_suffix(' ')?))
}

/// Whether a number could count seconds, or a thousandth part of them, from 1970 to a time between
/// 2001 and 2039. If so, the counts in a second.
pub(crate) fn epoch_scale(number: f64) -> Option<f64> {
    [1.0, 1e3, 1e6, 1e9].into_iter().find(|scale| (1e9..2.2e9).contains(&(number / scale)))
}

/// The time in a line that holds nothing else, bar ornaments: `=== 2025-01-31 14:00 ===`.
pub(crate) fn alone_on_line(line: &str) -> Option<&str> {
    const LABELS: [&str; 6] = ["timestamp", "time", "date", "snapshot", "sample", "at"];
    let is_ornament = |c: char| c.is_whitespace() || "=-#*[]<>:@".contains(c);
    let mut text = line.trim_matches(is_ornament);
    for label in LABELS {
        match text.split_at_checked(label.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(label) => {
                text = rest.trim_start_matches(is_ornament);
            }
            _ => {}
        }
    }
    // In `2025-01-31 12` the number is a sample, and not an hour.
    let is_whole = text.contains(':') || !text.contains(' ');
    let is_time = match text.parse() {
        Ok(number) => epoch_scale(number).is_some(),
        Err(_) => is_whole && read(text).is_some(),
    };
    is_time.then_some(text)
}

fn scan(text: &str, dotted_order: DateOrder) -> Option<Stamp> {
    let mut scanner = Scanner(text);
    scanner.one_of(&["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]);
    scanner.spaces();
    let day = scanner.date(dotted_order)?;
    scanner.spaces();
    scanner.eat(&['T', 't', '_', '@']);
    scanner.spaces();
    let time = if scanner.0.is_empty() { 0 } else { scanner.time_of_day()? };
    scanner.spaces();
    let offset = if scanner.0.is_empty() { None } else { Some(scanner.offset()?) };
    Some(match (day, offset) {
        (Day::Known(day), Some(offset)) => Stamp::Instant(day + time - offset),
        (Day::Known(day), None) => Stamp::Local(day + time),
        (Day::Unordered(year, first, second), _) => Stamp::Unordered(Unordered {
            year,
            first,
            second,
            milliseconds: ((time - offset.unwrap_or(0)) / 1000) as i32,
            has_offset: offset.is_some(),
        }),
    })
}

/// A time in RFC 3339, in UTC.
pub(crate) fn instant_text(microseconds: i64) -> String {
    Timestamp::from_microsecond(microseconds)
        .map_or_else(|_| (microseconds / SECOND).to_string(), |time| time.to_string())
}

/// Where a slot stands: RFC 3339 in UTC, or the slot's number if the timeline has no clock.
///
/// ```
/// let timeline = stochpack_core::Timeline::timed(1_735_689_600.0, 300.0, 12);
/// assert_eq!(stochpack_io::slot_text(&timeline, 1), "2025-01-01T00:05:00Z");
/// ```
pub fn slot_text(timeline: &Timeline, slot: usize) -> String {
    let millionths = (timeline.at(slot) * 1e6).round();
    if timeline.clock { instant_text(millionths as i64) } else { (millionths / 1e6).to_string() }
}

/// The distance between two slots: a duration, or a plain number if the timeline has no clock.
///
/// ```
/// let timeline = stochpack_core::Timeline::timed(0.0, 300.0, 12);
/// assert_eq!(stochpack_io::step_text(&timeline), "5m");
/// ```
pub fn step_text(timeline: &Timeline) -> String {
    if timeline.clock { duration_text(timeline.step) } else { timeline.step.to_string() }
}

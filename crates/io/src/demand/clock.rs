//! Reads a column of times, and settles what no single cell can tell: the order of day and month,
//! what a small number counts, and which of two equal wall-clock times came first.

use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, TimeZone};

use super::clues::time::{TimeColumns, joined};
use crate::cell::time::{self, DAY, FARTHEST, SECOND, Stamp, Unordered};
use crate::error::quoted;
use crate::table::row::{Cell, Row};
use crate::table::{Table, words};
use crate::{DateOrder, Error, Options, Result, TimeUnit};

/// A time not yet settled, as one integer: its value above three bits that say its kind.
pub(super) type Raw = i64;

const INSTANT: i64 = 0;
const LOCAL: i64 = 1;
const UNORDERED: i64 = 2;
/// A number below 1e8, in billionths: a slot number or a spreadsheet date.
const SMALL: i64 = 3;
/// A slot number, in millionths.
const SLOT: i64 = 4;

/// 1 January 1970 as a spreadsheet counts days.
const SPREADSHEET_EPOCH: f64 = 25_569.0;

/// The evidence from all the times of one argument.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub(super) struct Clock {
    flagged_unit: Option<TimeUnit>,
    flagged_order: Option<DateOrder>,
    order: Option<DateOrder>,
    has_ambiguous_date: bool,

    /// The unit of the first number.
    unit: Option<TimeUnit>,
    /// Whether the first time was a slot number or a spreadsheet date.
    small: Option<bool>,
    outside_spreadsheet_years: bool,
    looks_like_days: bool,
    has_compact_date: bool,
    pub(super) has_local: bool,
}

/// What is wrong with a time, to follow its text.
type Parsed = std::result::Result<Raw, &'static str>;

impl Clock {
    pub(super) fn new(options: &Options) -> Self {
        let order = options.date_order;
        Self { order, flagged_order: order, flagged_unit: options.time_unit, ..Self::default() }
    }

    /// `unsettled` gets what to report if the order of day and month is never settled.
    pub(super) fn read(
        &mut self,
        table: &Table,
        row: &Row,
        columns: TimeColumns,
        unsettled: &mut Option<Error>,
    ) -> Result<Raw> {
        let both;
        let (column, cell) = match columns {
            TimeColumns::One(column) => (column, row.get(column)),
            TimeColumns::DateAndTime(date, time) => {
                both = joined(row, date, time);
                (date, Cell::Text(&both))
            }
            TimeColumns::RowOrder => {
                self.small = Some(true);
                self.outside_spreadsheet_years = true;
                return Ok(((table.rows_read as i64 - 1) * SECOND) << 3 | SLOT);
            }
        };
        if self.small.is_none() {
            self.looks_like_days =
                words::words(&table.columns[column]).iter().any(|word| word == "date");
        }
        let fail =
            |fault: &str| table.error(row, column, format!("{} {fault}", quoted(&cell.text())));
        let raw = self.parse(cell).map_err(|fault| match cell.is_missing() {
            true => table.error(row, column, "the time is missing; fill it in or remove the row"),
            false => fail(fault),
        })?;
        if self.has_ambiguous_date && unsettled.is_none() {
            *unsettled = Some(fail(
                "is ambiguous, as the day or the month may come first; \
                 pass --date-order dmy or --date-order mdy",
            ));
        }
        Ok(raw)
    }

    /// A clock for one thread of the fast lane.
    pub(super) fn quiet(&self) -> QuietClock {
        QuietClock { clock: *self, last: String::new(), raw: 0, is_bare: false }
    }

    fn parse(&mut self, cell: Cell) -> Parsed {
        let raw = if let Some(number) = cell.plain_number() {
            self.number(number)?
        } else if let Some(stamp) = self.stamp_of(cell)? {
            self.stamp(stamp)?
        } else {
            self.number(spelled_number(cell).ok_or(
                "is not a time; write it like 2025-01-31T14:00:00Z, as seconds since 1970 or as a \
                 slot number, or name another column with --time-column",
            )?)?
        };
        let small = raw & 7 >= SMALL;
        if *self.small.get_or_insert(small) == small { Ok(raw) } else { Err(MIXED) }
    }

    /// A dotted date has its day first unless the flag says otherwise, so one that only fits the
    /// other order cannot settle the column: those before it were read already.
    fn stamp_of(&self, cell: Cell) -> std::result::Result<Option<Stamp>, &'static str> {
        let Cell::Text(text) = cell else { return Ok(cell.stamp()) };
        let is_dotted = || text.trim_start_matches(|c: char| c.is_ascii_digit()).starts_with('.');
        match time::read_in(text, self.flagged_order) {
            Some(Stamp::Unordered(_)) if self.flagged_order.is_none() && is_dotted() => Err(
                "is no date with the day first, as dotted dates are read; pass --date-order mdy",
            ),
            stamp => Ok(stamp),
        }
    }

    fn stamp(&mut self, stamp: Stamp) -> Parsed {
        let date = match stamp {
            Stamp::Instant(at) => return Ok(at << 3 | INSTANT),
            Stamp::Local(at) => {
                self.has_local = true;
                return Ok(at << 3 | LOCAL);
            }
            Stamp::Unordered(date) => date,
        };
        self.has_local |= !date.has_offset;
        match self.order {
            Some(DateOrder::DayFirst) if date.second > 12 => {
                return Err(
                    "is no date with the day first, as this column is read; correct it or --date-order",
                );
            }
            Some(DateOrder::MonthFirst) if date.first > 12 => {
                return Err(
                    "is no date with the month first, as this column is read; correct it or --date-order",
                );
            }
            None if date.first > 12 => self.order = Some(DateOrder::DayFirst),
            None if date.second > 12 => self.order = Some(DateOrder::MonthFirst),
            None => self.has_ambiguous_date |= date.first != date.second,
            _ => {}
        }
        let day = (i64::from(date.year) * 32 + i64::from(date.first)) * 32 + i64::from(date.second);
        let time = i64::from(date.milliseconds) + DAY / 1000;
        Ok(((day * 2 + i64::from(date.has_offset)) << 29 | time) << 3 | UNORDERED)
    }

    fn number(&mut self, number: f64) -> Parsed {
        let flagged = self.flagged_unit;
        if flagged.is_none()
            && self.unit.is_none()
            && let Some(at) = compact_date(number)
        {
            (self.has_local, self.has_compact_date) = (true, true);
            return Ok(at << 3 | LOCAL);
        }
        let unit = flagged.unwrap_or_else(|| unit_by_size(number));
        if self.has_compact_date || *self.unit.get_or_insert(unit) != unit {
            return Err(MIXED);
        }
        if flagged.is_none() && unit == TimeUnit::Slots {
            self.outside_spreadsheet_years |= !(SPREADSHEET_EPOCH..73_000.0).contains(&number);
            self.looks_like_days |= number.fract() != 0.0;
            return Ok(((number * 1e9).round() as i64) << 3 | SMALL);
        }
        let at =
            microseconds(number, unit).ok_or("is out of range for a time; check --time-unit")?;
        self.has_local |= unit == TimeUnit::Spreadsheet;
        Ok(at << 3
            | match unit {
                TimeUnit::Slots => SLOT,
                TimeUnit::Spreadsheet => LOCAL,
                _ => INSTANT,
            })
    }

    /// Whether small numbers are taken as a spreadsheet's dates.
    pub(super) fn is_spreadsheet(&self) -> bool {
        self.small == Some(true) && self.looks_like_days && !self.outside_spreadsheet_years
    }

    /// Whether the times are real ones and not slot numbers.
    pub(super) fn is_real(&self) -> bool {
        self.small != Some(true) || self.is_spreadsheet()
    }

    /// Turns the times of one series, in the order they were read, into microseconds since 1970
    /// UTC, or into millionths of a slot number.
    pub(super) fn settle(
        &self,
        times: &mut [Raw],
        zone: Option<&TimeZone>,
        unsettled: Option<&Error>,
    ) -> Result<()> {
        let order = match (self.order, unsettled) {
            (None, Some(error)) => return Err(error.clone()),
            (order, _) => order.unwrap_or(DateOrder::DayFirst),
        };
        let spreadsheet = self.is_spreadsheet();
        let stamp = |raw: Raw| match (raw & 7, raw >> 3) {
            (LOCAL, at) => Stamp::Local(at),
            (SMALL, days) if spreadsheet => {
                Stamp::Local(microseconds(days as f64 / 1e9, TimeUnit::Spreadsheet).unwrap_or(0))
            }
            (SMALL, billionths) => Stamp::Instant(billionths / 1000),
            // Reading checked each date against the order known by then, and both fit before that.
            (UNORDERED, packed) => unpack(packed).ordered(order).unwrap_or(Stamp::Instant(0)),
            (_, at) => Stamp::Instant(at),
        };
        let value = |raw: &Raw| match stamp(*raw) {
            Stamp::Instant(at) | Stamp::Local(at) => at,
            Stamp::Unordered(_) => 0,
        };
        let newest_first = times.first().map(value) > times.last().map(value);
        let mut latest_in_fold = i64::MIN;
        for index in 0..times.len() {
            let raw = &mut times[if newest_first { times.len() - 1 - index } else { index }];
            *raw = match (stamp(*raw), zone) {
                (Stamp::Local(at), Some(zone)) => in_zone(at, zone, &mut latest_in_fold),
                _ => value(raw),
            };
        }
        Ok(())
    }
}

/// Reads the times that tell a [`Clock`] nothing new, and declines the others.
pub(super) struct QuietClock {
    clock: Clock,
    /// The last text that was parsed, and its time.
    last: String,
    raw: Raw,
    is_bare: bool,
}

impl QuietClock {
    /// The last text that was parsed and its time, if that text could stand without quotes.
    #[inline(always)]
    pub(super) fn last(&self) -> Option<(&str, Raw)> {
        self.is_bare.then_some((&self.last, self.raw))
    }

    #[inline(always)]
    pub(super) fn read(&mut self, text: &str) -> Option<Raw> {
        // A long table repeats a time for each service, or steps through a day for each.
        match later_that_day(self.last.as_bytes(), text.as_bytes()) {
            Some(later) if self.raw & 7 <= LOCAL => {
                self.raw += (later * SECOND) << 3;
                text.clone_into(&mut self.last);
                Some(self.raw)
            }
            _ if text == self.last && !text.is_empty() => Some(self.raw),
            _ => self.parse(text),
        }
    }

    #[inline(never)]
    fn parse(&mut self, text: &str) -> Option<Raw> {
        let mut after = self.clock;
        self.raw = after.parse(Cell::Text(text)).ok().filter(|_| after == self.clock)?;
        text.clone_into(&mut self.last);
        self.is_bare = !text.contains([',', ';', '|']);
        Some(self.raw)
    }
}

const MIXED: &str = "is another kind of time than those before it; correct it, or pass --time-unit";

/// The seconds from one `2025-01-31T14:00:00…` to another that differs only in the time of day.
#[inline(always)]
fn later_that_day(first: &[u8], second: &[u8]) -> Option<i64> {
    let seconds = |text: &[u8]| {
        // Each digit's value, and zero for each colon.
        let word = u64::from_le_bytes(*text.first_chunk()?) ^ u64::from_le_bytes(*b"00:00:00");
        let too_large = (word.wrapping_add(0x767a_7f76_7a7f_767d) | word) & 0x8080_8080_8080_8080;
        let pairs = word.wrapping_mul(10).wrapping_add(word >> 8);
        let [hours, minutes, seconds] =
            [pairs, pairs >> 24, pairs >> 48].map(|pair| (pair & 0xff) as i64);
        (too_large == 0 && hours < 24).then_some(hours * 3600 + minutes * 60 + seconds)
    };
    let ((day, time), (other_day, other_time)) =
        (first.split_first_chunk::<11>()?, second.split_first_chunk::<11>()?);
    if day != other_day || day[4] != b'-' || day[7] != b'-' || time.len() != other_time.len() {
        return None;
    }
    let later = seconds(other_time)? - seconds(time)?;
    // Nothing but a zone may follow, since `PM` changes what the hour means.
    time[8..]
        .iter()
        .zip(&other_time[8..])
        .all(|(a, b)| a == b && a | 0x20 != b'm' && a.is_ascii())
        .then_some(later)
}

fn unpack(packed: i64) -> Unordered {
    let day = packed >> 30;
    Unordered {
        year: (day >> 10) as i16,
        first: (day >> 5 & 31) as i8,
        second: (day & 31) as i8,
        milliseconds: ((packed & ((1 << 29) - 1)) - DAY / 1000) as i32,
        has_offset: packed >> 29 & 1 == 1,
    }
}

/// A number with a decimal comma or thousands separators, if it can be read in one way only.
fn spelled_number(cell: Cell) -> Option<f64> {
    let text = cell.text();
    let readings = crate::cell::number::read(&text).filter(|_| text.ends_with(char::is_numeric))?;
    match (readings.point, readings.comma) {
        (Some(point), Some(comma)) if point != comma => None,
        (point, comma) => point.or(comma),
    }
}

/// `20250131`, `2025013114`, `202501311400` or `20250131140000`.
fn compact_date(number: f64) -> Option<i64> {
    let scale = [1.0, 1e2, 1e4, 1e6]
        .into_iter()
        .find(|scale| (1.99e7..2.1e7).contains(&(number / scale)))?;
    let digits = (number.fract() == 0.0).then_some((number * (1e6 / scale)) as i64)?;
    match time::read(&format!("{} {:06}", digits / 1_000_000, digits % 1_000_000))? {
        Stamp::Local(at) => Some(at),
        _ => None,
    }
}

/// Times from 1973 to the year 5000 are of a different size in each unit.
pub(super) fn unit_by_size(number: f64) -> TimeUnit {
    match number.abs() {
        ..1e8 => TimeUnit::Slots,
        ..1e11 => TimeUnit::Seconds,
        ..1e14 => TimeUnit::Milliseconds,
        ..1e17 => TimeUnit::Microseconds,
        _ => TimeUnit::Nanoseconds,
    }
}

pub(super) fn microseconds(number: f64, unit: TimeUnit) -> Option<i64> {
    let at = match unit {
        TimeUnit::Seconds | TimeUnit::Slots => number * 1e6,
        TimeUnit::Milliseconds => number * 1e3,
        TimeUnit::Microseconds => number,
        TimeUnit::Nanoseconds => number / 1e3,
        TimeUnit::Spreadsheet => ((number - SPREADSHEET_EPOCH) * 86_400.0).round() * 1e6,
    };
    (at.abs() < FARTHEST as f64).then(|| at.round() as i64)
}

/// The instant of a wall-clock time. In the hour that repeats in autumn, a time belongs to the
/// first pass as long as the clock has only moved forward.
pub(super) fn in_zone(local: i64, zone: &TimeZone, latest_in_fold: &mut i64) -> i64 {
    let Ok(wall) = Timestamp::from_microsecond(local) else { return local };
    let offset = match zone.to_ambiguous_timestamp(TimeZone::UTC.to_datetime(wall)).offset() {
        AmbiguousOffset::Unambiguous { offset } | AmbiguousOffset::Gap { before: offset, .. } => {
            offset
        }
        AmbiguousOffset::Fold { before, .. }
            if local > *latest_in_fold || local < *latest_in_fold - DAY =>
        {
            *latest_in_fold = local;
            before
        }
        AmbiguousOffset::Fold { after, .. } => after,
    };
    local - i64::from(offset.seconds()) * SECOND
}

//! Tells a list of times with values by its shape, in whichever way the points are written.

use std::borrow::Cow;

use indexmap::IndexSet;
use serde_json::value::RawValue;

use super::Parsed;
use super::syntax::{self, Member, elements, is_container, members, text};
use crate::cell::time::{self, Stamp};
use crate::limits;
use crate::table::row::Cell;
use crate::table::words;

/// The points of one series, as a small table.
#[derive(Default)]
pub(super) struct Points<'a> {
    /// What each point has beside its time. A lone value has no name.
    pub(super) fields: Vec<String>,
    pub(super) times: Vec<Cow<'a, str>>,
    /// For each time, one cell for each field.
    pub(super) cells: Vec<Option<&'a RawValue>>,
}

pub(super) fn is_time(cell: Cell) -> bool {
    cell.plain_number().map_or_else(|| cell.is_date(), |number| time::epoch_scale(number).is_some())
}

fn is_figure(value: &RawValue) -> bool {
    !is_container(value) && Cell::Text(&text(value)).is_number()
}

/// How much a list under this name looks like the times of a series; `None` if it cannot be.
/// Amounts of memory are as large as times since 1970, but do not keep to a step.
fn time_score(name: &str, cells: &[Cow<str>]) -> Option<(bool, bool, bool, bool)> {
    let leaf = name.rsplit('.').next().unwrap_or(name);
    let is_named = words::TIME[..5].contains(&words::key(leaf).trim_end_matches('s'))
        || matches!(leaf, "t" | "ts" | "x" | "slot" | "clock");
    let is_hinted = words::has_part(
        leaf,
        &["time", "times", "timestamp", "date", "at", "start", "end", "key", "epoch"],
    );
    let numbers: Vec<_> = cells.iter().filter_map(|cell| Cell::Text(cell).plain_number()).collect();
    let are_times = !cells.is_empty() && cells.iter().all(|cell| is_time(Cell::Text(cell)));
    let rises =
        numbers.len() == cells.len() && numbers.len() > 1 && numbers.is_sorted_by(|a, b| a < b);
    let is_ordered = numbers.is_sorted() || numbers.iter().rev().is_sorted();
    let is_even = numbers.windows(3).all(|three| three[2] - three[1] == three[1] - three[0]);
    let varies = cells.iter().any(|cell| *cell != cells[0]);
    let is_possible = match are_times {
        true => {
            is_named || is_hinted || numbers.is_empty() || is_ordered && (varies || name.is_empty())
        }
        false => is_named && rises,
    };
    is_possible.then_some((varies, is_named, is_hinted || numbers.is_empty(), is_even))
}

/// The position of the likeliest times among some named lists.
fn likeliest<'a>(lists: impl Iterator<Item = (&'a str, Vec<Cow<'a, str>>)>) -> Option<usize> {
    let scored = lists
        .enumerate()
        .filter_map(|(at, (name, cells))| Some((time_score(name, &cells)?, std::cmp::Reverse(at))));
    scored.max().map(|(_, position)| position.0)
}

/// Among some arrays, the one that lists the times of the others: its position, and the times.
pub(super) fn shared_times<'a>(arrays: &[Member<'a>]) -> Option<(usize, Vec<Cow<'a, str>>)> {
    let start = |array| syntax::first_elements(array).into_iter().map(text).collect();
    let position = likeliest(arrays.iter().map(|(name, array)| (&**name, start(array))))?;
    Some((position, elements(arrays[position].1).ok()?.into_iter().map(text).collect()))
}

/// The times of lists that have none, from a `start` and a `step` beside them.
#[derive(Clone, Copy)]
pub(super) struct Even {
    start: f64,
    step: f64,
}

impl Even {
    pub(super) fn among(members: &[Member]) -> Option<Self> {
        let find = |keys: &[&str]| {
            members
                .iter()
                .find(|member| keys.contains(&&*words::key(&member.0)))
                .map(|member| text(member.1))
        };
        let start = find(&["start", "starttime", "from"])?;
        let step: f64 =
            find(&["step", "interval", "period"])?.parse().ok().filter(|step| *step > 0.0)?;
        let start = match (start.parse::<f64>(), time::read(&start)) {
            (Ok(seconds), _) => Some(seconds).filter(|&at| time::epoch_scale(at) == Some(1.0))?,
            (_, Some(Stamp::Instant(at) | Stamp::Local(at))) => at as f64 / 1e6,
            _ => return None,
        };
        Some(Self { start, step })
    }

    pub(super) fn times<'a>(self, count: usize) -> Vec<Cow<'a, str>> {
        (0..count).map(|n| Cow::Owned((self.start + n as f64 * self.step).to_string())).collect()
    }
}

impl<'a> Points<'a> {
    /// `[1.5, 2, null]`, beside a list of as many times.
    pub(super) fn of_values(values: &[&'a RawValue], times: &[Cow<'a, str>]) -> Option<Self> {
        let is_sample =
            |value: &&RawValue| is_figure(value) || Cell::Text(&text(value)).is_missing();
        (values.len() == times.len() && values.iter().take(syntax::FIRST).all(is_sample)).then(
            || Self {
                fields: vec![String::new()],
                times: times.to_vec(),
                cells: values.iter().copied().map(Some).collect(),
            },
        )
    }

    /// `{"1738332000": 1.5, ...}`, or with an object for each time.
    pub(super) fn of_keys(members: &[Member<'a>]) -> Parsed<Option<Self>> {
        if members.is_empty()
            || !members.iter().take(syntax::FIRST).all(|member| is_time(Cell::Text(&member.0)))
        {
            return Ok(None);
        }
        let mut records = Records::default();
        for (time, value) in members {
            let before = records.rows.len();
            records.add(value)?;
            records.times.extend(std::iter::repeat_n(time.clone(), records.rows.len() - before));
        }
        records.into_points(None)
    }

    /// `[[1738332000, 1.5], ...]` in either order, or longer rows under these `names`.
    pub(super) fn of_arrays(
        rows: &[&'a RawValue],
        names: &[Vec<String>],
        even: Option<Even>,
    ) -> Parsed<Option<Self>> {
        let Ok(rows) = rows.iter().map(|row| elements(row)).collect::<Result<Vec<_>, _>>() else {
            return Ok(None);
        };
        let width = rows.first().map_or(0, Vec::len);
        if width == 0
            || rows
                .iter()
                .any(|row| row.len() != width || row.iter().any(|cell| is_container(cell)))
        {
            return Ok(None);
        }
        let mut records = Records::default();
        match names.iter().find(|names| names.len() == width) {
            Some(names) => records.names.extend(names.iter().cloned()),
            None if width == 2 => records.names.extend(["", " "].map(String::from)),
            None => records.names.extend((1..=width).map(|number| format!("column{number}"))),
        }
        if records.names.len() != width {
            return Ok(None);
        }
        records.rows = rows.into_iter().map(|row| row.into_iter().enumerate().collect()).collect();
        match even.filter(|_| records.time_field().is_none()) {
            Some(even) => {
                Records { times: even.times(records.rows.len()), ..records }.into_points(None)
            }
            None => records.with_own_times(),
        }
    }

    /// `[{"time": ..., "value": 1.5}, ...]`
    pub(super) fn of_objects(objects: &[&'a RawValue]) -> Parsed<Option<Self>> {
        let mut records = Records::default();
        for object in objects.iter().filter(|object| object.get().starts_with('{')) {
            records.add(object)?;
        }
        records.with_own_times()
    }
}

/// The cells of one point, each with the position of its field.
type Record<'a> = Vec<(usize, &'a RawValue)>;

/// Points whose fields are being gathered.
#[derive(Default)]
struct Records<'a> {
    names: IndexSet<String, foldhash::fast::RandomState>,
    rows: Vec<Record<'a>>,
    times: Vec<Cow<'a, str>>,
    cells: usize,
}

impl<'a> Records<'a> {
    fn add(&mut self, point: &'a RawValue) -> Parsed<()> {
        self.add_below(&Record::new(), "", point)
    }

    /// Adds a point. If it holds a list of objects, as a pod holds containers, each of these is a
    /// point that has the outer fields too.
    fn add_below(&mut self, outer: &Record<'a>, path: &str, point: &'a RawValue) -> Parsed<()> {
        let (mut record, mut list) = (outer.clone(), None);
        self.gather(path, point, &mut record, &mut list)?;
        if let Some((path, list)) = list {
            return elements(list)?
                .into_iter()
                .try_for_each(|inner| self.add_below(&record, &path, inner));
        }
        self.cells += record.len();
        self.rows.push(record);
        self.require_room(self.cells)
    }

    fn require_room(&self, cells: usize) -> Parsed<()> {
        if self.names.len() > limits::FIELDS || cells > limits::HELD_CELLS {
            let (fields, cells) = (limits::FIELDS, limits::HELD_CELLS);
            return Err(format!(
                "a series is over the limit of {fields} fields or {cells} cells; give it as CSV"
            )
            .into());
        }
        Ok(())
    }

    fn gather(
        &mut self,
        path: &str,
        value: &'a RawValue,
        record: &mut Record<'a>,
        list: &mut Option<(String, &'a RawValue)>,
    ) -> Parsed<()> {
        match value.get().as_bytes()[0] {
            b'{' => {
                for (key, inner) in members(value)? {
                    let path =
                        if path.is_empty() { key } else { Cow::Owned(format!("{path}.{key}")) };
                    if path.len() <= limits::NAME_BYTES {
                        self.gather(&path, inner, record, list)?;
                    }
                }
            }
            b'[' => match syntax::first_elements(value)[..] {
                [first, ..] if first.get().starts_with('{') => {
                    // The longest list is the likeliest to hold the samples.
                    let lists = list.take().into_iter().chain([(path.to_string(), value)]);
                    *list = lists.max_by_key(|(_, list)| list.get().len());
                }
                [only] => self.gather(path, only, record, list)?,
                _ => {}
            },
            _ => {
                let known = self.names.get_index_of(path);
                record.push((
                    known.unwrap_or_else(|| self.names.insert_full(path.to_string()).0),
                    value,
                ));
            }
        }
        Ok(())
    }

    /// The first cells of each field.
    fn first_cells(&self) -> Vec<Vec<Cow<'a, str>>> {
        let mut cells = vec![Vec::new(); self.names.len()];
        for &(field, value) in self.rows.iter().take(syntax::FIRST).flatten() {
            cells[field].push(text(value));
        }
        cells
    }

    fn time_field(&self) -> Option<usize> {
        likeliest(self.names.iter().map(|name| name.trim()).zip(self.first_cells()))
    }

    fn with_own_times(mut self) -> Parsed<Option<Points<'a>>> {
        let Some(field) = self.time_field() else { return Ok(None) };
        let time =
            |row: &Record<'a>| row.iter().find(|cell| cell.0 == field).map(|cell| text(cell.1));
        self.times = self.rows.iter().map(|row| time(row).unwrap_or_default()).collect();
        self.into_points(Some(field))
    }

    /// The points, without further times such as the end of an interval. `None` if no field is
    /// left that could hold figures.
    fn into_points(self, time: Option<usize>) -> Parsed<Option<Points<'a>>> {
        let first = self.first_cells();
        let is_other_time = |field: usize| {
            time_score(self.names[field].trim(), &first[field])
                .is_some_and(|(_, named, hinted, _)| named || hinted)
                && first[field].iter().all(|cell| is_time(Cell::Text(cell)))
        };
        let kept: Vec<_> = (0..self.names.len())
            .filter(|&field| Some(field) != time && !is_other_time(field))
            .collect();
        let may_be_figure = |cell: &Cow<str>| Cell::Text(cell).is_number() || cell.is_empty();
        if !kept.iter().any(|&field| first[field].iter().all(may_be_figure)) {
            return Ok(None);
        }
        self.require_room(self.rows.len().saturating_mul(kept.len()))?;
        let mut cells = vec![None; self.rows.len() * kept.len()];
        for (row, own) in self.rows.iter().zip(cells.chunks_mut(kept.len())) {
            for &(field, value) in row.iter().filter(|cell| cell.1.get() != "null") {
                kept.binary_search(&field)
                    .into_iter()
                    .for_each(|position| own[position] = Some(value));
            }
        }
        let fields = kept.iter().map(|&field| self.names[field].trim().to_string()).collect();
        Ok(Some(Points { fields, times: self.times, cells }))
    }
}

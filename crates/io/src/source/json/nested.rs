//! Finds series anywhere in a JSON document, and shows them as one long table.
//!
//! No vendor is known here. A series is whatever has the shape of [`Points`]. Its labels are the
//! plain values in the objects around it, and the keys on the way to it.

use std::borrow::Cow;
use std::rc::Rc;

use indexmap::IndexSet;
use serde_json::value::RawValue;

use super::Parsed;
use super::labels::{self, Label};
use super::naming::{self, Naming};
use super::points::{self, Even, Points};
use super::syntax::{self, Member, elements, is_container, members, text};
use crate::context::Context;
use crate::error::listed;
use crate::limits;
use crate::source::series::Made;
use crate::table::row::{Cell, Row};
use crate::table::{Header, Source};

pub(super) struct Series<'a> {
    pub(super) points: Points<'a>,
    /// The nearest come first.
    pub(super) labels: Vec<Rc<Label>>,
    /// Its place in a list of bare lists, which other lists may describe in the same order.
    place: Option<usize>,
}

/// What the objects around a value say about the lists within it.
#[derive(Clone, Copy, Default)]
struct Around<'a, 'b> {
    depth: usize,
    /// The times of any list of bare values.
    times: Option<&'b [Cow<'a, str>]>,
    /// Failing those, their start and their step.
    even: Option<Even>,
    /// Lists of names, one of which may head rows of values.
    names: &'b [Vec<String>],
}

/// Counts what was found against the limits.
#[derive(Default)]
struct Search {
    series: usize,
    labels: usize,
}

/// The document's series as a table; `None` if it has none.
pub(super) fn open(
    context: &Context,
    name: &str,
    values: &[&RawValue],
) -> Parsed<Option<Source<'static>>> {
    let (mut search, around) = (Search::default(), Around::default());
    let mut series = match values {
        [only] => search.in_value(only, around)?,
        lines => search.in_list(lines, around)?,
    };
    series.retain(|series| !series.points.times.is_empty());
    if series.is_empty() {
        return Ok(None);
    }
    require_named_fields(&series[0].points, context)?;
    let naming = naming::name(&series, &context.options.service_columns, name)?;
    let format = format!("JSON with {} nested series{}", series.len(), naming.description);
    let rows = table(&series, &naming)?;
    Ok(Some(Source::new(Made(rows.into_iter().map(Ok)), &format, "series", Header::First)))
}

/// Of several figures with no names, none can be taken for the demand.
fn require_named_fields(points: &Points, context: &Context) -> Parsed<()> {
    let is_unnamed = |&(at, name): &(usize, &String)| {
        name.starts_with("column")
            && points.cells[at].is_none_or(|cell| !cell.get().starts_with('"'))
    };
    let unnamed: Vec<_> =
        points.fields.iter().enumerate().filter(is_unnamed).map(|field| field.1).collect();
    match unnamed[..] {
        [_, .., last] if context.options.value_columns.is_empty() => Err(format!(
            "its points have several figures with no names, {}; choose one, as with --value-column demand={last}",
            listed(&unnamed)
        ).into()),
        _ => Ok(()),
    }
}

impl Search {
    fn in_value<'a>(
        &mut self,
        value: &'a RawValue,
        around: Around<'a, '_>,
    ) -> Parsed<Vec<Series<'a>>> {
        match value.get().as_bytes()[0] {
            b'{' => self.in_object(&members(value)?, around),
            b'[' => self.in_list(&elements(value)?, around),
            _ => Ok(Vec::new()),
        }
    }

    fn found<'a>(&mut self, points: Option<Points<'a>>) -> Parsed<Vec<Series<'a>>> {
        self.series += usize::from(points.is_some());
        if self.series > limits::SERIES {
            return Err(format!(
                "it is over the limit of {} series; export less at once",
                limits::SERIES
            )
            .into());
        }
        Ok(points
            .into_iter()
            .map(|points| Series { points, labels: Vec::new(), place: None })
            .collect())
    }

    fn in_list<'a>(
        &mut self,
        list: &[&'a RawValue],
        around: Around<'a, '_>,
    ) -> Parsed<Vec<Series<'a>>> {
        let first = list.iter().find(|element| element.get() != "null");
        let Some(first) = first.filter(|first| is_container(first)) else {
            let even = around.even.filter(|_| around.times.is_none() && list.len() > 2);
            let even = even.map(|even| even.times(list.len()));
            let times = around.times.or(even.as_deref());
            return self.found(times.and_then(|times| Points::of_values(list, times)));
        };
        let is_lists = first.get().starts_with('[');
        let columns = is_lists.then(|| columns_with_times(list)).flatten();
        if is_lists && columns.is_none() {
            let points = Points::of_arrays(list, around.names, around.even)?;
            if points.is_some() {
                return self.found(points);
            }
        }
        let (around, mut all) =
            (Around { times: columns.as_deref().or(around.times), ..around }, Vec::new());
        for (place, element) in list.iter().enumerate().skip(usize::from(columns.is_some())) {
            let found = self.in_value(element, around)?.into_iter();
            all.extend(found.map(|series| Series {
                place: series.place.or(is_lists.then_some(place)),
                ..series
            }));
        }
        if all.is_empty() && !is_lists { self.found(Points::of_objects(list)?) } else { Ok(all) }
    }

    fn in_object<'a>(
        &mut self,
        members: &[Member<'a>],
        around: Around<'a, '_>,
    ) -> Parsed<Vec<Series<'a>>> {
        if let Some(points) = Points::of_keys(members)? {
            return self.found(Some(points));
        }
        if !members.iter().any(|member| is_container(member.1)) {
            return Ok(Vec::new());
        }
        let times = points::shared_times(members);
        let nearby = with_small_objects(members);
        let names: Vec<_> = nearby.iter().filter_map(|member| column_names(member)).collect();
        let inner = Around {
            depth: around.depth + 1,
            times: times.as_ref().map(|times| &*times.1).or(around.times),
            even: Even::among(&nearby).or(around.even),
            names: &names,
        };
        let (mut all, mut others) = (Vec::new(), Vec::new());
        for (position, member) in members.iter().enumerate() {
            if times.as_ref().is_some_and(|times| times.0 == position) {
                continue;
            }
            let found = self.in_value(member.1, inner)?;
            others.extend(found.is_empty().then_some(member));
            let key = Rc::new(Label::of_key(inner.depth, &member.0));
            all.extend(found.into_iter().map(|mut series| {
                series.labels.push(Rc::clone(&key));
                series
            }));
        }
        if !all.is_empty() {
            self.label(&mut all, &labels::among(&others))?;
        }
        Ok(all)
    }

    fn label(&mut self, all: &mut [Series], labels: &labels::Found) -> Parsed<()> {
        for series in all {
            let before = series.labels.len();
            series.labels.extend(labels.of(series.place));
            self.labels += series.labels.len() - before + 1;
            if self.labels > limits::LABELS {
                return Err(format!(
                    "it is over the limit of {} labels; export less at once",
                    limits::LABELS
                )
                .into());
            }
        }
        Ok(())
    }
}

/// An object's members, and those of the small objects in it, such as `meta`.
fn with_small_objects<'a>(own: &[Member<'a>]) -> Vec<Member<'a>> {
    const SMALL_BYTES: usize = 64 << 10;
    let is_small =
        |member: &&Member| member.1.get().len() < SMALL_BYTES && member.1.get().starts_with('{');
    let inner = own
        .iter()
        .take(syntax::FIRST)
        .filter(is_small)
        .flat_map(|member| members(member.1).unwrap_or_default());
    own.iter().cloned().chain(inner).collect()
}

/// The times, if these lists are columns and the first holds the times.
fn columns_with_times<'a>(lists: &[&'a RawValue]) -> Option<Vec<Cow<'a, str>>> {
    let (_, times) = points::shared_times(&[(Cow::Borrowed(""), lists[0])])?;
    // A pair of a time and an amount of memory looks like two times, but so do the next pairs.
    let next = syntax::first_elements(lists.get(1)?);
    let is_pair =
        times.len() <= 2 && next.iter().any(|cell| points::is_time(Cell::Text(&text(cell))));
    (!is_pair).then_some(times)
}

/// The names in `"columns": ["time", "cpu"]`, or in `"columns": [{"name": "time"}, ...]`.
fn column_names((key, list): &Member) -> Option<Vec<String>> {
    const KEYS: &[&str] = &["columns", "labels", "fields", "header", "headers", "legend", "names"];
    let name = |element: &RawValue| match members(element) {
        Ok(members) => {
            let is_name = |member: &&Member| {
                matches!(&*member.0.to_lowercase(), "name" | "text" | "columnname")
            };
            members.iter().find(is_name).map(|member| text(member.1).into_owned())
        }
        Err(_) => element.get().starts_with('"').then(|| text(element).into_owned()),
    };
    KEYS.contains(&&*key.to_lowercase())
        .then(|| elements(list).ok()?.into_iter().map(name).collect())?
}

/// A row for each point: its time, its series' names, and its fields.
fn table(all: &[Series], naming: &Naming) -> Parsed<Vec<Row>> {
    let mut fields = IndexSet::new();
    for Series { points, .. } in all {
        let is_filled = |&(at, _): &(usize, _)| {
            points.cells.iter().skip(at).step_by(points.fields.len()).any(Option::is_some)
        };
        fields.extend(points.fields.iter().enumerate().filter(is_filled).map(|(_, name)| &**name));
    }
    let points: usize = all.iter().map(|series| series.points.times.len()).sum();
    let name_bytes: usize = all
        .iter()
        .zip(&naming.cells)
        .map(|(series, cells)| series.points.times.len() * cells.concat().len())
        .sum();
    if points.saturating_mul(fields.len() + 2) > limits::HELD_CELLS
        || name_bytes as u64 > 4 * limits::DOCUMENT_BYTES
    {
        return Err(format!(
            "its series make over the limit of {} cells; give it as CSV",
            limits::HELD_CELLS
        )
        .into());
    }
    let names = short_names(&fields, naming);
    let mut rows = vec![Row::of(
        ["timestamp"].into_iter().chain(naming.columns.iter().chain(&names).map(String::as_str)),
    )];
    for ((series, cells), number) in all.iter().zip(&naming.cells).zip(1..) {
        let Points { fields: own, times, cells: values } = &series.points;
        let columns: Vec<_> = own.iter().map(|name| fields.get_index_of(&**name)).collect();
        for (time, values) in times.iter().zip(values.chunks(own.len())) {
            let mut row = Row::of(std::iter::once(&**time).chain(cells.iter().map(String::as_str)));
            row.line = number;
            for (column, value) in
                columns.iter().zip(values).filter_map(|(column, value)| column.zip(*value))
            {
                syntax::put(&mut row, 1 + cells.len() + column, value)?;
            }
            rows.push(row);
        }
    }
    Ok(rows)
}

/// Each field by the last key on its path, where that is enough to tell it from the others.
fn short_names(fields: &IndexSet<&str>, naming: &Naming) -> Vec<String> {
    let is_filler = |key: &str| {
        key.is_empty()
            || key.ends_with("value")
            || key.ends_with("Value")
            || key == "y"
            || key == "v"
    };
    let last =
        |path: &str| path.rsplit('.').find(|key| !is_filler(key)).unwrap_or("value").to_string();
    let mut counts = foldhash::HashMap::<_, usize>::default();
    let taken = fields.iter().map(|path| last(path)).chain(naming.columns.iter().cloned());
    taken.for_each(|name| *counts.entry(name).or_default() += 1);
    fields
        .iter()
        .map(|path| if counts[&last(path)] == 1 { last(path) } else { path.to_string() })
        .collect()
}

//! The labels around nested series, and the choice of those that name a service and a resource.

use std::rc::Rc;

use foldhash::HashMap;
use indexmap::IndexMap;
use serde_json::value::RawValue;

use super::Parsed;
use super::nested::Series;
use super::syntax::{Member, elements, members, text};
use crate::demand::stem;
use crate::error::{listed, quoted};
use crate::limits;
use crate::table::row::Cell;
use crate::table::words;

/// The most labels that one object gives to a series, and that are weighed for its name.
const MOST_LABELS: usize = 256;
/// Keys that name a metric and never a service.
const METRIC_KEYS: &[&str] = &[
    "metric",
    "metricname",
    "metricid",
    "metrictype",
    "counter",
    "countername",
    "statkey",
    "measurement",
    "field",
    "__name__",
];
/// Keys that could name anything.
const VAGUE_KEYS: &[&str] = &["name", "id", "label", "series", "job", "metric", "variable"];
/// Keys that say nothing without the one before them.
const FILLER_KEYS: &[&str] = &["value", "key", "type", "text"];

pub(super) struct Label {
    /// The keys that lead to it, joined by dots.
    path: String,
    value: String,
}

impl Label {
    /// The key under which a series lies, as `web` in `{"web": [...]}`.
    pub(super) fn of_key(depth: usize, key: &str) -> Self {
        Self { path: format!("key{depth}"), value: key.to_string() }
    }
}

/// The labels that one object gives to the series within it.
#[derive(Default)]
pub(super) struct Found {
    common: Vec<Rc<Label>>,
    /// Those from the elements of a list, by place.
    placed: Vec<Vec<Rc<Label>>>,
}

pub(super) fn among(members: &[&Member]) -> Found {
    let mut found = Found::default();
    members.iter().for_each(|(key, value)| found.gather(key, value, None));
    found
}

impl Found {
    /// The labels of a series. One with a place in a list takes those at the same place.
    pub(super) fn of(&self, place: Option<usize>) -> impl Iterator<Item = Rc<Label>> {
        let lists = match place {
            Some(place) => self.placed.get(place..=place).unwrap_or_default(),
            None => &self.placed[..self.placed.len().min(MOST_LABELS)],
        };
        self.common.iter().chain(lists.iter().flatten()).take(MOST_LABELS).cloned()
    }

    fn gather(&mut self, path: &str, value: &RawValue, place: Option<usize>) {
        if path.len() > limits::NAME_BYTES {
            return;
        }
        match value.get().as_bytes()[0] {
            b'{' => {
                let members = members(value).unwrap_or_default();
                match named_value(&members) {
                    Some((name, value)) => self.add(&format!("{path}.{name}"), &value, place),
                    None => members.iter().for_each(|(key, inner)| {
                        self.gather(&format!("{path}.{key}"), inner, place)
                    }),
                }
            }
            b'[' => {
                for (own, element) in elements(value).unwrap_or_default().into_iter().enumerate() {
                    // A tag, such as `host:web`.
                    match text(element)
                        .split_once([':', '='])
                        .filter(|_| element.get().starts_with('"'))
                    {
                        Some((key, value)) => self.add(&format!("{path}.{key}"), value, place),
                        None => self.gather(path, element, place.or(Some(own))),
                    }
                }
            }
            _ => self.add(path, &text(value), place),
        }
    }

    fn add(&mut self, path: &str, value: &str, place: Option<usize>) {
        // A path that ends in `/OWNER/providers/PROVIDER/metrics/METRIC` says both in one.
        if let Some((start, metric)) = value.rsplit_once("/metrics/").filter(|_| path == "id")
            && let Some((owner, _)) = start.rsplit_once("/providers/")
        {
            self.add("resource_name", owner.rsplit('/').next().unwrap_or(owner), place);
            return self.add("metric", metric, place);
        }
        if value.is_empty() || value.len() > limits::NAME_BYTES {
            return;
        }
        let list = match place {
            Some(place) => {
                self.placed.resize_with(self.placed.len().max(place + 1), Vec::new);
                &mut self.placed[place]
            }
            None => &mut self.common,
        };
        list.push(Rc::new(Label { path: path.to_string(), value: value.trim().to_string() }));
    }
}

/// `{"name": "host", "value": "web"}`
fn named_value(pair: &[Member]) -> Option<(String, String)> {
    let find = |keys: &[&str]| {
        pair.iter().find(|member| keys.contains(&&*member.0.to_lowercase())).map(|member| member.1)
    };
    let plain = |value: &RawValue| match members(value) {
        Ok(inner) => inner.last().map(|member| text(member.1).into_owned()),
        Err(_) => Some(text(value).into_owned()),
    };
    (pair.len() == 2).then(|| plain(find(&["name", "key"])?).zip(plain(find(&["value"])?)))?
}

/// The columns that name each series' rows.
pub(super) struct Naming {
    pub(super) columns: Vec<String>,
    /// For each series, one cell for each column.
    pub(super) cells: Vec<Vec<String>>,
    /// What to add to the name of the format.
    pub(super) description: String,
}

/// One label, with its value for every series.
struct Column<'a> {
    path: &'a str,
    values: Vec<&'a str>,
}

impl Column<'_> {
    /// The last key of the path that says anything.
    fn key(&self) -> String {
        let key = self.path.rsplit('.').find(|key| !FILLER_KEYS.contains(key)).unwrap_or(self.path);
        if key == "__name__" { key.to_string() } else { words::key(key) }
    }

    fn varies(&self) -> bool {
        self.values.iter().any(|value| *value != self.values[0])
    }

    fn all(&self, test: impl Fn(&str) -> bool) -> bool {
        self.values.iter().all(|value| test(value))
    }

    /// Whether its key is one for services and for nothing else, as `host` is.
    fn is_identity(&self) -> bool {
        let key = self.key();
        words::SERVICE.contains(&&*key) && !VAGUE_KEYS.contains(&&*key)
    }

    /// Whether it holds figures about the series, such as its length or its start.
    fn is_figure(&self) -> bool {
        let is_id =
            words::has_part(self.path, &["id", "index", "tags", "labels"]) || self.is_identity();
        self.all(|value| {
            value.is_empty()
                || Cell::Text(value).is_date()
                || !is_id && Cell::Text(value).is_number()
        })
    }

    /// Lower is better for a service's name.
    fn rank(&self) -> impl Ord + use<> {
        let key = self.key();
        let known = words::SERVICE.iter().position(|known| *known == key);
        let is_number = self.all(|value| Cell::Text(value).is_number());
        let length: usize = self.values.iter().map(|value| value.len()).sum();
        let is_name = key.ends_with("name") || key == "title";
        let is_vague = !self.is_identity();
        (
            self.values.contains(&""),
            is_number,
            is_vague,
            known.unwrap_or(usize::MAX),
            !is_name,
            length,
        )
    }
}

fn columns<'a>(all: &'a [Series]) -> Vec<Column<'a>> {
    let mut columns = IndexMap::<&str, Vec<&str>>::new();
    let most = MOST_LABELS.min(limits::LABELS / all.len());
    for (position, series) in all.iter().enumerate() {
        // The nearest label of a name holds.
        for label in series.labels.iter().rev() {
            if columns.len() < most || columns.contains_key(&*label.path) {
                columns.entry(&label.path).or_insert_with(|| vec![""; all.len()])[position] =
                    &label.value;
            }
        }
    }
    columns.into_iter().map(|(path, values)| Column { path, values }).collect()
}

/// For each series, a number that it shares with those that are alike in these columns.
fn classes(columns: &[&Column], series: usize) -> Vec<usize> {
    let mut seen = HashMap::default();
    let class = |position: usize| {
        let (key, next) =
            (columns.iter().map(|column| column.values[position]).collect::<Vec<_>>(), seen.len());
        *seen.entry(key).or_insert(next)
    };
    (0..series).map(class).collect()
}

fn class_count(columns: &[&Column], series: usize) -> usize {
    classes(columns, series).into_iter().max().map_or(0, |last| last + 1)
}

/// Whether two series that are alike in these columns have a point at one time. Pages of one
/// series do not, or only where they meet.
fn collide(all: &[Series], columns: &[&Column]) -> bool {
    let classes = classes(columns, all.len());
    if classes.last() == Some(&(all.len() - 1)) {
        return false;
    }
    let (mut owners, mut shared) = (HashMap::default(), vec![0; all.len()]);
    for (position, series) in all.iter().enumerate() {
        for time in &series.points.times {
            shared[position] += usize::from(
                *owners.entry((classes[position], time)).or_insert(position) != position,
            );
        }
    }
    all.iter()
        .zip(shared)
        .any(|(series, shared)| shared > usize::from(series.points.times.len() > 2))
}

/// The labels that tell a service's resources, or its statistics, apart.
fn metric_columns<'a, 'b>(columns: &'b [Column<'a>], series: usize) -> Vec<&'b Column<'a>> {
    let is_statistic = |value: &str| {
        matches!(
            &*value.to_lowercase(),
            "min" | "minimum" | "max" | "maximum" | "avg" | "average" | "mean" | "count"
        )
    };
    let varying = || columns.iter().filter(|column| column.varies() && !column.is_identity());
    let has_owner = |metric: &Column| {
        columns.iter().any(|other| {
            other.is_identity()
                || !other.is_figure()
                    && class_count(&[other, metric], series) > class_count(&[metric], series)
        })
    };
    let by_key =
        varying().find(|column| METRIC_KEYS.contains(&&*column.key()) && has_owner(column));
    // `web.cpu.usage` and `db.cpu.usage` are services, where `CPU usage` and `Memory usage` are not.
    let is_metrics = |column: &&Column| {
        column.all(words::is_standard)
            || column.all(words::is_metric) && class_count(&[column], series) < series
            || column.values.iter().any(|value| words::is_standard(value)) && has_owner(column)
    };
    let statistic = varying().find(|column| column.all(is_statistic));
    by_key.or_else(|| varying().find(is_metrics)).into_iter().chain(statistic).collect()
}

/// The fewest and plainest labels that tell the services apart.
fn service_columns<'a, 'b>(
    all: &[Series],
    columns: &'b [Column<'a>],
    metrics: &[&'b Column<'a>],
) -> Vec<&'b Column<'a>> {
    let mut ranked: Vec<_> = columns.iter().filter(|column| column.varies()).collect();
    ranked.sort_by_cached_key(|column| (column.is_figure(), column.rank()));
    let mut chosen = metrics.to_vec();
    for column in ranked {
        let tells_more = class_count(&[&chosen[..], &[column]].concat(), all.len())
            > class_count(&chosen, all.len());
        let is_first = chosen.len() == metrics.len() && !column.is_figure();
        if tells_more && (is_first || column.is_identity() || collide(all, &chosen)) {
            chosen.push(column);
        }
    }
    let mut chosen = chosen.split_off(metrics.len());
    if chosen.is_empty() {
        let is_name = |column: &&Column| column.is_identity() && !column.values.contains(&"");
        chosen.extend(columns.iter().filter(is_name).min_by_key(|column| column.rank()));
    }
    chosen
}

/// Names the series, by the `flagged` labels if there are any. A lone series with no name of its
/// own takes that of the file.
pub(super) fn name(all: &[Series], flagged: &[String], file: &str) -> Parsed<Naming> {
    let columns = columns(all);
    let varying =
        || listed(columns.iter().filter(|column| column.varies()).map(|column| column.path));
    let is_called = |column: &&Column, flag: &str| {
        column.path == flag || column.path.rsplit('.').next() == Some(flag)
    };
    let by_flag: Vec<_> = flagged
        .iter()
        .filter_map(|flag| Some((flag, columns.iter().find(|c| is_called(c, flag))?)))
        .collect();
    let is_field =
        |flag: &String| all[0].points.fields.iter().any(|field| field.ends_with(&**flag));
    if let Some(flag) =
        flagged.iter().find(|flag| !is_field(flag) && by_flag.iter().all(|found| found.0 != *flag))
    {
        let paths = listed(
            columns
                .iter()
                .filter(|column| column.varies() || all.len() == 1)
                .map(|column| column.path),
        );
        return Err(format!(
            "no series has the label {}; give --service-column one of: {paths}",
            quoted(flag)
        )
        .into());
    }
    let mut metrics = metric_columns(&columns, all.len());
    metrics.retain(|metric| by_flag.iter().all(|(_, column)| column.path != metric.path));
    let services = match flagged {
        [] => service_columns(all, &columns, &metrics),
        _ => by_flag.iter().map(|found| found.1).collect(),
    };
    if !flagged.iter().any(is_field) && collide(all, &[&services[..], &metrics[..]].concat()) {
        let advice = match varying() {
            none if none.is_empty() => "give each a label".to_string(),
            labels => format!("give --service-column more of {labels}"),
        };
        return Err(format!("several series have the same name at one time; {advice}").into());
    }
    let mut naming = Naming {
        columns: Vec::new(),
        cells: vec![Vec::new(); all.len()],
        description: String::new(),
    };
    if !flagged.is_empty() {
        by_flag.iter().for_each(|(flag, column)| naming.add(flag, &[column], "/"));
    } else if !services.is_empty() {
        naming.add("service", &services, "/");
        naming.description =
            format!(", named by {}", listed(services.iter().map(|column| column.path)));
    } else if !metrics.is_empty() || all[0].points.fields.len() == 1 {
        let stem = stem(file);
        naming.add("service", &[&Column { path: "", values: vec![&stem; all.len()] }], "");
    }
    if !metrics.is_empty() {
        naming.add("resource", &metrics, " ");
    }
    Ok(naming)
}

impl Naming {
    fn add(&mut self, name: &str, parts: &[&Column], joint: &str) {
        self.columns.push(name.to_string());
        for (position, cells) in self.cells.iter_mut().enumerate() {
            let values: Vec<_> = parts
                .iter()
                .map(|part| part.values[position])
                .filter(|value| !value.is_empty())
                .collect();
            cells.push(if values.is_empty() {
                "unlabelled".to_string()
            } else {
                values.join(joint)
            });
        }
    }
}

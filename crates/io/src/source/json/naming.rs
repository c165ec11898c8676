//! Chooses the labels that name a nested series' service and its resource.

use foldhash::HashMap;
use indexmap::IndexMap;

use super::Parsed;
use super::labels::MOST_LABELS;
use super::nested::Series;
use crate::demand::stem;
use crate::error::{listed, quoted};
use crate::limits;
use crate::table::row::Cell;
use crate::table::words;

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

/// The labels that flags name, each with its flag. A flag may also name a field of the points.
fn flagged_columns<'a, 'b>(
    all: &[Series],
    columns: &'b [Column<'a>],
    flagged: &'b [String],
) -> Parsed<Vec<(&'b String, &'b Column<'a>)>> {
    let mut found = Vec::new();
    for flag in flagged {
        let is_called = |path: &str| path == flag || path.rsplit('.').next() == Some(flag);
        match columns.iter().find(|column| is_called(column.path)) {
            Some(column) => found.push((flag, column)),
            None if all[0].points.fields.iter().any(|field| is_called(field)) => {}
            None => {
                let useful = columns.iter().filter(|column| column.varies() || all.len() == 1);
                let paths = listed(useful.map(|column| column.path));
                return Err(format!(
                    "no series has the label {}; give --service-column one of: {paths}",
                    quoted(flag)
                )
                .into());
            }
        }
    }
    Ok(found)
}

/// Names the series, by the `flagged` labels if there are any. A lone series with no name of its
/// own takes that of the file.
pub(super) fn name(all: &[Series], flagged: &[String], file: &str) -> Parsed<Naming> {
    let columns = columns(all);
    let by_flag = flagged_columns(all, &columns, flagged)?;
    let mut metrics = metric_columns(&columns, all.len());
    metrics.retain(|metric| by_flag.iter().all(|(_, column)| column.path != metric.path));
    let services = match flagged {
        [] => service_columns(all, &columns, &metrics),
        _ => by_flag.iter().map(|found| found.1).collect(),
    };
    // Where a flag names a field of the points, the table that they make is checked in its turn.
    if by_flag.len() == flagged.len() && collide(all, &[&services[..], &metrics[..]].concat()) {
        let advice =
            match listed(columns.iter().filter(|column| column.varies()).map(|column| column.path))
            {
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

//! Works out what each column of a summary is for.

use crate::demand::clues::names::flagged_service;
use crate::demand::clues::time::is_named_epoch;
use crate::demand::layout::{Origin, resource_name};
use crate::error::quoted;
use crate::table::words::{self, MEAN, SERVICE, STDDEV, TIME, VARIANCE};
use crate::table::{Content, Header, Table};
use crate::{Layout, Result};

#[derive(Debug)]
pub(in crate::demand) struct Columns {
    pub(super) service: Vec<usize>,
    /// The column that names the resource, if there is a row for each.
    pub(super) resource: Option<usize>,
    pub(super) pairs: Vec<Pair>,
}

#[derive(Debug)]
pub(super) struct Pair {
    pub(super) resource: String,
    pub(super) mean: usize,
    pub(super) spread: usize,
    pub(super) is_deviation: bool,
    /// Whether the header says that the spread is a percentage, and not that the mean is.
    pub(super) is_share: bool,
}

/// The columns, if the table is a summary.
pub(in crate::demand) fn detect(table: &Table, origin: Origin) -> Result<Option<Columns>> {
    let forced = table.context.options.layout == Some(Layout::Summary);
    if !forced && is_plainly_a_history(table) {
        return Ok(None);
    }
    let service = service_columns(table)?;
    // In a wide table, `app` and `std-worker` are services.
    let has_names = service.first().is_some_and(|&column| table.content(column) == Content::Text);
    let mut figures = Figures::by_name(table, &service);
    let fits_a_history = !has_names || figures.spreads.is_empty() || names_recur(table, &service);
    if !forced && fits_a_history && has_times(table, &service) {
        return Ok(None);
    }
    figures.follow_flags(table)?;
    let (has_means, has_spreads) = (!figures.means.is_empty(), !figures.spreads.is_empty());
    // Half a summary is refused with advice, unless it could be a snapshot of `kubectl top`'s kind.
    let is_half = has_names && (has_spreads || has_means && !table.is_aligned());
    if !(forced || has_means && has_spreads || is_half) {
        return Ok(None);
    }
    if service.is_empty() {
        return Err(table.lacks("of service names", "name it with --service-column"));
    }
    let mut pairs = pair_up(table, figures.means, &figures.spreads)?;
    let resource =
        table.find(&["resource"]).filter(|column| pairs.len() == 1 && !service.contains(column));
    origin.resource.map_or(Ok(()), |wanted| keep_only(table, &mut pairs, wanted))?;
    Ok(Some(Columns { service, resource, pairs }))
}

fn is_plainly_a_history(table: &Table) -> bool {
    /// No summary has so many resources.
    const MOST_COLUMNS: usize = 500;
    let options = &table.context.options;
    options.layout.is_some()
        || !options.value_columns.is_empty() && options.mean_column.is_none()
        || table.header == Header::Fixed
        || table.columns.len() > MOST_COLUMNS
}

fn has_times(table: &Table, service: &[usize]) -> bool {
    let mut others = table.usable.iter().copied().filter(|column| !service.contains(column));
    // A summary may say when each service was made, as `created_at`.
    let has_epochs = || others.clone().any(|column| is_named_epoch(table, column));
    table.find(TIME).is_some()
        || has_epochs() && (names_recur(table, service) || table.find(&["clock"]).is_some())
        || others.any(|column| table.content(column) == Content::Dates)
}

/// The columns of means, and those of spreads, each with whether it is a standard deviation.
struct Figures {
    means: Vec<Statistic>,
    spreads: Vec<(Statistic, bool)>,
}

impl Figures {
    fn by_name(table: &Table, service: &[usize]) -> Self {
        let spreads = |keys, is_deviation| {
            statistics(table, keys, service).into_iter().map(move |one| (one, is_deviation))
        };
        Self {
            means: statistics(table, MEAN, service),
            spreads: spreads(VARIANCE, false).chain(spreads(STDDEV, true)).collect(),
        }
    }

    fn follow_flags(&mut self, table: &Table) -> Result<()> {
        let options = &table.context.options;
        let flagged = |flag, name: &Option<String>| {
            name.as_deref()
                .map(|name| table.flagged(flag, name).map(|column| (column, Vec::new())))
                .transpose()
        };
        if let Some(mean) = flagged("--mean-column", &options.mean_column)? {
            self.means = vec![mean];
        }
        let variance =
            flagged("--variance-column", &options.variance_column)?.map(|one| (one, false));
        let deviation = flagged("--stddev-column", &options.stddev_column)?.map(|one| (one, true));
        if variance.is_some() || deviation.is_some() {
            self.spreads = variance.into_iter().chain(deviation).collect();
        }
        Ok(())
    }
}

/// Keeps the pair for the resource of `cpu=FILE`.
fn keep_only(table: &Table, pairs: &mut Vec<Pair>, wanted: &str) -> Result<()> {
    if pairs.len() > 1 {
        pairs.retain(|pair| words::resource_of(&pair.resource) == words::resource_of(wanted));
    }
    let lacks =
        || table.lacks(&format!("{wanted}_mean"), "give the file without a resource's name");
    pairs.first_mut().ok_or_else(lacks)?.resource = wanted.to_string();
    Ok(())
}

/// Whether most services have several rows for one resource, as in a history.
fn names_recur(table: &Table, service: &[usize]) -> bool {
    let columns: Vec<_> = service.iter().copied().chain(table.find(&["resource"])).collect();
    let keys =
        table.sample().map(|row| columns.iter().map(|&c| row.get(c).text()).collect::<Vec<_>>());
    keys.collect::<foldhash::HashSet<_>>().len() * 2 <= table.sample_size()
}

fn service_columns(table: &Table) -> Result<Vec<usize>> {
    if !table.context.options.service_columns.is_empty() {
        return flagged_service(table);
    }
    let text = table.usable.iter().copied().find(|&c| {
        table.content(c) == Content::Text
            && !words::is_known(&table.keys[c])
            && !words::REMARKS.contains(&&*table.keys[c])
    });
    let index = (table.columns.first().is_some_and(String::is_empty)
        && table.content(0) == Content::Numbers)
        .then_some(0);
    let known = table.find_all(SERVICE).find(|&column| !table.is_blank(column));
    Ok(known.or(text).or(table.find(SERVICE)).or(index).into_iter().collect())
}

/// A column of one statistic, and the other words of its name.
type Statistic = (usize, Vec<String>);

fn statistics(table: &Table, keys: &[&str], service: &[usize]) -> Vec<Statistic> {
    let columns = table.usable.iter().filter(|column| !service.contains(column));
    let rest = |&column: &usize| {
        Some((column, words::without(&words::words(&table.columns[column]), keys)?.to_vec()))
    };
    columns.filter_map(rest).collect()
}

fn pair_up(
    table: &Table,
    mut means: Vec<Statistic>,
    spreads: &[(Statistic, bool)],
) -> Result<Vec<Pair>> {
    // Beside `cpu_sd`, a column called just `cpu` is the mean.
    for ((_, rest), _) in spreads {
        let key = words::resource_key(rest);
        let lone = means.len() == 1 && spreads.iter().all(|((_, other), _)| other == rest);
        if !lone && !means.iter().any(|mean| words::resource_key(&mean.1) == key) {
            let is_mean = |&&column: &&usize| {
                !table.columns[column].is_empty()
                    && words::resource_key(&words::words(&table.columns[column])) == key
            };
            let lacks = || table.lacks("of means", "name it with --mean-column");
            means.push((*table.usable.iter().find(is_mean).ok_or_else(lacks)?, rest.clone()));
        }
    }
    if means.is_empty() {
        return Err(table.lacks("of means", "name it with --mean-column"));
    }
    let mut pairs = Vec::<Pair>::new();
    for (mean, rest) in &means {
        let same = spreads
            .iter()
            .find(|((_, other), _)| words::resource_key(other) == words::resource_key(rest));
        let lone = spreads
            .first()
            .filter(|((_, other), _)| means.len() == 1 && (rest.is_empty() || other.is_empty()));
        let Some(&((spread, _), is_deviation)) = same.or(lone) else {
            let what = format!(
                "of variances or standard deviations for {}",
                quoted(&table.columns[*mean])
            );
            return Err(
                table.lacks(&what, "add one, or name it with --variance-column or --stddev-column")
            );
        };
        let resource = resource_name(rest);
        if pairs.iter().any(|pair| pair.resource == resource) {
            return Err(table
                .header_error(*mean, "there are two columns of means; choose with --mean-column"));
        }
        table.require_single(spread)?;
        let is_share = table.is_headed_percent(spread) && !table.is_percent(*mean);
        pairs.push(Pair { resource, mean: *mean, spread, is_deviation, is_share });
    }
    pairs.sort_by_key(|pair| words::resource_rank(&pair.resource));
    Ok(pairs)
}

/// Warns of numeric columns that may be resources: neither labels nor further statistics.
pub(super) fn warn_of_unused(table: &Table, columns: &Columns, used: &[usize]) {
    const ASIDE: &[&str] =
        &["id", "index", "count", "samples", "coverage", "min", "max", "median", "peak"];
    let is_unused = |column: &usize| {
        let (name, key) = (&table.columns[*column], &*table.keys[*column]);
        let is_read = |pair: &Pair| words::resource_of(&pair.resource) == words::resource_of(name);
        let is_percentile = key.trim_start_matches('p').bytes().all(|byte| byte.is_ascii_digit());
        let is_aside = |word: &String| {
            [ASIDE, MEAN, VARIANCE, STDDEV].iter().any(|list| list.contains(&&**word))
        };
        !(used.contains(column)
            || columns.service.contains(column)
            || is_percentile
            || SERVICE.contains(&key)
            || TIME.contains(&key)
            || words::words(name).iter().any(is_aside)
            || columns.pairs.iter().any(is_read))
            && table.content(*column) == Content::Numbers
    };
    let unused: Vec<_> = table.usable.iter().copied().filter(is_unused).collect();
    if let Some(&first) = unused.first() {
        table.context.warn(format!(
            "{}: numeric columns that are not read: {}; a resource needs a spread too, so add a \
             column such as {}_sd, with 0 for a fixed size, or pass --ignore-column",
            table.place(table.header_row.line),
            table.column_names(&unused),
            words::words(&table.columns[first]).join("_")
        ));
    }
}

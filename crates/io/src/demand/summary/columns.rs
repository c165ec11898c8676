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
    let options = &table.context.options;
    let forced = options.layout == Some(Layout::Summary);
    let flagged = |flag, name: &Option<String>| {
        name.as_deref().map(|name| table.flagged(flag, name)).transpose()
    };
    let is_history = options.layout.is_some()
        || !options.value_columns.is_empty() && options.mean_column.is_none();
    if !forced && (is_history || table.header == Header::Fixed || table.columns.len() > 500) {
        return Ok(None);
    }
    let service = service_columns(table)?;
    let has_time = table.find(TIME).is_some()
        || table
            .usable
            .iter()
            .any(|&c| !service.contains(&c) && table.content(c) == Content::Dates)
        || table.usable.iter().any(|&c| is_named_epoch(table, c))
            && (names_recur(table, &service) || table.find(&["clock"]).is_some());
    let stats = |keys| statistics(table, keys, &service);
    let only = |column: Option<usize>| column.map(|column| vec![(column, Vec::new())]);
    let (mut means, mut variances, mut deviations) = (stats(MEAN), stats(VARIANCE), stats(STDDEV));
    // In a wide table, `app` and `std-worker` are services.
    let has_names = service.first().is_some_and(|&column| table.content(column) == Content::Text);
    let has_no_spread = variances.is_empty() && deviations.is_empty();
    if !forced && table.is_aligned() && has_no_spread && options.mean_column.is_none() {
        return Ok(None);
    }
    if !forced && has_time && (!has_names || has_no_spread || names_recur(table, &service)) {
        return Ok(None);
    }
    let flagged_mean = flagged("--mean-column", &options.mean_column)?;
    let variance = only(flagged("--variance-column", &options.variance_column)?);
    let deviation = only(flagged("--stddev-column", &options.stddev_column)?);
    if variance.is_some() || deviation.is_some() {
        (variances, deviations) = (variance.unwrap_or_default(), deviation.unwrap_or_default());
    }
    means = only(flagged_mean).unwrap_or(means);
    let has_spread = !variances.is_empty() || !deviations.is_empty();
    if !forced
        && (means.is_empty() && !has_spread || !has_names && (means.is_empty() || !has_spread))
    {
        return Ok(None);
    }
    if service.is_empty() {
        return Err(table.lacks("of service names", "name it with --service-column"));
    }
    let spreads =
        variances.into_iter().map(|v| (v, false)).chain(deviations.into_iter().map(|d| (d, true)));
    let pairs = pair_up(table, means, &spreads.collect::<Vec<_>>())?;
    let resource =
        table.find(&["resource"]).filter(|column| pairs.len() == 1 && !service.contains(column));
    let mut columns = Columns { service, resource, pairs };
    if let Some(wanted) = origin.resource {
        if columns.pairs.len() > 1 {
            columns
                .pairs
                .retain(|pair| words::resource_of(&pair.resource) == words::resource_of(wanted));
        }
        let lacks =
            || table.lacks(&format!("{wanted}_mean"), "give the file without a resource's name");
        columns.pairs.first_mut().ok_or_else(lacks)?.resource = wanted.to_string();
    }
    Ok(Some(columns))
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

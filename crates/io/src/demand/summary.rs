//! Reads a mean and a variance for each service.

use foldhash::HashMap;
use rayon::prelude::*;

use super::layout::{Origin, UNNAMED, flagged_service, resource_name};
use crate::error::{invalid, quoted};
use crate::table::lane::{Cursor, Lane};
use crate::table::row::Row;
use crate::table::words::{self, MEAN, SERVICE, STDDEV, TIME, VARIANCE};
use crate::table::{Content, Header, Table, total};
use crate::{Layout, Result, limits};

/// One resource's figures. A NaN mean marks a service that is listed with none.
#[derive(Debug, Default)]
pub(super) struct Summary {
    pub(super) resource: String,
    pub(super) services: Vec<String>,
    pub(super) mean: Vec<f64>,
    pub(super) variance: Vec<f64>,
    lines: Vec<u64>,
}

#[derive(Debug)]
pub(super) struct Columns {
    service: Vec<usize>,
    /// The column that names the resource, if there is a row for each.
    resource: Option<usize>,
    pairs: Vec<Pair>,
}

#[derive(Debug)]
struct Pair {
    resource: String,
    mean: usize,
    spread: usize,
    is_deviation: bool,
}

/// The columns, if the table is a summary.
pub(super) fn detect(table: &Table, origin: Origin) -> Result<Option<Columns>> {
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
            .any(|&c| !service.contains(&c) && table.content(c) == Content::Dates);
    let stats = |keys| statistics(table, keys, &service);
    let only = |column: Option<usize>| column.map(|column| vec![(column, Vec::new())]);
    let (mut means, mut variances, mut deviations) = (stats(MEAN), stats(VARIANCE), stats(STDDEV));
    // In a wide table, `app` and `std-worker` are services.
    let has_names = service.first().is_some_and(|&column| table.content(column) == Content::Text);
    if !forced && has_time && (!has_names || variances.is_empty() && deviations.is_empty()) {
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
    Ok(table.find(SERVICE).or(text).or(index).into_iter().collect())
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
        pairs.push(Pair { resource, mean: *mean, spread, is_deviation });
    }
    pairs.sort_by_key(|pair| words::resource_rank(&pair.resource));
    Ok(pairs)
}

pub(super) fn read(table: &mut Table, columns: &Columns, origin: Origin) -> Result<Vec<Summary>> {
    let numeric: Vec<_> = columns.pairs.iter().flat_map(|pair| [pair.mean, pair.spread]).collect();
    table.require_single(columns.service[0])?;
    table.note_unused(numeric.iter().chain(&columns.service).copied().chain(columns.resource));
    table.expect_numbers(numeric);
    let empty = |resource: &str| Summary { resource: resource.to_string(), ..Summary::default() };
    let mut summaries: Vec<_> = columns.pairs.iter().map(|pair| empty(&pair.resource)).collect();
    let (mut row, mut lane) = (Row::default(), Lane::default());
    while table.next(&mut row)? {
        for (mut index, pair) in columns.pairs.iter().enumerate() {
            if let Some(column) = columns.resource {
                let own = resource_name(&words::words(&table.name(&row, &[column])?));
                let name = match origin.resource {
                    Some(wanted) if words::resource_of(wanted) != words::resource_of(&own) => {
                        continue;
                    }
                    wanted => wanted.unwrap_or(&own),
                };
                index = summaries
                    .iter()
                    .position(|summary| summary.resource == name)
                    .unwrap_or(summaries.len());
                if index > 50 {
                    return Err(table.error(
                        &row,
                        column,
                        "over the limit of 50 resources; check this column",
                    ));
                }
                summaries.extend((index == summaries.len()).then(|| empty(name)));
            }
            let (mean, variance) = figures(table, &row, pair)?;
            summaries[index].push(table.name(&row, &columns.service)?, mean, variance, row.line);
        }
        if let ([summary], &[service], [pair], None) =
            (&mut summaries[..], &columns.service[..], &columns.pairs[..], columns.resource)
        {
            let width = table.columns.len();
            table.fast_lane(
                &mut lane,
                || (),
                |cursor, ()| plain_row(cursor, width, service, pair),
                |(name, mean, variance), (), line| {
                    summary.push(name, mean, variance, line);
                    Some(())
                },
            );
        }
    }
    summaries.retain(|summary| !summary.services.is_empty());
    if summaries.is_empty() {
        let resource = origin.resource.unwrap_or(UNNAMED);
        return Err(invalid!(
            "{}: no row is for {resource}; check the resource's name",
            table.name
        ));
    }
    for summary in &mut summaries {
        summary.require_unique(table, columns.service[0])?;
        if total::ends_in_total(table, &summary.services[summary.services.len() - 1], &summary.mean)
        {
            summary.services.pop();
            summary.mean.pop();
            summary.variance.pop();
        }
    }
    Ok(summaries)
}

#[inline]
fn figures(table: &mut Table, row: &Row, pair: &Pair) -> Result<(f64, f64)> {
    let mean = table.amount(row, pair.mean)?;
    let variance = match pair.is_deviation {
        true => table.amount(row, pair.spread)?.powi(2),
        false => table.number_up_to(row, pair.spread, limits::AMOUNT * limits::AMOUNT)?,
    };
    if mean.is_nan() != variance.is_nan() && !words::is_total(&row.get(0).text()) {
        let column = if mean.is_nan() { pair.mean } else { pair.spread };
        return Err(table.error(
            row,
            column,
            "the value is missing; fill it in, with 0 if there is none",
        ));
    }
    Ok((mean, variance))
}

/// A row in the fast lane: its name, mean and variance.
#[inline(always)]
fn plain_row(
    cursor: &mut Cursor,
    width: usize,
    service: usize,
    pair: &Pair,
) -> Option<(String, f64, f64)> {
    let (mut name, mut mean, mut spread) = ("", f64::NAN, f64::NAN);
    for column in 0..width {
        match column {
            _ if column == service => name = cursor.text()?,
            _ if column == pair.mean => mean = cursor.amount()?,
            _ if column == pair.spread => spread = cursor.amount()?,
            _ => _ = cursor.text()?,
        }
    }
    let is_tidy = name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.is_ascii()
        && !name.ends_with(' ');
    let variance = if pair.is_deviation { spread.powi(2) } else { spread };
    (is_tidy && name.len() <= limits::NAME_BYTES && !(mean + variance).is_nan())
        .then(|| (name.to_string(), mean, variance))
}

impl Summary {
    #[inline]
    fn push(&mut self, service: String, mean: f64, variance: f64, line: u64) {
        self.services.push(service);
        self.mean.push(mean);
        self.variance.push(variance);
        self.lines.push(line);
    }

    fn require_unique(&mut self, table: &Table, column: usize) -> Result<()> {
        use std::hash::BuildHasher;

        let lines = std::mem::take(&mut self.lines);
        // Sorting hashes is several times faster than a set of a million names.
        let hasher = foldhash::quality::RandomState::default();
        let mut hashes: Vec<_> =
            self.services.par_iter().map(|name| hasher.hash_one(name)).collect();
        hashes.par_sort_unstable();
        if hashes.windows(2).all(|pair| pair[0] != pair[1]) {
            return Ok(());
        }
        let mut seen = HashMap::default();
        for (name, line) in self.services.iter().zip(lines) {
            if let Some(first) = seen.insert(name, line) {
                return Err(table.repeated(line, column, name, first));
            }
        }
        Ok(())
    }
}

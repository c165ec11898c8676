//! Rows and columns of totals and averages, which must not be taken for a service or a bin.

use super::{Table, words};
use crate::error::quoted;

/// Whether a total matches a sum, allowing for rounding.
fn is_sum(total: f64, sum: f64) -> bool {
    (total - sum).abs() <= 0.01 * sum
}

/// What a name such as `Total`, `prod Total` or `Average` says of the others.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Aggregate {
    Sum,
    Average,
    /// A maximum, a minimum or a median.
    Other,
}

/// Whether this is what a monitoring tool calls the sum or the average of all its instances. Such
/// a name is no service, whatever its figures.
pub(crate) fn is_all_instances(name: &str) -> bool {
    name.rsplit(',').next().is_some_and(|last| last.eq_ignore_ascii_case("_total"))
        || name == "cpu-total"
}

/// This runs for every service, so it allocates only for names with brackets or a colon.
pub(crate) fn aggregate(name: &str) -> Option<Aggregate> {
    if !name.ends_with(|c: char| c.is_ascii_alphabetic()) {
        return (name.ends_with([')', ':']) && words::is_total(name)).then_some(Aggregate::Sum);
    }
    let last = name.rsplit(' ').next().unwrap_or(name);
    let is = |word: &str, list: &[&str]| list.iter().any(|known| known.eq_ignore_ascii_case(word));
    if is(last, words::TOTAL) || is(last, &["subtotal", "ergebnis", "gesamtergebnis"]) {
        Some(Aggregate::Sum)
    } else if is(last, &["average", "avg", "mean", "mittelwert", "durchschnitt"]) {
        Some(Aggregate::Average)
    } else {
        is(name, &["maximum", "minimum", "median", "max", "min"]).then_some(Aggregate::Other)
    }
}

impl Aggregate {
    /// Whether the amount is this aggregate of `count` others with this sum.
    pub(crate) fn fits(self, amount: f64, sum: f64, count: usize) -> bool {
        match self {
            Self::Sum => count > 0 && is_sum(amount, sum),
            Self::Average => count > 1 && is_sum(amount, sum / count as f64),
            Self::Other => false,
        }
    }

    /// Tells the user what is done about something with such a name.
    pub(crate) fn report(self, table: &Table, name: &str, is_left_out: bool) {
        let verdict = match (self, is_left_out) {
            (Self::Sum, true) => "is the sum of others, so it is left out",
            (Self::Other, true) => "is the highest or the lowest of others, so it is left out",
            (_, true) => "is the average of others, so it is left out",
            (_, false) => {
                "is named like a total or a statistic, but it is kept; remove it if it is one"
            }
        };
        table.context.warn(format!("{}: {} {verdict}", table.name, quoted(name)));
    }
}

/// The positions, in order, of the rows that sum up or average all the others, or those since the
/// last such row.
pub(crate) fn rows_left_out(table: &Table, names: &[String], amounts: &[f64]) -> Vec<usize> {
    let named = names.iter().enumerate().filter_map(|(row, name)| Some((row, aggregate(name)?)));
    let named: Vec<_> = named.collect();
    if named.is_empty() {
        return Vec::new();
    }
    let sum = |amounts: &[f64]| amounts.iter().filter(|amount| !amount.is_nan()).sum::<f64>();
    let starts = std::iter::once(0).chain(named.iter().map(|(row, _)| row + 1));
    let ends = named.iter().map(|(row, _)| *row).chain([names.len()]);
    let runs: Vec<_> = starts.zip(ends).map(|(a, b)| (sum(&amounts[a..b]), b - a)).collect();
    let all = (runs.iter().map(|run| run.0).sum(), names.len() - named.len());
    let is_left_out = |&(&(row, kind), &run): &(&(usize, Aggregate), &(f64, usize))| {
        let fits = [run, all].iter().any(|&(sum, count)| kind.fits(amounts[row], sum, count));
        kind.report(table, &names[row], fits);
        fits
    };
    named.iter().zip(&runs).filter(is_left_out).map(|(named, _)| named.0).collect()
}

/// Removes the items at these positions, which are in order.
pub(crate) fn remove<T>(items: &mut Vec<T>, positions: &[usize]) {
    if !positions.is_empty() {
        let mut all = 0..;
        items.retain(|_| all.next().is_some_and(|at| positions.binary_search(&at).is_err()));
    }
}

//! Rows and columns of totals, which must not be taken for a service or a bin.

use super::{Table, words};
use crate::error::quoted;

/// Whether a total matches a sum, allowing for rounding.
pub(crate) fn is_sum(total: f64, sum: f64) -> bool {
    (total - sum).abs() <= 0.01 * sum
}

/// Decides about something called `Total`, and tells the user either way.
pub(crate) fn is_left_out(table: &Table, name: &str, adds_up: bool) -> bool {
    let verdict = if adds_up {
        "is the sum of the others, so it is left out"
    } else {
        "is not the sum of the others, so it is kept; remove it if it is a total"
    };
    table.context.warn(format!("{}: {} {verdict}", table.name, quoted(name)));
    adds_up
}

/// Whether the last of these rows is a total to leave out.
pub(crate) fn ends_in_total(table: &Table, last_name: &str, amounts: &[f64]) -> bool {
    let [others @ .., last] = amounts else { return false };
    words::is_total(last_name)
        && is_left_out(table, last_name, !others.is_empty() && is_sum(*last, others.iter().sum()))
}

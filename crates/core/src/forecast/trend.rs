//! A lasting rise or fall in total demand.
//!
//! The daily totals are explained in several ways: as level, as one step, and as a straight line,
//! each with and without a weekly rhythm. There is a trend only if a line explains them clearly
//! better than anything else does, for its number of parameters.

use std::f64::consts::TAU;

use crate::problem::{DAY, Demand};
use crate::statistics::{mean, solve};

/// Fewer days cannot tell a trend from the course of a week, and older ones are not looked at.
const FEWEST_DAYS: usize = 7;
const MOST_DAYS: usize = 91;
/// By how much a line must win, in the Bayesian information criterion. Demand that only wanders
/// often looks like a line, so this is set high.
const CLEAR_WIN: f64 = 5.0;
/// An explanation must leave this many days more than it has parameters.
const SPARE_DAYS: usize = 4;
/// Daily totals are taken to be no more exact than this share, so a trend must be larger.
const EXACTNESS: f64 = 0.002;
/// A falling trend is carried on to no less than this share of today's level.
const LOWEST: f64 = 0.5;

/// A straight line through total demand.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Trend {
    /// The change in each slot, as a share of the level at the end of the history; 0 for no trend.
    pub per_slot: f64,
}

/// A figure for each day.
type Column = Vec<f64>;

impl Trend {
    pub fn of(demand: &Demand, resource: usize) -> Self {
        let Some(timeline) =
            demand.timeline().filter(|timeline| timeline.clock && timeline.step <= DAY)
        else {
            return Self::default();
        };
        let day = timeline.slots_in(DAY);
        let mut totals: Column =
            demand.total(resource).rchunks_exact(day).take(MOST_DAYS).map(mean).collect();
        totals.reverse();
        Self { per_slot: daily_change(&totals).unwrap_or(0.0) / day as f64 }
    }

    /// The level this many slots after the history ends, as a multiple of the level at its end.
    pub fn level(self, slots: f64) -> f64 {
        (1.0 + self.per_slot * slots).max(if slots < 0.0 { LOWEST / 10.0 } else { LOWEST })
    }

    /// For each slot of a history, what brings it to the level of `ahead` slots after its end.
    pub fn factors(self, slots: usize, ahead: usize) -> Vec<f64> {
        let target = self.level(ahead as f64);
        (0..slots).map(|slot| target / self.level(slot as f64 + 0.5 - slots as f64)).collect()
    }
}

/// The change in a day as a share of the last level, if a line is the clear explanation.
fn daily_change(totals: &[f64]) -> Option<f64> {
    let (days, level) = (totals.len(), mean(totals));
    if days < FEWEST_DAYS || level <= 0.0 {
        return None;
    }
    let totals: Column = totals.iter().map(|total| total / level).collect();
    let column = |of: &dyn Fn(usize) -> f64| (0..days).map(of).collect::<Column>();
    let line = column(&|day| day as f64 - (days - 1) as f64 / 2.0);
    let steps = (1..days).map(|first| column(&|day| f64::from(day >= first)));
    let rhythms = weekly_rhythms(&column);
    let best = |shape: Column| {
        let fits = rhythms.iter().filter_map(|rhythm| fit(&totals, &shape, rhythm));
        fits.min_by(|a, b| a.0.total_cmp(&b.0))
    };
    let (score, slope) = best(line)?;
    let rivals = steps.chain([Column::new()]).filter_map(best);
    let last_level = 1.0 + slope * days as f64 / 2.0;
    let wins = score + CLEAR_WIN < rivals.map(|rival| rival.0).fold(f64::INFINITY, f64::min);
    (wins && last_level > 0.0).then(|| slope / last_level)
}

/// A column's value on each day.
type ByDay<'a> = &'a dyn Fn(usize) -> f64;

/// No rhythm, a weekend on any two days, a weekly wave, and a level for each day of the week.
fn weekly_rhythms(column: &dyn Fn(ByDay) -> Column) -> Vec<Vec<Column>> {
    let weekends = (0..7).map(|first| vec![column(&|day| f64::from((day + first) % 7 < 2))]);
    let wave = [f64::sin, f64::cos].map(|wave| column(&|day| wave(TAU * day as f64 / 7.0)));
    let weekdays = (1..7).map(|weekday| column(&|day| f64::from(day % 7 == weekday)));
    weekends.chain([Vec::new(), wave.into(), weekdays.collect()]).collect()
}

/// The score of a least-squares fit, where lower is better, and the coefficient of `shape`, which
/// may be empty.
fn fit(totals: &[f64], shape: &Column, rhythm: &[Column]) -> Option<(f64, f64)> {
    let level = vec![1.0; totals.len()];
    let columns: Vec<_> =
        [shape, &level].into_iter().chain(rhythm).filter(|column| !column.is_empty()).collect();
    let spare = totals.len().checked_sub(columns.len()).filter(|&spare| spare >= SPARE_DAYS)?;
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let products = columns.iter().map(|a| columns.iter().map(|b| dot(a, b)).collect()).collect();
    let coefficients = solve(products, columns.iter().map(|column| dot(column, totals)).collect());
    let fitted = |day: usize| {
        columns.iter().zip(&coefficients).map(|(column, c)| c * column[day]).sum::<f64>()
    };
    let squares: f64 =
        totals.iter().enumerate().map(|(day, total)| (total - fitted(day)).powi(2)).sum();
    let days = totals.len() as f64;
    let misfit = days * (squares / spare as f64 + EXACTNESS * EXACTNESS).ln();
    Some((misfit + columns.len() as f64 * days.ln(), coefficients[0]))
}

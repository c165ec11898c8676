//! The end of a history, which a forecast leans on most and which is least reliable.
//!
//! The newest slot may still be filling, or be missing for some services. Neither is a fall in
//! demand, so the level before it is held.

use crate::index::Service;
use crate::problem::{Demand, HOUR, Timeline};
use crate::statistics::{mean, quantile};

/// A series that ends in a gap up to this long holds its last level. A longer gap is filled as any other.
const LONGEST_HOLD: f64 = 3.0 * HOUR;
/// A last fall is taken for a partial slot if it is this many times any fall before it.
const UNHEARD_OF: f64 = 1.25;
/// A level has been held for hours if it is the median of this long, and of at least three slots.
const HELD_FOR: f64 = 3.0 * HOUR;
/// It still holds if the mean of this long is no lower.
const STILL: f64 = 0.5 * HOUR;

/// Whether the last slot fell, as a share of the one before, further than any slot ever has. A fall
/// that only ends a burst does not count.
pub(super) fn ends_in_a_plunge<T: Copy + Into<f64>>(series: &[T]) -> bool {
    const LONGEST_BURST: usize = 12;
    let ([earlier @ .., _], &[.., before, last]) = (series, series) else { return false };
    let (before, last): (f64, f64) = (before.into(), last.into());
    let kept = 1.0 - (1.0 - last / before) / UNHEARD_OF;
    let plunges = |from: T, to: T| to.into() < kept * from.into();
    last < before
        && !earlier.windows(2).any(|two| plunges(two[0], two[1]))
        && !earlier.windows(2).rev().take(LONGEST_BURST).any(|two| plunges(two[1], two[0]))
}

/// The last `slots` of a service's series, with its end made safe to forecast from. `all_partial`
/// says that the total of the resource [ends in a plunge](ends_in_a_plunge).
pub(super) fn settled(
    demand: &Demand,
    timeline: Timeline,
    (resource, service): (usize, Service),
    slots: usize,
    all_partial: bool,
) -> Vec<f64> {
    let whole = demand.series(resource, service);
    let mut series: Vec<_> =
        whole[whole.len().saturating_sub(slots)..].iter().map(|&x| f64::from(x)).collect();
    let samples = demand.samples(resource, service.number()).unwrap_or_default();
    let doubtful = match samples.iter().rev().take_while(|x| x.is_nan()).count() {
        0 => usize::from(all_partial || ends_in_a_plunge(whole)),
        missing if missing <= timeline.slots_in(LONGEST_HOLD) => missing,
        _ => 0,
    };
    if let Some(last_good) = series.len().checked_sub(doubtful + 1) {
        let level = series[last_good];
        let is_gap = samples.last().is_some_and(|x| x.is_nan());
        series[last_good + 1..]
            .iter_mut()
            .for_each(|x| *x = if is_gap { level } else { x.max(level) });
    }
    series
}

/// The level that a service has held for hours and still holds.
pub(super) fn held_level(
    demand: &Demand,
    timeline: Timeline,
    resource: usize,
    service: Service,
) -> f64 {
    let hours = timeline.slots_in(HELD_FOR).max(3);
    let all_partial = ends_in_a_plunge(demand.total(resource));
    let mut series = settled(demand, timeline, (resource, service), hours + 1, all_partial);
    let still = mean(&series[series.len().saturating_sub(timeline.slots_in(STILL))..]);
    let first = series.len().saturating_sub(hours);
    still.min(quantile(&mut series[first..], 0.5))
}

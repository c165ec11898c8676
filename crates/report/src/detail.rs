//! The data behind a report's interactive parts: each bin's load over time, what drives its peaks,
//! and the list of services.

use serde::Serialize;
use stochpack_core::words::quantity;
use stochpack_core::{DayAhead, Demand, Model, Plan, Timeline};

/// These keep a report small, whatever the problem.
pub(crate) const MOST_BINS: usize = 600;
const MOST_SERVICES: usize = 25_000;
const MOST_POINTS: usize = 360_000;
const DAY_POINTS: usize = 96;
const DRIVERS: usize = 6;
/// Loads are stored as whole numbers up to this.
const LEVELS: f64 = 999.0;

#[derive(Serialize)]
pub(crate) struct Detail<'a> {
    resources: &'a [String],
    timeline: Option<Timeline>,
    /// How many slots each point of a series stands for.
    slots_per_point: usize,
    /// Whether drivers are measured at a bin's peaks, and not by their share of its variance.
    at_peaks: bool,
    /// For a recurring run: how many slots after the history each point of a band stands.
    leads: &'a [usize],
    bin_names: Vec<&'a str>,
    /// For the bins that are shown, by resource.
    loads: Vec<Vec<Load<'a>>>,
    /// Name, bin number, then the mean and the deviation of each resource. The largest come first.
    services: Vec<(&'a str, usize, Vec<String>)>,
    service_count: usize,
}

#[derive(Serialize)]
struct Load<'a> {
    capacity: f64,
    /// What one step of `peaks` is worth.
    step: f64,
    /// The highest load among each point's slots.
    peaks: Vec<u16>,
    /// Name, mean, and demand at the peaks or deviation.
    drivers: Vec<(&'a str, String, String)>,
    /// For a recurring run: the bin before the moves and, if they change it, after them.
    days: Vec<Day>,
}

/// A bin's last day and the band ahead, in thousandths of its capacity.
#[derive(Serialize, PartialEq)]
struct Day {
    /// How many slots each point of `past` is the peak of.
    slots_per_point: usize,
    past: Vec<u32>,
    /// The 10%, 50% and 90% points at each lead.
    band: Vec<[u32; 3]>,
}

impl Day {
    /// Nothing for a limit, or a bin of no capacity.
    fn new(
        ahead: &DayAhead,
        timeline: Timeline,
        (bin, resource): (usize, usize),
        capacity: f64,
        after: bool,
    ) -> Option<Self> {
        let band = Some(ahead.band(bin, resource, after))
            .filter(|band| !band.is_empty() && capacity > 0.0)?;
        let day = if timeline.clock { (86_400.0 / timeline.step).ceil() as usize } else { 24 };
        let (past, slots_per_point) = (ahead.past(bin, resource, after), day.div_ceil(DAY_POINTS));
        let share = |load: f64| (1000.0 * load / capacity).round() as u32;
        let peaks = past[past.len().saturating_sub(day)..]
            .rchunks(slots_per_point)
            .rev()
            .map(|run| run.iter().copied().fold(0.0, f64::max));
        Some(Self {
            slots_per_point,
            past: peaks.map(share).collect(),
            band: band.into_iter().map(|points| points.map(share)).collect(),
        })
    }
}

impl<'a> Detail<'a> {
    pub fn new(plan: &'a Plan, shown: &[usize], ahead: Option<&'a DayAhead>) -> Self {
        let demand = plan.placement.problem().demand();
        let bin_of = plan.placement.bin_of();
        let resources = || 0..demand.resources().len();
        let mut members = vec![Vec::new(); plan.bins.len()];
        bin_of.iter().enumerate().for_each(|(service, &bin)| members[bin].push(service));
        let points = (MOST_POINTS / (shown.len() * resources().len())).clamp(16, 700);
        let slots_per_point =
            demand.timeline().map_or(1, |timeline| timeline.slots.div_ceil(points));
        let at_peaks = plan.model == Model::History;
        let load = |bin: usize, r: usize| {
            let series = plan.placement.load(bin, r).unwrap_or_default();
            let capacity = plan.bins[bin].resources[r].capacity;
            let drivers = drivers(demand, r, &members[bin], if at_peaks { &series } else { &[] });
            let (step, peaks) = downsample(&series, slots_per_point, capacity);
            let day = |after| Day::new(ahead?, demand.timeline()?, (bin, r), capacity, after);
            let mut days: Vec<_> = [false, true].into_iter().filter_map(day).collect();
            days.dedup();
            Load { capacity, step, peaks, drivers, days }
        };

        let mut services: Vec<_> = (0..bin_of.len()).collect();
        services.sort_by(|&a, &b| demand.mean(0)[b].total_cmp(&demand.mean(0)[a]));
        let service = |&service: &usize| {
            let figures = resources().flat_map(|r| {
                let figures = [demand.mean(r)[service], demand.variance(r)[service].sqrt()];
                figures.map(|amount| quantity(&demand.resources()[r], amount))
            });
            (demand.services()[service].as_str(), bin_of[service], figures.collect())
        };
        Self {
            resources: demand.resources(),
            timeline: demand.timeline(),
            slots_per_point,
            at_peaks,
            leads: ahead.map_or(&[], DayAhead::leads),
            bin_names: plan.bins.iter().map(|bin| bin.bin.as_str()).collect(),
            loads: shown.iter().map(|&bin| resources().map(|r| load(bin, r)).collect()).collect(),
            services: services.iter().take(MOST_SERVICES).map(service).collect(),
            service_count: services.len(),
        }
    }
}

/// The peak of every run of slots, in whole steps. Rounding goes away from the capacity, so that it
/// neither hides an overflow nor invents one.
fn downsample(series: &[f64], slots: usize, capacity: f64) -> (f64, Vec<u16>) {
    let step = series.iter().copied().fold(capacity, f64::max).max(1e-300) / LEVELS;
    let peaks = series.chunks(slots).map(|run| run.iter().copied().fold(0.0, f64::max));
    (step, peaks.map(|peak| if peak > capacity * (1.0 + 1e-7) { (peak / step).ceil() } else { (peak / step).floor() } as u16).collect())
}

/// The services that are furthest above their mean in the bin's busiest slots; with no series,
/// those that vary most.
fn drivers<'a>(
    demand: &'a Demand,
    resource: usize,
    services: &[usize],
    series: &[f64],
) -> Vec<(&'a str, String, String)> {
    let mut busiest: Vec<_> = (0..series.len()).collect();
    busiest.sort_by(|&a, &b| series[b].total_cmp(&series[a]));
    busiest.truncate(series.len().div_ceil(50));
    let measure = |&service: &usize| {
        let mean = demand.mean(resource)[service];
        let Some(samples) = demand.samples(resource, service).filter(|_| !series.is_empty()) else {
            let deviation = demand.variance(resource)[service].sqrt();
            return (deviation, service, if series.is_empty() { deviation } else { mean });
        };
        let sample =
            |&slot: &usize| if samples[slot].is_nan() { mean } else { f64::from(samples[slot]) };
        let at_peaks = busiest.iter().map(sample).sum::<f64>() / busiest.len() as f64;
        (at_peaks - mean, service, at_peaks)
    };
    let mut measured: Vec<_> = services.iter().map(measure).collect();
    measured.sort_by(|a, b| b.0.total_cmp(&a.0));
    let number = |amount| quantity(&demand.resources()[resource], amount);
    let row = |&(_, service, figure): &(f64, usize, f64)| {
        (
            demand.services()[service].as_str(),
            number(demand.mean(resource)[service]),
            number(figure),
        )
    };
    measured.iter().take(DRIVERS).map(row).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn downsampling_keeps_a_single_slot_of_overflow() {
        let mut series = vec![99.99; 1000];
        (series[5], series[777]) = (100.01, 5000.0);
        let (step, peaks) = super::downsample(&series, 100, 100.0);
        let over: Vec<_> = (0..10).filter(|&at| f64::from(peaks[at]) * step > 100.0).collect();
        assert_eq!(over, [0, 7]);
        assert!((f64::from(peaks[7]) * step - 5000.0).abs() <= step);
    }
}

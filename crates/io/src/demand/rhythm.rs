//! Finds the step that samples were meant to be taken at, despite drift, repeats and gaps.

use crate::cell::time::SECOND;

/// The steps that people choose, in seconds.
const ROUND_STEPS: [i64; 22] = [
    1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 7200, 10_800, 14_400,
    21_600, 43_200, 86_400,
];

/// Even points in time: `phase + n * step`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Rhythm {
    pub(super) step: i64,
    pub(super) phase: i64,
}

impl Rhythm {
    /// The number of the nearest point.
    pub(super) fn nearest(self, time: i64) -> i64 {
        (time - self.phase + self.step / 2).div_euclid(self.step)
    }

    /// The number of the last point that is not later.
    pub(super) fn floor(self, time: i64) -> i64 {
        (time - self.phase).div_euclid(self.step)
    }

    pub(super) fn at(self, number: i64) -> i64 {
        self.phase + number * self.step
    }
}

/// A sample of the times of many series, and of the gaps within each.
#[derive(Debug)]
pub(super) struct Spacing {
    quota: usize,
    gaps: Vec<i64>,
    times: Vec<i64>,
}

impl Spacing {
    pub(super) fn new(series: usize) -> Self {
        Self { quota: (200_000 / series.max(1)).max(4), gaps: Vec::new(), times: Vec::new() }
    }

    /// Adds one series' times, sorted and without repeats.
    pub(super) fn add(&mut self, times: &[i64]) {
        // An odd stride, so that gaps that alternate are seen both.
        let stride = times.len().div_ceil(self.quota) | 1;
        self.gaps.extend(times.windows(2).step_by(stride).map(|pair| pair[1] - pair[0]));
        self.times.extend(times.iter().step_by(stride));
    }

    /// `None` if there is only one time.
    pub(super) fn rhythm(mut self, real: bool) -> Option<Rhythm> {
        if self.gaps.is_empty() {
            // One sample a series: times this close together are one reading.
            self.times.sort_unstable();
            let least = if real { 30 * SECOND } else { 1 };
            self.gaps = self
                .times
                .windows(2)
                .map(|pair| pair[1] - pair[0])
                .filter(|&gap| gap >= least)
                .collect();
        }
        self.gaps.sort_unstable();
        let step = step(&self.gaps, real)?;
        Some(Rhythm { step, phase: phase(&self.times, step, real) })
    }
}

fn step(mut gaps: &[i64], real: bool) -> Option<i64> {
    // A sample logged again a few seconds later is a repeat, not a step.
    let usual = *gaps.get(gaps.len() * 3 / 4)?;
    let repeats = gaps.partition_point(|&gap| gap <= (usual / 20).min(20 * SECOND));
    if real && gaps.len() - repeats >= 3 {
        gaps = &gaps[repeats..];
    }
    // An exact grid with rows missing. One sample off the beat does not halve a clock's step.
    let least = gaps[0];
    let common = gaps.partition_point(|&gap| gap == least) * 5 >= gaps.len();
    if (common || !real) && gaps.iter().all(|gap| gap % least == 0) {
        return Some(least);
    }
    let middle = gaps[(gaps.len() - 1) / 2];
    let near = || gaps.iter().copied().filter(|gap| (gap - middle).abs() <= middle / 4);
    if near().all(|gap| gap == middle) && !real {
        return Some(middle);
    }
    let mean = near().map(|gap| gap as f64).sum::<f64>() / near().count() as f64;
    let is_close = |step: &i64| (mean / *step as f64 - 1.0).abs() < 0.04;
    let whole = (mean / 1e6).round() as i64 * SECOND;
    let round = ROUND_STEPS.iter().map(|seconds| seconds * SECOND).filter(|_| real).find(is_close);
    Some(
        round
            .or(Some(whole).filter(|whole| real && is_close(whole)))
            .unwrap_or(mean.round() as i64),
    )
}

/// Where within a step the samples fall.
fn phase(times: &[i64], step: i64, real: bool) -> i64 {
    let mut phases: Vec<_> = times.iter().map(|time| time.rem_euclid(step)).collect();
    phases.sort_unstable();
    let commonest = phases.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).unwrap_or(&[0]);
    if commonest.len() * 2 > phases.len() {
        return commonest[0];
    }
    // The circular mean, so that 299 and 1 of a 300-second step agree on 0.
    let turn = std::f64::consts::TAU / step as f64;
    let (sine, cosine) = phases
        .iter()
        .map(|&phase| (phase as f64 * turn).sin_cos())
        .fold((0.0, 0.0), |sum, (sine, cosine)| (sum.0 + sine, sum.1 + cosine));
    let mean = f64::atan2(sine, cosine) / turn;
    let grain = if real && step >= 10 * SECOND { SECOND } else { 1 };
    if mean.abs() < step as f64 / 20.0 { 0 } else { (mean / grain as f64).round() as i64 * grain }
}

//! What a service does at each time of the day and of the week, as far as that repeats.

use crate::problem::{DAY, HOUR, Timeline, WEEK};
use crate::statistics::mean;

/// An effect is believed only as far as it exceeds this multiple of what chance would give.
const DOUBT: f64 = 1.2;

/// A repeating pattern. Its phases count from the end of the history.
struct Cycle {
    period: usize,
    /// How many slots share one effect.
    width: usize,
    effects: Vec<f64>,
}

/// A service's mean and its cycles.
pub(super) struct Rhythm {
    mean: f64,
    cycles: Vec<Cycle>,
}

impl Rhythm {
    /// Measures the rhythm and takes it out of the series.
    ///
    /// The day is taken by the hour, which averages out noise, and then by the slot, which keeps
    /// jobs that start on the minute. A cycle needs two whole turns to be seen.
    pub fn take_out(series: &mut [f64], timeline: Timeline) -> Self {
        let mean = mean(series);
        series.iter_mut().for_each(|x| *x -= mean);
        let [hour, day, week] = [HOUR, DAY, WEEK].map(|length| timeline.slots_in(length));
        let mut shapes = vec![(day, hour), (day, 1), (week, hour)];
        shapes.dedup();
        shapes.retain(|&(period, _)| timeline.clock && period > 1 && series.len() >= 2 * period);
        let cycles = shapes
            .into_iter()
            .map(|(period, width)| Cycle::take_out(series, period, width))
            .collect();
        Self { mean, cycles }
    }

    /// The usual demand `lead` slots after the first that follows the history.
    pub fn ahead(&self, lead: usize) -> f64 {
        let effect = |cycle: &Cycle| cycle.effects[lead % cycle.period / cycle.width];
        self.mean + self.cycles.iter().map(effect).sum::<f64>()
    }
}

impl Cycle {
    fn take_out(series: &mut [f64], period: usize, width: usize) -> Self {
        let effects = believed_effects(series, period, width);
        let by_slot: Vec<_> = (0..period).map(|phase| effects[phase / width]).collect();
        for turn in series.rchunks_mut(period) {
            let phases = &by_slot[period - turn.len()..];
            turn.iter_mut().zip(phases).for_each(|(x, effect)| *x -= effect);
        }
        Self { period, width, effects }
    }
}

/// Each phase's mean distance from its turn's level, shrunk by how much the turns disagree.
fn believed_effects(series: &[f64], period: usize, width: usize) -> Vec<f64> {
    let (phases, turns) = (period.div_ceil(width), (series.len() / period) as f64);
    let (mut sums, mut squares) = (vec![0.0; phases], vec![0.0; phases]);
    for turn in series.rchunks_exact(period) {
        let level = mean(turn);
        for ((sum, square), slots) in sums.iter_mut().zip(&mut squares).zip(turn.chunks(width)) {
            let effect = if let [one] = slots { *one } else { mean(slots) } - level;
            *sum += effect;
            *square += effect * effect;
        }
    }
    let signal: Vec<_> = sums.iter().map(|sum| (sum / turns).powi(2)).collect();
    let noise: Vec<_> = squares
        .iter()
        .zip(&signal)
        .map(|(square, signal)| (square / turns - signal) / (turns - 1.0))
        .collect();
    // A few turns say little of one phase, so it is judged together with all of them.
    let (all_signal, all_noise) = (mean(&signal), mean(&noise));
    let believed = |phase: usize| {
        let chance = DOUBT * (noise[phase] + all_noise) / (signal[phase] + all_signal).max(1e-300);
        sums[phase] / turns * (1.0 - chance).clamp(0.0, 1.0)
    };
    (0..phases).map(believed).collect()
}

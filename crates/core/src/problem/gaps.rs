//! Fills the gaps of a series from the service's own samples. A gap is never zero demand.
//!
//! A short gap inside a series is bridged by a straight line. Any other missing slot, before a
//! late start and after an early end too, takes the same time of day from the nearest day that has
//! it. Failing that it takes the service's samples in turn, which keeps their mean and spread.

/// The longest gap, in slots, that is bridged.
const BRIDGED: usize = 3;

/// `series` with every NaN replaced. It must hold at least one sample.
pub(super) fn fill(series: &[f32], day: Option<usize>) -> Box<[f32]> {
    let present: Vec<_> = (0..series.len()).filter(|&t| !series[t].is_nan()).collect();
    let mut filled = Box::<[f32]>::from(series);
    for pair in present.windows(2).filter(|pair| pair[1] - pair[0] <= BRIDGED + 1) {
        let (from, to) = (pair[0], pair[1]);
        for t in from + 1..to {
            let share = (t - from) as f32 / (to - from) as f32;
            filled[t] = series[from] + share * (series[to] - series[from]);
        }
    }
    if let Some(day) = day {
        for first in 0..day {
            let same_time = || (first..series.len()).step_by(day);
            let known: Vec<_> = same_time().filter(|&t| !filled[t].is_nan()).collect();
            for t in same_time() {
                let next = known.partition_point(|&other| other < t);
                let around = &known[next.saturating_sub(1)..known.len().min(next + 1)];
                if let Some(&nearest) = around.iter().min_by_key(|other| other.abs_diff(t)) {
                    filled[t] = filled[nearest];
                }
            }
        }
    }
    let in_turn = present.iter().cycle().map(|&t| series[t]);
    filled.iter_mut().filter(|x| x.is_nan()).zip(in_turn).for_each(|(gap, sample)| *gap = sample);
    filled
}

#[cfg(test)]
mod tests {
    use super::fill;

    const GAP: f32 = f32::NAN;

    #[test]
    fn a_short_gap_is_bridged() {
        assert_eq!(*fill(&[2.0, GAP, GAP, GAP, 10.0], None), [2.0, 4.0, 6.0, 8.0, 10.0]);
    }

    #[test]
    fn a_late_start_and_an_early_end_keep_the_daily_rhythm() {
        let series = [GAP, GAP, 1.0, 9.0, 2.0, 8.0, GAP, GAP];
        assert_eq!(*fill(&series, Some(2)), [1.0, 9.0, 1.0, 9.0, 2.0, 8.0, 2.0, 8.0]);
    }

    #[test]
    fn without_a_clock_the_samples_repeat() {
        assert_eq!(*fill(&[GAP, GAP, GAP, 5.0, 7.0], None), [5.0, 7.0, 5.0, 5.0, 7.0]);
    }
}

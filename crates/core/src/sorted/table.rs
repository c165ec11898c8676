//! The best way to cut the sorted path, by dynamic programming from left to right.
//!
//! Row `j` holds, for each candidate end of bin `j`, the least cost of the bins up to `j`. Bins may
//! stay empty. The same table serves whole services and fractions of them.

use super::path::Point;

/// A place where a bin may end. `position` orders the cuts.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Cut {
    pub position: f64,
    pub point: Point,
}

/// How a row is filled.
#[derive(Debug, Clone, Copy)]
pub(super) enum Scan {
    /// Try every start, from the nearest back to the first whose bin alone costs more than this.
    /// With a finite limit, a bin's cost must not fall as its stretch grows.
    Every { limit: f64 },
    /// Take it that the best start never moves back as the end moves on.
    Monotone,
}

impl Scan {
    /// Try every start, whatever it costs.
    pub const ALL: Self = Self::Every { limit: f64::INFINITY };
}

/// The cost of a split, in any scale that `join` keeps in order.
pub(super) trait SplitCost {
    /// The cost of no bins at all.
    fn nothing(&self) -> f64;
    fn bin(&self, bin: usize, mean: f64, variance: f64) -> f64;
    fn join(&self, a: f64, b: f64) -> f64;
}

/// The least cost, and the chosen end of each bin, among ascending candidates for each end.
pub(super) fn best_split<C: SplitCost, R: AsRef<[Cut]>>(
    cost: &C,
    rows: &[R],
    scan: Scan,
) -> (f64, Vec<Cut>) {
    let origin = [Cut::default()];
    let mut totals = vec![cost.nothing()];
    let mut choices = Vec::with_capacity(rows.len());
    for (bin, ends) in rows.iter().enumerate() {
        let starts = if bin == 0 { &origin } else { rows[bin - 1].as_ref() };
        let ends = ends.as_ref();
        let row = Row { cost, bin, starts, totals: &totals, ends };
        let mut best = vec![(f64::INFINITY, 0); ends.len()];
        match scan {
            Scan::Every { limit } => {
                for (end, best) in best.iter_mut().enumerate() {
                    *best = row.best_start(end, 0, starts.len() - 1, limit);
                }
            }
            Scan::Monotone => row.divide(&mut best, 0, 0, starts.len() - 1),
        }
        let chosen: Vec<_>;
        (totals, chosen) = best.into_iter().unzip();
        choices.push(chosen);
    }
    let mut index = 0;
    let mut cuts = vec![Cut::default(); rows.len()];
    for bin in (0..rows.len()).rev() {
        cuts[bin] = rows[bin].as_ref()[index];
        index = choices[bin][index];
    }
    (totals[0], cuts)
}

struct Row<'a, C> {
    cost: &'a C,
    bin: usize,
    starts: &'a [Cut],
    totals: &'a [f64],
    ends: &'a [Cut],
}

impl<C: SplitCost> Row<'_, C> {
    /// The cheapest of the starts `first..=last` for one end; of equals, the latest.
    fn best_start(&self, end: usize, first: usize, last: usize, limit: f64) -> (f64, usize) {
        let end = self.ends[end];
        let before =
            self.starts[first..=last].partition_point(|start| start.position <= end.position);
        let mut best = (f64::INFINITY, first + before.saturating_sub(1));
        for start in (first..first + before).rev() {
            let (mean, variance) = end.point.since(self.starts[start].point);
            let own = self.cost.bin(self.bin, mean, variance);
            if own > limit {
                break;
            }
            let total = self.cost.join(self.totals[start], own);
            if total < best.0 {
                best = (total, start);
            }
        }
        best
    }

    /// Fills `best`, which starts at end number `offset`, from its middle outwards.
    fn divide(&self, best: &mut [(f64, usize)], offset: usize, first: usize, last: usize) {
        let middle = best.len() / 2;
        let (left, rest) = best.split_at_mut(middle);
        let Some((found, right)) = rest.split_first_mut() else { return };
        *found = self.best_start(offset + middle, first, last, f64::INFINITY);
        self.divide(left, offset, first, found.1);
        self.divide(right, offset + middle + 1, found.1, last);
    }
}

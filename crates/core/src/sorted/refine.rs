//! Moves fractional cuts to the nearest place where they cost least.
//!
//! A table over a few candidates around each cut moves them all at once, and its spacing shrinks
//! whenever it gains nothing. Kinks, empty bins and bins without variance then need no special
//! care. But a shift that many bins must share takes the table many rounds, so with many bins
//! Newton's method goes first.

use super::NormalCost;
use super::ruler::Ruler;
use super::table::{Cut, Scan, SplitCost, best_split};

/// How closely the table looks.
struct Precision {
    /// The candidates on each side of a cut.
    reach: i32,
    /// The last spacing, as a share of the first.
    finest: f64,
}

/// Up to this many bins the cuts are found to the last digit. Above it, to well within the digits
/// that are shown.
const MANY_BINS: usize = 64;
const EXACT: Precision = Precision { reach: 2, finest: 1e-14 };
const QUICK: Precision = Precision { reach: 1, finest: 1e-6 };
const MOST_ROUNDS: usize = 5000;
/// The first spacing of the table, as a share of the slack.
const WIDEST: f64 = 0.25;
/// A round must gain this share of the last spacing to count. Less is rounding.
const GAIN_PER_FINEST: f64 = 0.01;

/// The spacing of Newton's differences, as a share of the slack. A wider one spans the kinks between
/// services, and a narrower one drowns in rounding.
const NEWTON_SPACING: f64 = 1e-4;
/// Newton's method ends after this many steps, or with one that gains less than this share.
const NEWTON_STEPS: usize = 12;
const NEWTON_GAIN: f64 = 1e-8;
/// The shares of a step that are tried, until one gains.
const STEP_SHARES: [f64; 4] = [1.0, 0.5, 0.2, 0.05];

/// The logarithm of the least total near these ends of the bins, which are positions on the ruler.
pub(super) fn least_near(ruler: &Ruler, cost: &NormalCost, ends: Vec<f64>) -> f64 {
    let mut cuts = Cuts::new(ruler, cost, ends);
    if cuts.ends.len() > MANY_BINS {
        cuts.follow_newton();
        cuts.narrow(QUICK);
    } else {
        cuts.narrow(EXACT);
    }
    cuts.least
}

struct Cuts<'a> {
    ruler: &'a Ruler<'a>,
    cost: &'a NormalCost<'a>,
    /// The best ends so far, and the logarithm of their total.
    ends: Vec<f64>,
    least: f64,
    /// The candidates for each end, and the ruler's next mark from the last of them.
    rows: Vec<Vec<Cut>>,
    nexts: Vec<usize>,
    /// About how far a cut can move before its bin overflows.
    slack: f64,
}

impl<'a> Cuts<'a> {
    fn new(ruler: &'a Ruler, cost: &'a NormalCost, ends: Vec<f64>) -> Self {
        let spare = ruler.path.spare().clamp(1e-3 * ruler.length(), ruler.length());
        let mut cuts = Self {
            ruler,
            cost,
            least: f64::INFINITY,
            rows: vec![vec![ruler.end()]; ends.len()],
            nexts: ends.iter().map(|&end| ruler.next_mark(end)).collect(),
            slack: spare / ends.len() as f64,
            ends,
        };
        cuts.take_if_better(cuts.ends.clone());
        cuts
    }

    /// Lays out the candidates: `reach` on each side of each end but the last.
    fn surround(&mut self, reach: i32, spacing: f64) {
        let inner = self.ends.len() - 1;
        for ((row, end), next) in self.rows[..inner].iter_mut().zip(&self.ends).zip(&mut self.nexts)
        {
            let positions = (-reach..=reach).map(|step| end + f64::from(step) * spacing);
            row.clear();
            row.extend(positions.map(|position| self.ruler.cut(position, next)));
        }
    }

    fn take_if_better(&mut self, ends: Vec<f64>) -> bool {
        if !ends.is_sorted() {
            return false;
        }
        let before = std::mem::replace(&mut self.ends, ends);
        self.surround(0, 0.0);
        let total = best_split(self.cost, &self.rows, Scan::ALL).0;
        let is_better = total < self.least;
        if is_better {
            self.least = total
        } else {
            self.ends = before
        }
        is_better
    }

    fn follow_newton(&mut self) {
        let spacing = NEWTON_SPACING * self.slack;
        for _ in 0..NEWTON_STEPS {
            self.surround(1, spacing);
            let before = self.least;
            let steps = newton_steps(&Relative { cost: self.cost, ln_unit: before }, &self.rows);
            let has_moved = STEP_SHARES.iter().any(|share| {
                let moved = |(end, step): (&f64, &f64)| end + share * step * spacing;
                self.take_if_better(self.ends.iter().zip(&steps).map(moved).collect())
            });
            if !has_moved || before - self.least < NEWTON_GAIN {
                break;
            }
        }
    }

    fn narrow(&mut self, Precision { reach, finest }: Precision) {
        let mut spacing = WIDEST * self.slack;
        for _ in 0..MOST_ROUNDS {
            if spacing <= finest * self.slack || !self.least.is_finite() {
                break;
            }
            self.surround(reach, spacing);
            let (total, cuts) = self.best_of_rows();
            if total < self.least - GAIN_PER_FINEST * finest {
                self.ends = cuts.iter().map(|cut| cut.position).collect();
            } else {
                spacing /= 2.0;
            }
            self.least = self.least.min(total);
        }
    }

    fn best_of_rows(&self) -> (f64, Vec<Cut>) {
        // Plain sums are quicker than logarithms, and will do unless the cost collapses.
        let relative = Relative { cost: self.cost, ln_unit: self.least };
        match best_split(&relative, &self.rows, Scan::ALL) {
            (share, cuts) if (1e-200..2.0).contains(&share) => (self.least + share.ln(), cuts),
            _ => best_split(self.cost, &self.rows, Scan::ALL),
        }
    }
}

/// How the total changes with one cut, for each spacing that it moves.
struct Derivatives {
    slope: f64,
    curvature: f64,
    /// How the slope changes with the next cut.
    mixed: f64,
}

/// From differences over the three candidates of this cut and of the next.
fn derivatives(cost: &Relative, rows: &[Vec<Cut>], cut: usize) -> Derivatives {
    let term = |bin: usize, start: usize, end: usize| {
        let from = bin.checked_sub(1).map_or(Cut::default(), |before| rows[before][start]);
        let (mean, variance) = rows[bin][end.min(rows[bin].len() - 1)].point.since(from.point);
        cost.bin(bin, mean, variance)
    };
    let [left, middle, right] = [0, 1, 2].map(|at| term(cut, 1, at) + term(cut + 1, at, 1));
    // The cost is nearly flat when both ends of a bin shift together. Only differences along that
    // very shift measure it well enough to keep the Hessian positive.
    let next = |start, end| term(cut + 1, start, end);
    let together = next(0, 0) + next(2, 2) + 2.0 * next(1, 1);
    let alone = next(0, 1) + next(2, 1) + next(1, 0) + next(1, 2);
    Derivatives {
        slope: (right - left) / 2.0,
        curvature: left + right - 2.0 * middle,
        mixed: (together - alone) / 2.0,
    }
}

/// Newton's step for each cut, in spacings. A cut touches two bins, so the Hessian is tridiagonal,
/// and Thomas's algorithm solves it. Where it is singular the steps are NaN.
fn newton_steps(cost: &Relative, rows: &[Vec<Cut>]) -> Vec<f64> {
    let cuts = rows.len() - 1;
    let (mut steps, mut couplings) = (vec![0.0; cuts + 1], vec![0.0; cuts]);
    let (mut below, mut step, mut coupling) = (0.0, 0.0, 0.0);
    for cut in 0..cuts {
        let Derivatives { slope, curvature, mixed } = derivatives(cost, rows, cut);
        let pivot = curvature - below * coupling;
        (step, coupling, below) = ((-slope - below * step) / pivot, mixed / pivot, mixed);
        (steps[cut], couplings[cut]) = (step, coupling);
    }
    (0..cuts).rev().for_each(|cut| steps[cut] -= couplings[cut] * steps[cut + 1]);
    steps
}

/// A sum of terms in units of `exp(ln_unit)`.
struct Relative<'a> {
    cost: &'a NormalCost<'a>,
    ln_unit: f64,
}

impl SplitCost for Relative<'_> {
    fn nothing(&self) -> f64 {
        0.0
    }

    #[inline]
    fn bin(&self, bin: usize, mean: f64, variance: f64) -> f64 {
        self.cost
            .objective
            .normal_term(mean, variance, self.cost.path.capacities[bin])
            .relative_to(self.ln_unit)
    }

    #[inline]
    fn join(&self, a: f64, b: f64) -> f64 {
        a + b
    }
}

#[cfg(test)]
mod tests {
    use super::super::fractional::equal_margin;
    use super::super::tests::random_path;
    use super::*;
    use crate::Objective;

    #[test]
    fn newton_alone_reaches_what_the_table_does() {
        for seed in 0..3 {
            let path = random_path(seed, 20_000, 100, 1.05);
            let cost = NormalCost { path: &path, objective: Objective::Overflow };
            let ruler = Ruler::new(&path);
            let start: Vec<_> = equal_margin(&path).iter().map(|&at| ruler.measure(at)).collect();
            let [mut newton, mut table] = [(); 2].map(|()| Cuts::new(&ruler, &cost, start.clone()));
            let at_first = newton.least;
            newton.follow_newton();
            table.narrow(QUICK);
            let (left, gained) = (newton.least - table.least, at_first - table.least);
            assert!(gained > 0.0 && left < 0.01 * gained, "seed {seed}: {left} of {gained} left");
        }
    }
}

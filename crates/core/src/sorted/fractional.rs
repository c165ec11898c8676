//! The fractional optimum: the best cuts of the sorted path when a service may be divided.
//!
//! For `worst` every bin has the same Δ, found by bisection. That point is close to the optimum of
//! the other objectives, and is refined by a table over a few candidates around each cut whose
//! spacing shrinks. All cuts move at once, and kinks, empty bins and bins without variance need no
//! special care. The problem is not convex, so small ones are refined from several starts. With
//! many bins, Newton's method goes first for as long as it gains.

use super::NormalCost;
use super::path::Path;
use super::table::{Cut, Scan, SplitCost, best_split};
use crate::cost::Combine;

const EVERY: Scan = Scan::Every { limit: f64::INFINITY };
/// Up to this many bins, further starts are cheap enough to try.
const FEW_BINS: usize = 16;

/// Where each bin ends when all keep the same, highest possible Δ. Without spare capacity, the
/// bins share the mean in proportion to their capacity.
pub(super) fn equal_margin(path: &Path) -> Vec<f64> {
    let fill = |scale: f64, margin: f64| -> Vec<f64> {
        let reach = |end: &mut f64, capacity: &f64| {
            *end = path.reach(*end, capacity * scale, margin);
            Some(*end)
        };
        path.capacities.iter().scan(0.0, reach).collect()
    };
    let (total, spare, last) = (path.total(), path.spare(), path.capacities.len() - 1);
    let mut ends = if spare <= 0.0 || total.variance == 0.0 {
        fill((total.mean / (total.mean + spare)).min(1e300), 0.0)
    } else {
        let (mut low, mut high) = (0.0, (spare / total.variance.sqrt()).min(1e300));
        for _ in 0..56 {
            let middle = 0.5 * (low + high);
            let fits = fill(1.0, middle)[last] >= path.len() as f64;
            *(if fits { &mut low } else { &mut high }) = middle;
        }
        fill(1.0, low)
    };
    ends[last] = path.len() as f64;
    ends
}

/// The logarithm of the least total of terms. The path must have spare capacity. `even` is its
/// [`equal_margin`].
pub(super) fn optimum(cost: &NormalCost, even: &[f64]) -> f64 {
    let path = cost.path;
    if cost.objective.combine() == Combine::Max {
        // Rounding in one nearly empty bin must not raise the bound, so take Δ from the totals.
        let starts = std::iter::once(&0.0).chain(even);
        let stretches = starts.zip(even).map(|(&from, &to)| path.at(to).since(path.at(from)));
        let (mut spare, mut deviations) = (0.0, 0.0);
        for ((mean, variance), capacity) in stretches.zip(&path.capacities) {
            spare += capacity - mean;
            deviations += variance.sqrt();
        }
        return cost.objective.normal_term(0.0, deviations * deviations, spare.max(0.0)).ln();
    }
    let ruler = Ruler::new(path);
    let on_ruler = |positions: &[f64]| positions.iter().map(|&at| ruler.measure(at)).collect();
    let mut least = ruler.refine(cost, on_ruler(even));
    if path.capacities.len() <= FEW_BINS {
        let whole: Vec<_> =
            super::banded_split(cost, even, 100).1.iter().map(|&end| end as f64).collect();
        least = least.min(ruler.refine(cost, on_ruler(&whole)));
        least = least.min(ruler.refine(cost, ruler.coarse_optimum(cost)));
    }
    least
}

/// Measures the path by mean, so that equal shifts of both its ends leave a bin about as full.
/// A service with no mean is given a length by its variance.
struct Ruler<'a> {
    path: &'a Path,
    marks: Vec<f64>,
}

impl<'a> Ruler<'a> {
    fn new(path: &'a Path) -> Self {
        let per_variance = path.total().variance.sqrt().recip().min(1e300);
        let mut extra = 0.0;
        let mut marks = vec![0.0];
        marks.extend(path.points.windows(2).map(|pair| {
            let (mean, variance) = pair[1].since(pair[0]);
            extra += (0.01 * variance * per_variance - mean).max(0.0);
            pair[1].mean + extra
        }));
        Self { path, marks }
    }

    fn length(&self) -> f64 {
        self.marks[self.path.len()]
    }

    fn measure(&self, position: f64) -> f64 {
        let whole = (position as usize).min(self.path.len() - 1);
        self.marks[whole] + (position - whole as f64) * (self.marks[whole + 1] - self.marks[whole])
    }

    /// The cut at a position. `next` is the first mark past some nearby position, and is moved along.
    fn cut(&self, position: f64, next: &mut usize) -> Cut {
        let (position, marks) = (position.clamp(0.0, self.length()), &self.marks);
        *next -= marks[..*next].iter().rev().take_while(|&&mark| mark > position).count();
        *next += marks[*next..].iter().take_while(|&&mark| mark <= position).count();
        let points = &self.path.points;
        let point = marks.get(*next).map_or(self.path.total(), |after| {
            let before = marks[*next - 1];
            points[*next - 1].towards(points[*next], (position - before) / (after - before))
        });
        Cut { position, point }
    }

    fn end(&self) -> Vec<Cut> {
        vec![Cut { position: self.length(), point: self.path.total() }]
    }

    fn coarse_optimum(&self, cost: &NormalCost) -> Vec<f64> {
        let mut next = 1;
        let grid = (0..=48).map(|step| self.cut(self.length() * f64::from(step) / 48.0, &mut next));
        let mut rows = vec![grid.collect(); self.path.capacities.len() - 1];
        rows.push(self.end());
        best_split(cost, &rows, EVERY).1.iter().map(|cut| cut.position).collect()
    }

    fn refine(&self, cost: &NormalCost, mut ends: Vec<f64>) -> f64 {
        let bins = ends.len();
        let (reach, finest) = if bins <= 4 * FEW_BINS { (2, 1e-14) } else { (1, 1e-6) };
        let widest = self.path.spare().clamp(1e-3 * self.length(), self.length()) / bins as f64;
        let mut nexts: Vec<_> =
            ends.iter().map(|&end| self.marks.partition_point(|&mark| mark <= end)).collect();
        let mut rows = vec![self.end(); bins];
        let mut surround = |rows: &mut [Vec<Cut>], ends: &[f64], reach: i32, spacing: f64| {
            for ((row, end), next) in rows[..bins - 1].iter_mut().zip(ends).zip(&mut nexts) {
                row.clear();
                row.extend(
                    (-reach..=reach).map(|step| self.cut(end + f64::from(step) * spacing, next)),
                );
            }
        };
        surround(&mut rows, &ends, 0, 0.0);
        let mut least = best_split(cost, &rows, EVERY).0;
        for _ in (0..6).take_while(|_| bins > 4 * FEW_BINS) {
            let spacing = widest / 512.0;
            surround(&mut rows, &ends, 1, spacing);
            let steps = newton_steps(&Relative { cost, ln_unit: least }, &rows);
            let moved: Vec<_> =
                ends.iter().zip(steps).map(|(end, step)| end + step * spacing).collect();
            if !moved.is_sorted() {
                break;
            }
            surround(&mut rows, &moved, 0, 0.0);
            let total = best_split(cost, &rows, EVERY).0;
            if total >= least {
                break;
            }
            (least, ends) = (total, moved);
        }
        let mut spacing = widest / 4.0;
        for _ in 0..5000 {
            if spacing <= finest * widest || !least.is_finite() {
                break;
            }
            surround(&mut rows, &ends, reach, spacing);
            // Plain sums are quicker than logarithms, and will do unless the cost collapses.
            let (share, mut cuts) = best_split(&Relative { cost, ln_unit: least }, &rows, EVERY);
            let mut total = least + share.ln();
            if !(1e-200..2.0).contains(&share) {
                (total, cuts) = best_split(cost, &rows, EVERY);
            }
            if total < least - finest * 0.01 {
                ends = cuts.iter().map(|cut| cut.position).collect();
            } else {
                spacing /= 2.0;
            }
            least = least.min(total);
        }
        least
    }
}

/// Newton's step for each cut, in spacings, from differences over its three candidates. A cut
/// touches two bins, so the Hessian is tridiagonal. Where it is singular the steps are NaN.
fn newton_steps(cost: &Relative, rows: &[Vec<Cut>]) -> Vec<f64> {
    let cuts = rows.len() - 1;
    let term = |bin: usize, start: usize, end: usize| {
        let from = bin.checked_sub(1).map_or(Cut::default(), |before| rows[before][start]);
        let (mean, variance) = rows[bin][end.min(rows[bin].len() - 1)].point.since(from.point);
        cost.bin(bin, mean, variance)
    };
    let (mut steps, mut couplings) = (vec![0.0; cuts + 1], vec![0.0; cuts]);
    let mut below = 0.0;
    for cut in 0..cuts {
        let [left, middle, right] = [0, 1, 2].map(|at| term(cut, 1, at) + term(cut + 1, at, 1));
        let above =
            (term(cut + 1, 0, 0) + term(cut + 1, 2, 2) - term(cut + 1, 0, 2) - term(cut + 1, 2, 0))
                / 4.0;
        let (step, coupling) =
            cut.checked_sub(1).map_or((0.0, 0.0), |before| (steps[before], couplings[before]));
        let pivot = left + right - 2.0 * middle - below * coupling;
        (steps[cut], couplings[cut], below) =
            (((left - right) / 2.0 - below * step) / pivot, above / pivot, above);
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

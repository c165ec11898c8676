//! Purchases whose capacity adds up to a need, whether or not the services can be packed into it.

use microlp::{ComparisonOp, OptimizationDirection};

use crate::problem::BinType;

/// The search for purchases looks at this many partial ones at most.
const MOST_STEPS: usize = 300_000;

/// How many of each type.
pub(super) type Counts = Vec<usize>;

/// Some amount that the bins bought must hold between them.
#[derive(Clone)]
pub(super) struct Need {
    /// What one bin of each type holds of it.
    pub held: Vec<f64>,
    pub amount: f64,
}

impl Need {
    pub fn share_met(&self, counts: &[usize]) -> f64 {
        self.held.iter().zip(counts).map(|(held, &count)| held * count as f64).sum::<f64>()
            / self.amount
    }
}

pub(super) struct Shop<'a> {
    pub types: &'a [BinType],
    /// The most bins that can be of use.
    pub most_bins: usize,
}

impl Shop<'_> {
    pub fn price(&self, counts: &[usize]) -> f64 {
        self.types.iter().zip(counts).map(|(kind, &count)| kind.price * count as f64).sum()
    }

    pub fn most(&self, kind: usize) -> usize {
        self.types[kind].max_count.unwrap_or(usize::MAX).min(self.most_bins)
    }

    /// The least price if parts of bins could be bought, and those parts; `None` if the needs cannot be met.
    pub fn fractional(&self, needs: &[Need]) -> Option<(f64, Vec<f64>)> {
        let dearest =
            crate::statistics::highest(self.types.iter().map(|kind| kind.price)).max(1e-300);
        let mut programme = microlp::Problem::new(OptimizationDirection::Minimize);
        let count = |(at, kind): (usize, &BinType)| {
            programme.add_var(kind.price / dearest, (0.0, self.most(at) as f64))
        };
        let counts: Vec<_> = self.types.iter().enumerate().map(count).collect();
        for need in needs {
            let shares = counts
                .iter()
                .zip(&need.held)
                .map(|(&count, held)| (count, (held / need.amount).min(1.0)));
            programme.add_constraint(shares.collect::<Vec<_>>(), ComparisonOp::Ge, 1.0 - 1e-9);
        }
        let solution = programme.solve().ok()?.into_solution().ok()?;
        Some((
            solution.objective() * dearest,
            counts.iter().map(|&count| solution.var_value(count)).collect(),
        ))
    }

    /// A cheap purchase that meets the needs: the fractional one rounded down, and the cheapest rest.
    pub fn cheapest(&self, needs: &[Need]) -> Option<Counts> {
        let (_, parts) = self.fractional(needs)?;
        let rounded_up: Counts = parts.iter().map(|part| (part - 1e-6).ceil() as usize).collect();
        let base: Counts = rounded_up.iter().map(|count| count.saturating_sub(2)).collect();
        let (cheaper, _) = self.purchases(&base, needs, self.price(&rounded_up));
        Some(cheaper.into_iter().next().unwrap_or(rounded_up))
    }

    /// The purchases from `base` up that meet the needs for less than `too_dear`, the cheapest
    /// first, and whether those are all.
    pub fn purchases(&self, base: &[usize], needs: &[Need], too_dear: f64) -> (Vec<Counts>, bool) {
        let (mut found, mut counts, mut steps) = (Vec::new(), base.to_vec(), 0);
        let is_affordable = |counts: &[usize]| {
            self.price(counts) < too_dear * (1.0 - 1e-12)
                && counts.iter().sum::<usize>() <= self.most_bins
        };
        // Counts up like an odometer, whose wheel rolls over once the purchase is too dear.
        while steps < MOST_STEPS && is_affordable(&counts) {
            if needs.iter().all(|need| need.share_met(&counts) >= 1.0 - 1e-9) {
                found.push(counts.clone());
            }
            let turned = (0..counts.len()).any(|kind| {
                steps += 1 + self.types.len() / 8;
                counts[kind] += 1;
                let fits = counts[kind] <= self.most(kind) && is_affordable(&counts);
                counts[kind] = if fits { counts[kind] } else { base[kind] };
                fits
            });
            if !turned {
                break;
            }
        }
        found.sort_by(|a, b| {
            self.price(a)
                .total_cmp(&self.price(b))
                .then(a.iter().sum::<usize>().cmp(&b.iter().sum()))
        });
        (found, steps < MOST_STEPS)
    }
}

//! What an answer is set beside: room for every service of its own, and other numbers of bins.

use std::sync::Arc;

use super::count::with_count;
use super::fewest_possible::first_where;
use super::packing::{Dimension, first_fit_decreasing};
use super::sizer::{Goal, Sizer};
use super::{Provision, Sizing};
use crate::assess::Forecaster;
use crate::index::{ServiceBins, all_placed, from_numbers};
use crate::pace::Pace;
use crate::problem::{Bin, Demand, Problem};
use crate::repair::{Patience, repair};
use crate::rules::Rulebook;
use crate::statistics::{highest, mean};

/// The share of a normal distribution below three standard deviations.
const THREE_DEVIATIONS: f64 = 0.998_650_101_968_369_9;
/// The share of the effort for keeping the rules in such a packing, and for a plan on another count.
const RULES_EFFORT: f64 = 0.01;
const OTHER_COUNT_EFFORT: f64 = 0.15;
/// The chart of risk against bins has about this many counts, from and to these multiples of the answer.
const COUNTS: usize = 9;
const COUNT_RANGE: [f64; 2] = [0.65, 1.35];

/// The share of the horizon in which a bin in use is expected to overflow, and the chance that it
/// turns out at most `risk`.
pub(super) fn forecast_risk(
    forecaster: &Forecaster,
    problem: &Problem,
    bin_of: &ServiceBins,
    risk: Option<f64>,
) -> (f64, Option<f64>) {
    let risks: Vec<_> =
        forecaster.replay(problem, bin_of).futures.iter().map(|future| future.risk).collect();
    (
        mean(&risks),
        risk.map(|risk| {
            risks.iter().filter(|&&met| met <= risk).count() as f64 / risks.len() as f64
        }),
    )
}

/// The problem on those of its bins whose size provides most of the first resource.
pub(super) fn of_commonest_size(sized: &Problem) -> Problem {
    let mut bins = sized.bins().to_vec();
    bins.sort_by(|a, b| a.capacity.partial_cmp(&b.capacity).unwrap_or(std::cmp::Ordering::Equal));
    let provided = |bins: &[Bin]| bins.len() as f64 * bins[0].capacity[0];
    let sizes = bins.chunk_by(|a, b| a.capacity == b.capacity);
    let commonest = sizes.max_by(|a, b| provided(a).total_cmp(&provided(b)));
    sized.with_bins(commonest.unwrap_or(&bins).to_vec())
}

/// Sets sized bins beside the rules of thumb.
pub(super) struct Comparison<'a> {
    pub sized: &'a Problem,
    pub total_capacity: &'a [f64],
    /// Whether the answer is a number of bins. They are then counted in copies of the last.
    pub counted: bool,
    pub goal: Option<Goal>,
    pub zones: &'a [String],
    pub forecaster: Option<&'a Forecaster<'a>>,
}

impl Comparison<'_> {
    pub fn alternatives(&self) -> Vec<Provision> {
        let (sized, demand) = (self.sized, &self.sized.demand);
        let at = |share: &dyn Fn(usize) -> f64| {
            // A limit is no matter of chance.
            let of = |r| {
                if sized.hard[r] && demand.is_steady(r) {
                    demand.mean(r).to_vec()
                } else {
                    demand.quantiles(r, share(r))
                }
            };
            Some(sized.resources().map(of).collect())
        };
        let peak = |r| if demand.has_history(r) { 1.0 } else { THREE_DEVIATIONS };
        let bases = [
            ("peak", at(&peak)),
            ("p95", at(&|_| 0.95)),
            ("p99", at(&|_| 0.99)),
            ("configured", self.configured()),
        ];
        let is_uncertain = sized.priced().len() > 0;
        bases
            .into_iter()
            .filter(|_| is_uncertain)
            .filter_map(|(basis, sizes)| Some(self.provision(basis, &sizes?)))
            .collect()
    }

    /// By resource, each service's size in the rules, if all have one.
    fn configured(&self) -> Option<Vec<Vec<f64>>> {
        let rule_of = self.sized.rule_of();
        let size = |service: crate::index::Service, r: usize| {
            rule_of.get(service).copied()??.size.as_ref()?.get(r).copied()
        };
        self.sized
            .resources()
            .map(|r| self.sized.demand.each_service().map(|service| size(service, r)).collect())
            .collect()
    }

    fn provision(&self, basis: &str, sizes: &[Vec<f64>]) -> Provision {
        let (sized, last) = (self.sized, &self.sized.bins()[self.sized.bins.len() - 1]);
        let packed = self.counted.then(|| self.packed(sizes));
        let bin_count = packed.as_ref().map(|(problem, _)| {
            (problem.bins.len() as f64 / self.share_left(problem, 0) - 1e-6).ceil() as usize
        });
        let total = |r: usize| match bin_count {
            Some(count) => count as f64 * last.capacity[r],
            None => {
                sizes[r].iter().sum::<f64>() / self.share_left(sized, r)
                    + sized.bins.iter().map(|bin| bin.reserve[r]).sum::<f64>()
            }
        };
        let needed: Vec<f64> = sized.resources().map(total).collect();
        let savings = self
            .total_capacity
            .iter()
            .zip(&needed)
            .filter(|(_, needed)| **needed > 0.0)
            .map(|(ours, needed)| 1.0 - ours / needed);
        let risk = self.goal.map(|goal| goal.risk);
        let ahead = self.forecaster.zip(packed).map(|(forecaster, (problem, bin_of))| {
            forecast_risk(forecaster, &problem, &bin_of, risk)
        });
        Provision {
            basis: basis.into(),
            bin_count,
            saving: savings.reduce(f64::min).unwrap_or(0.0),
            total_capacity: needed,
            forecast_risk: ahead.map(|ahead| ahead.0),
            confidence: ahead.and_then(|ahead| ahead.1),
        }
    }

    /// The share of a resource that is left after the worst loss. Counted bins get spares on top.
    fn share_left(&self, problem: &Problem, resource: usize) -> f64 {
        let Some(failures) = self.goal.map(|goal| goal.failures) else { return 1.0 };
        if self.counted && !failures.zones {
            return problem.bins.len() as f64 / (problem.bins.len() + failures.count) as f64;
        }
        let capacity = |bins: &Vec<_>| {
            bins.iter()
                .map(|&bin: &crate::index::BinId| self.sized.bins[bin].usable(resource))
                .sum::<f64>()
        };
        let mut domains: Vec<_> = failures.domains(self.sized, &[]).iter().map(capacity).collect();
        domains.sort_by(|a, b| b.total_cmp(a));
        let left = domains.iter().skip(failures.count).sum::<f64>() / domains.iter().sum::<f64>();
        if left > 0.0 { left } else { 1.0 }
    }

    /// First-fit decreasing on services of these steady sizes, with more bins if the rules need them.
    fn packed(&self, sizes: &[Vec<f64>]) -> (Problem, ServiceBins) {
        let last = &self.sized.bins()[self.sized.bins.len() - 1];
        let dimensions: Vec<_> = sizes
            .iter()
            .enumerate()
            .map(|(r, mean)| Dimension { mean, variance: None, capacity: last.usable(r) })
            .collect();
        let (count, bin_of) = first_fit_decreasing(&dimensions, 0.0, 0.0);
        let bin_of = from_numbers(&bin_of);
        let (count, bin_of) = self.under_rules(sizes, count, &bin_of).unwrap_or((count, bin_of));
        (with_count(self.sized, count, self.zones), bin_of)
    }

    fn under_rules(
        &self,
        sizes: &[Vec<f64>],
        fewest: usize,
        start: &ServiceBins,
    ) -> Option<(usize, ServiceBins)> {
        let is_capped = self.sized.bins.iter().any(|bin| bin.max_services.is_some());
        let sized = Some(self.sized).filter(|sized| is_capped || !sized.rules.is_empty())?;
        let names = sized.demand.services();
        let steady = |(r, (resource, sizes)): (usize, (&String, &Vec<f64>))| {
            let largest = highest(sized.capacities(r));
            Demand::summary(
                resource,
                names.to_vec(),
                sizes.iter().map(|size| size.min(largest)).collect(),
                vec![0.0; names.len()],
            )
        };
        let mut problem = sized.on(Arc::new(
            Demand::joined(sized.demand.resources().iter().zip(sizes).enumerate().map(steady))
                .ok()?,
        ));
        problem.hard.fill(true);
        let mut found = None;
        first_where(fewest, fewest + sized.bins.len() + 1, |count| {
            let problem = with_count(&problem, count, self.zones);
            let patience = Patience { effort: RULES_EFFORT, seed: 0, pace: &Pace::unwatched() };
            let pack = |book: Rulebook| {
                Ok(book.units.by_service(&repair(
                    &book,
                    &all_placed(&book.units.by_unit(start)),
                    patience,
                )?))
            };
            Rulebook::plain(&problem)
                .and_then(pack)
                .map(|bin_of| found = Some((count, bin_of)))
                .is_ok()
        });
        found
    }
}

impl Sizing {
    /// For the report: the forecast risk of plans on fewer and on more bins, where those were counted.
    /// Without a history it is the worst bin's overflow probability.
    #[doc(hidden)]
    pub fn risk_by_count(&self) -> Vec<(usize, f64)> {
        let (sized, own) = (self.plan.placement.problem(), self.plan.placement.service_bins());
        if self.bin_count_lower_bound.is_none() || sized.priced().len() == 0 {
            return Vec::new();
        }
        let mut zones: Vec<_> = sized.bins.iter().filter_map(|bin| bin.zone.clone()).collect();
        zones.dedup();
        let (sizer, forecaster) =
            (Sizer::new(sized, self.planner, &zones), Forecaster::new(sized, &self.planner));
        let [first, last] = COUNT_RANGE.map(|multiple| multiple * self.bin_count as f64);
        let mut counts: Vec<_> = (0..COUNTS)
            .map(|step| {
                (first + (last - first) * step as f64 / (COUNTS - 1) as f64).round() as usize
            })
            .collect();
        counts.extend([self.bin_count - 1, self.bin_count, self.bin_count + 1]);
        counts.sort_unstable();
        counts.dedup();
        let risk_on = |count: usize| {
            let problem = with_count(sized, count, &zones);
            let planned = || {
                sizer
                    .plan(problem.clone(), Some(&own), OTHER_COUNT_EFFORT, &Pace::unwatched())
                    .ok()
                    .map(|plan| plan.0.bin_of)
            };
            let bin_of = if count == self.bin_count { own.clone() } else { planned()? };
            let ahead = forecaster
                .as_ref()
                .map(|forecaster| forecast_risk(forecaster, &problem, &bin_of, None).0);
            Some((count, ahead.unwrap_or_else(|| sizer.risk(&problem, &bin_of))))
        };
        counts.into_iter().filter(|&count| count > 0).filter_map(risk_on).collect()
    }
}

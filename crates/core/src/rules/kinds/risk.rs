//! A risk as a rule: no bin may overflow with more than a given probability.
//!
//! With it, the search for the fewest repairs also finds the fewest moves that reach a risk, and
//! the search for a packing says whether some bins are enough.

use std::sync::Arc;

use crate::change::Change;
use crate::cost::Cost;
use crate::gauge::{Gauge, allowed_slots, probability};
use crate::gauss;
use crate::index::{BinId, Service};
use crate::problem::Problem;
use crate::rounding::ceiling;
use crate::rules::fingerprint;
use crate::rules::kind::{
    Breach, Context, Force, Kind, Kinds, Placed, QUICK, Reach, RiskTarget, SLOT_WORK, Tally,
};
use crate::rules::units::Units;
use crate::settings::Model;
use crate::words::percent;

/// A running sum must meet the risk by this much more than the last check asks.
const STRICTER: f64 = 1.0 - 1e-9;
/// Under the normal model a resource's tally is its mean, its variance and how many services vary.
const MOMENTS: usize = 3;

struct Risk<'a> {
    problem: &'a Problem,
    units: Arc<Units>,
    target: RiskTarget,
    /// How many deviations a normal load must keep spare.
    margin: f64,
    /// For each priced resource, one over a typical unit's amount.
    per_amount: Vec<f64>,
}

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let problem = context.problem;
    let Some(target) = context.situation.risk.clone().filter(|_| problem.priced().len() > 0) else {
        return Vec::new();
    };
    let per_amount = |r| context.units.count() as f64 / problem.demand.total_mean(r).max(1e-200);
    vec![Box::new(Risk {
        problem,
        units: context.units.clone(),
        margin: gauss::margin_for(target.risk).min(1e3),
        per_amount: problem.priced().map(per_amount).collect(),
        target,
    })]
}

impl Risk<'_> {
    /// How many amounts a tally keeps for each resource.
    fn width(&self) -> usize {
        match self.target.model {
            Model::Normal => MOMENTS,
            Model::History => self.target.demand.slots(),
        }
    }

    fn add(&self, amounts: &mut [f64], resource: usize, service: Service, sign: f64) {
        let demand = &self.target.demand;
        match self.target.model {
            Model::Normal => {
                let variance = demand.variances(resource)[service];
                amounts[0] += sign * demand.means(resource)[service];
                amounts[2] += sign * f64::from(variance > 0.0);
                amounts[1] =
                    if amounts[2] > 0.0 { (amounts[1] + sign * variance).max(1e-300) } else { 0.0 };
            }
            Model::History => {
                let series = demand.series(resource, service);
                amounts.iter_mut().zip(series).for_each(|(sum, &x)| *sum += sign * f64::from(x));
            }
        }
    }

    /// Each priced resource's amounts, with its capacity and its [`Self::per_amount`].
    fn parts<'t>(
        &'t self,
        tally: &'t Tally,
        bin: BinId,
    ) -> impl Iterator<Item = (&'t [f64], f64, f64)> {
        let capacities = self.problem.priced().map(move |r| self.problem.bins[bin].usable(r));
        let parts = tally.amounts.chunks(self.width()).zip(capacities).zip(&self.per_amount);
        parts.map(|((amounts, capacity), &per_amount)| (amounts, capacity, per_amount))
    }

    /// The probability above the target, and the capacity that is lacking, which still falls
    /// where the probability is near 1.
    fn normal_strain(&self, tally: &Tally, bin: BinId) -> f64 {
        let (mut hazard, mut lacking) = (Cost::ZERO, 0.0);
        for (amounts, capacity, per_amount) in self.parts(tally, bin) {
            hazard = hazard.plus(gauss::hazard(amounts[0], amounts[1], capacity));
            lacking +=
                per_amount * (amounts[0] + self.margin * amounts[1].sqrt() - capacity).max(0.0);
        }
        let above = hazard.hazard_to_probability().value() - self.target.risk * STRICTER;
        if above > 0.0 { above + lacking } else { 0.0 }
    }

    /// The share of slots too many that overflow, and the mean excess in those that do.
    fn replayed_strain(&self, tally: &Tally, bin: BinId) -> f64 {
        let mut excess = vec![0.0; self.width()];
        for (load, capacity, per_amount) in self.parts(tally, bin) {
            let ceiling = ceiling(capacity);
            let over =
                |load: f64| if load > ceiling { per_amount * (load - capacity) } else { 0.0 };
            excess.iter_mut().zip(load).for_each(|(excess, &load)| *excess += over(load));
        }
        let over = excess.iter().filter(|&&excess| excess > 0.0).count();
        match over.saturating_sub(allowed_slots(excess.len(), self.target.risk)) {
            0 => 0.0,
            too_many => {
                let mean_excess = crate::statistics::sum_of(&excess, |x| x) / over as f64;
                too_many as f64 / over as f64 * mean_excess + too_many as f64 / excess.len() as f64
            }
        }
    }
}

impl Kind for Risk<'_> {
    fn reach(&self) -> Reach {
        Reach::Bin
    }

    fn force(&self) -> Force {
        Force::Goal
    }

    fn empty(&self) -> Tally {
        Tally { amounts: vec![0.0; self.width() * self.per_amount.len()], ..Tally::default() }
    }

    fn apply(&self, tally: &mut Tally, _: BinId, change: Change) {
        for (amounts, resource) in tally.amounts.chunks_mut(self.width()).zip(self.problem.priced())
        {
            for (unit, sign) in change.signed() {
                self.units
                    .services(unit)
                    .iter()
                    .for_each(|&i| self.add(amounts, resource, i, sign));
            }
        }
    }

    fn strain(&self, tally: &Tally, bin: BinId, change: Change) -> f64 {
        let mut after = tally.clone();
        self.apply(&mut after, bin, change);
        match self.target.model {
            Model::Normal => self.normal_strain(&after, bin),
            Model::History => self.replayed_strain(&after, bin),
        }
    }

    fn relief_diminishes(&self) -> bool {
        false
    }

    fn work(&self) -> f64 {
        (10.0 * QUICK + 2.0 * SLOT_WORK * self.width() as f64) * self.per_amount.len() as f64
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        let judged = self.problem.on(self.target.demand.clone());
        placed.overfull(|bin, services| {
            let loads = Gauge::alone(&judged, self.target.model, services);
            let risk = probability(self.problem, &loads, |r| self.problem.bins[bin].usable(r));
            let target = self.target.risk;
            (risk > target)
                .then(|| format!("has a risk of {}, above {}", percent(risk), percent(target)))
        })
    }

    fn wording(&self, _: Service) -> Vec<String> {
        vec![format!("a risk of at most {}", percent(self.target.risk))]
    }

    fn fingerprint(&self, bin: BinId) -> u64 {
        let capacities = self.problem.priced().map(|r| self.problem.bins[bin].usable(r).to_bits());
        fingerprint(capacities.collect::<Vec<_>>())
    }
}

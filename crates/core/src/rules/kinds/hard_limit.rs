//! A hard limit on one resource. With a history no slot may exceed it, and otherwise the mean.

use std::sync::Arc;

use foldhash::HashMap;

use crate::change::Change;
use crate::index::{BinId, By, Service, Unit};
use crate::problem::Problem;
use crate::rounding::{MEAN_ROUNDING, SAMPLE_ROUNDING};
use crate::rules::kind::{
    Breach, Context, Kind, Kinds, Placed, QUICK, Reach, SLOT_WORK, Survey, Tally,
};
use crate::rules::units::Units;
use crate::statistics::{highest, sum_of};
use crate::words::quantity;

struct HardLimit<'a> {
    problem: &'a Problem,
    units: Arc<Units>,
    resource: usize,
    /// The highest load that each bin takes.
    ceiling: By<BinId, f64>,
    /// A stranded service counts as at most its bin's capacity.
    capped: HashMap<Service, f64>,
    /// Each unit's amount, if that is the same in every slot. A tally then has one slot.
    steady: Option<By<Unit, f64>>,
    /// One over a typical unit's amount, which makes strain a count of units.
    per_amount: f64,
}

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let hard = context.problem.resources().filter(|&r| context.problem.hard[r]);
    hard.map(|resource| Box::new(HardLimit::new(context, resource)) as Box<dyn Kind>).collect()
}

impl<'a> HardLimit<'a> {
    fn new(context: &Context<'a, '_>, resource: usize) -> Self {
        let (problem, demand) = (context.problem, &context.problem.demand);
        let rounding = if demand.has_history(resource) { SAMPLE_ROUNDING } else { MEAN_ROUNDING };
        let stranded = context.situation.stranded.iter();
        let mut limit = Self {
            problem,
            units: context.units.clone(),
            resource,
            ceiling: problem
                .bins
                .iter()
                .map(|bin| bin.usable(resource) * (1.0 + rounding))
                .collect(),
            capped: stranded
                .map(|&(service, bin)| (service, problem.bins[bin].usable(resource)))
                .collect(),
            steady: None,
            per_amount: context.units.count() as f64 / demand.total_mean(resource).max(1e-200),
        };
        let amount = |unit| limit.units.services(unit).iter().map(|&i| limit.mean(i)).sum();
        limit.steady = demand.is_steady(resource).then(|| limit.units.all().map(amount).collect());
        limit
    }

    fn cap(&self, service: Service) -> f64 {
        self.capped.get(&service).copied().unwrap_or(f64::INFINITY)
    }

    fn mean(&self, service: Service) -> f64 {
        self.problem.demand.means(self.resource)[service].min(self.cap(service))
    }

    fn add(&self, load: &mut [f64], service: Service, sign: f64) {
        let (series, cap) = (self.problem.demand.series(self.resource, service), self.cap(service));
        let capped = |x: f64| if x < cap { x } else { cap };
        load.iter_mut().zip(series).for_each(|(sum, &x)| *sum += sign * capped(x.into()));
    }

    /// The highest load of these services together, from scratch.
    fn peak(&self, services: impl Iterator<Item = Service>) -> f64 {
        if self.steady.is_some() {
            return services.map(|service| self.mean(service)).sum();
        }
        let mut load = self.empty().amounts;
        services.for_each(|service| self.add(&mut load, service, 1.0));
        highest(load)
    }

    fn name(&self) -> &str {
        &self.problem.demand.resources()[self.resource]
    }
}

impl Kind for HardLimit<'_> {
    fn reach(&self) -> Reach {
        Reach::Bin
    }

    fn empty(&self) -> Tally {
        let slots = if self.steady.is_some() { 1 } else { self.problem.demand.slots() };
        Tally { amounts: vec![0.0; slots], ..Tally::default() }
    }

    fn apply(&self, tally: &mut Tally, _: BinId, change: Change) {
        for (unit, sign) in change.signed() {
            match &self.steady {
                Some(amounts) => tally.amounts[0] += sign * amounts[unit],
                None => self
                    .units
                    .services(unit)
                    .iter()
                    .for_each(|&i| self.add(&mut tally.amounts, i, sign)),
            }
        }
    }

    /// The mean excess over the slots.
    fn strain(&self, tally: &Tally, bin: BinId, change: Change) -> f64 {
        let excess =
            |load: f64| if load > self.ceiling[bin] { load - self.ceiling[bin] } else { 0.0 };
        if let Some(amounts) = &self.steady {
            let load = change
                .signed()
                .fold(tally.amounts[0], |load, (unit, sign)| load + sign * amounts[unit]);
            return self.per_amount * excess(load);
        }
        let mut after = tally.clone();
        self.apply(&mut after, bin, change);
        self.per_amount * sum_of(&after.amounts, excess) / after.amounts.len() as f64
    }

    fn work(&self) -> f64 {
        if self.steady.is_some() {
            QUICK
        } else {
            3.0 * QUICK + SLOT_WORK * self.problem.demand.slots() as f64
        }
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        placed.overfull(|bin, services| {
            (self.peak(services.iter().copied()) > self.ceiling[bin]).then(|| {
                let load = quantity(self.name(), self.problem.demand.peak(self.resource, services));
                let limit = quantity(self.name(), self.problem.bins[bin].usable(self.resource));
                format!("needs {load} {}, over its hard limit of {limit}", self.name())
            })
        })
    }

    /// More of the resource than all the bins hold.
    fn conflict(&self, survey: &Survey) -> Option<(String, Vec<Unit>)> {
        let need =
            self.peak(self.problem.demand.each_service().filter(|i| !self.capped.contains_key(i)));
        let have: f64 =
            survey.open.iter().map(|&bin| self.problem.bins[bin].usable(self.resource)).sum();
        (need > have * (1.0 + SAMPLE_ROUNDING)).then(|| {
            let name = self.name();
let (need, have) = (quantity(name, need), quantity(name, have));
            let remedy = if self.steady.is_some() { "" } else { ", or leave an old peak out with --since" };
            (format!("the services need {need} {name}, but the bins' hard limits add up to {have}; add capacity{remedy}"), Vec::new())
        })
    }

    fn wording(&self, _: Service) -> Vec<String> {
        vec![format!("hard limit on {}", self.name())]
    }

    fn fingerprint(&self, bin: BinId) -> u64 {
        self.ceiling[bin].to_bits()
    }
}

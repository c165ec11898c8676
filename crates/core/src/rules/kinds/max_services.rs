//! `max_services`: the most services that a bin may hold.

use std::sync::Arc;

use crate::change::Change;
use crate::index::{BinId, Service, Unit};
use crate::problem::Problem;
use crate::rules::fingerprint;
use crate::rules::kind::{Breach, Context, Kind, Kinds, Placed, Reach, Survey, Tally, only_if};
use crate::rules::units::Units;

struct MaxServices<'a> {
    problem: &'a Problem,
    units: Arc<Units>,
}

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let problem = context.problem;
    let uses = problem.bins.iter().any(|bin| bin.max_services.is_some());
    only_if(uses, || MaxServices { problem, units: context.units.clone() })
}

impl MaxServices<'_> {
    fn count_after(&self, tally: &Tally, change: Change) -> f64 {
        let add = |count, (unit, sign): (Unit, f64)| {
            count + sign * self.units.services(unit).len() as f64
        };
        change.signed().fold(tally.amounts[0], add)
    }
}

impl Kind for MaxServices<'_> {
    fn reach(&self) -> Reach {
        Reach::Bin
    }

    fn empty(&self) -> Tally {
        Tally { amounts: vec![0.0], ..Tally::default() }
    }

    fn apply(&self, tally: &mut Tally, _: BinId, change: Change) {
        tally.amounts[0] = self.count_after(tally, change);
    }

    fn strain(&self, tally: &Tally, bin: BinId, change: Change) -> f64 {
        let most = self.problem.bins[bin].max_services;
        most.map_or(0.0, |most| (self.count_after(tally, change) - most as f64).max(0.0))
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        placed.overfull(|bin, services| {
            let most = self.problem.bins[bin].max_services.filter(|&most| services.len() > most)?;
            Some(format!("holds {} services, but its max_services is {most}", services.len()))
        })
    }

    fn conflict(&self, survey: &Survey) -> Option<(String, Vec<Unit>)> {
        let services = self.problem.service_count();
        let room = |&bin: &BinId| {
            self.problem.bins[bin].max_services.map_or(services, |most| most.min(services))
        };
        let places: usize = survey.open.iter().map(room).sum();
        let text = format!(
            "max_services leaves room for {places} services, but there are {services}; raise it or add a bin"
        );
        (places < services).then(|| (text, Vec::new()))
    }

    fn wording(&self, _: Service) -> Vec<String> {
        vec!["max_services".into()]
    }

    fn fingerprint(&self, bin: BinId) -> u64 {
        fingerprint(self.problem.bins[bin].max_services)
    }
}

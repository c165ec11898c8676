//! Each bin's load over the day ahead, for saying when it is at risk and for drawing it.

use std::fmt;
use std::sync::Arc;

use crate::forecast::Band;
use crate::index::{BinId, Service, ServiceBins};
use crate::problem::{Problem, Timeline};
use crate::rounding::ceiling;
use crate::statistics::quantile;
use crate::words::{counted, time_of_day};

/// The scenarios of the day ahead, and the placements before and after the moves.
#[derive(Clone)]
pub struct DayAhead {
    band: Arc<Band>,
    problem: Problem,
    timeline: Timeline,
    before: ServiceBins,
    after: ServiceBins,
}

impl fmt::Debug for DayAhead {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("DayAhead").finish_non_exhaustive()
    }
}

impl DayAhead {
    pub(super) fn new(
        problem: &Problem,
        timeline: Timeline,
        before: ServiceBins,
        after: ServiceBins,
    ) -> Self {
        Self {
            band: Arc::new(Band::day_ahead(problem, timeline)),
            problem: problem.clone(),
            timeline,
            before,
            after,
        }
    }

    /// How many slots after the history's end each point of a band stands.
    pub fn leads(&self) -> &[usize] {
        &self.band.leads
    }

    fn services(&self, bin: usize, after: bool) -> Vec<Service> {
        let bin_of = if after { &self.after } else { &self.before };
        bin_of.keys().filter(|&service| bin_of[service].number() == bin).collect()
    }

    /// A bin's load in each slot of the history, with the services that it has before or after the moves.
    pub fn past(&self, bin: usize, resource: usize, after: bool) -> Vec<f64> {
        self.problem.demand.load(resource, self.services(bin, after))
    }

    /// The 10%, 50% and 90% points of that load at each lead; nothing for a limit.
    pub fn band(&self, bin: usize, resource: usize, after: bool) -> Vec<[f64; 3]> {
        let Some(part) = self.problem.priced().position(|r| r == resource) else {
            return Vec::new();
        };
        let (load, leads) = (self.band.load(part, &self.services(bin, after)), self.leads().len());
        let points = |lead: usize| {
            let mut draws: Vec<_> = load[lead..].iter().step_by(leads).copied().collect();
            [0.1, 0.5, 0.9].map(|share| quantile(&mut draws, share))
        };
        (0..leads).map(points).collect()
    }

    /// At each lead, the chance that a bin with these services overflows.
    pub(super) fn risks(&self, bin: BinId, services: &[Service]) -> Vec<f64> {
        let leads = self.leads().len();
        let mut over = vec![false; self.band.draws * leads];
        for (part, r) in self.problem.priced().enumerate() {
            let fits = ceiling(ceiling(self.problem.bins[bin].usable(r)));
            over.iter_mut()
                .zip(self.band.load(part, services))
                .for_each(|(over, load)| *over |= load > fits);
        }
        let risk = |lead: usize| {
            over[lead..].iter().step_by(leads).filter(|&&over| over).count() as f64
                / self.band.draws as f64
        };
        (0..leads).map(risk).collect()
    }

    /// Where the `point`th lead stands on the timeline.
    pub(super) fn moment(&self, point: usize) -> f64 {
        self.timeline.at(self.timeline.slots + self.leads()[point])
    }

    /// Such as "from 08:00 UTC".
    pub(super) fn onset(&self, point: usize) -> String {
        match self.leads()[point] {
            0 => "from now".into(),
            _ if self.timeline.clock => format!("from {}", time_of_day(self.moment(point))),
            lead => format!("in {}", counted(lead, "slot")),
        }
    }

    /// The first moment, from `slots` ahead on, at which some bin is above a risk after the moves.
    pub(super) fn first_above(&self, risk: f64, slots: usize) -> Option<f64> {
        // One draw of a few dozen is chance.
        let risk = risk.max(1.5 / self.band.draws as f64);
        let members = self.problem.members(&self.after);
        let first = |(bin, services): (BinId, &Vec<Service>)| {
            self.risks(bin, services)
                .iter()
                .zip(self.leads())
                .position(|(&chance, &lead)| lead >= slots && chance > risk)
        };
        members.iter_enumerated().filter_map(first).min().map(|point| self.moment(point))
    }
}

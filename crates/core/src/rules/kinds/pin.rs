//! `pin`: the one bin that a service must be on.

use foldhash::{HashMap, HashSet};

use crate::index::{BinId, By, Service};
use crate::problem::{Problem, Rule};
use crate::rules::kind::{Breach, Context, Kind, Kinds, Placed, Reach, only_if};

struct Pins<'a> {
    problem: &'a Problem,
    /// The pin's name, and its bin unless sizing has left that out.
    pin_of: By<Service, Option<(&'a str, Option<BinId>)>>,
    named: HashSet<BinId>,
}

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    only_if(context.rule_of.iter().flatten().any(|rule| rule.pin.is_some()), || {
        let problem = context.problem;
        let bins: HashMap<_, _> =
            problem.bins.iter_enumerated().map(|(id, bin)| (&*bin.name, id)).collect();
        let pin = |rule: &Option<&'a Rule>| {
            (*rule)?.pin.as_deref().map(|pin| (pin, bins.get(pin).copied()))
        };
        let pin_of: By<Service, _> = context.rule_of.iter().map(pin).collect();
        Pins { problem, named: pin_of.iter().flatten().filter_map(|pin| pin.1).collect(), pin_of }
    })
}

impl Kind for Pins<'_> {
    fn reach(&self) -> Reach {
        Reach::Place
    }

    fn permits(&self, service: Service, bin: BinId) -> bool {
        self.pin_of[service].is_none_or(|(_, pin)| pin == Some(bin))
    }

    /// A service that is not yet on its pin may stay off it a little longer.
    fn permits_step(&self, service: Service, from: BinId, _: BinId) -> bool {
        self.pin_of[service].is_none_or(|(_, pin)| pin != Some(from))
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        placed.misplaced(|service, bin| {
            let (pin, _) = self.pin_of[service]?;
            (pin != self.problem.bins[bin].name).then(|| format!("its pin is '{pin}'"))
        })
    }

    fn wording(&self, service: Service) -> Vec<String> {
        let name = self.problem.demand.name(service);
        self.pin_of[service].iter().map(|(pin, _)| format!("pin '{name}' to '{pin}'")).collect()
    }

    /// A pin leaves no choice, so it outweighs any number of groups.
    fn mentions(&self, service: Service) -> usize {
        if self.pin_of[service].is_some() { 1_000_000 } else { 0 }
    }

    fn fingerprint(&self, bin: BinId) -> u64 {
        if self.named.contains(&bin) { 1 + bin.number() as u64 } else { 0 }
    }
}

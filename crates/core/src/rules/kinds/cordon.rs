//! A cordoned bin may keep the services that it has, and takes no new one.
//!
//! In a plan from scratch, its own are the services that are pinned to it.

use crate::index::{BinId, By, Service};
use crate::problem::Problem;
use crate::rules::kind::{Breach, Context, Kind, Kinds, Placed, Reach, only_if};

struct Cordons<'a> {
    problem: &'a Problem,
    /// The bin that counts each service as its own.
    owner: By<Service, Option<BinId>>,
    names: String,
}

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let (problem, homes) = (context.problem, &context.situation.homes);
    let cordoned: Vec<_> = problem.bins.keys().filter(|&bin| problem.bins[bin].cordoned).collect();
    only_if(!cordoned.is_empty(), || {
        let pinned_to = |service: Service| {
            let pin = context.rule_of.get(service).copied()??.pin.as_ref()?;
            cordoned.iter().copied().find(|&bin| problem.bins[bin].name == *pin)
        };
        let owner = |service| homes.get(service).copied().unwrap_or_else(|| pinned_to(service));
        let owner = problem.demand.each_service().map(owner).collect();
        Cordons { problem, owner, names: problem.bin_names(cordoned.iter().copied()) }
    })
}

impl Kind for Cordons<'_> {
    fn reach(&self) -> Reach {
        Reach::Place
    }

    fn permits(&self, service: Service, bin: BinId) -> bool {
        !self.problem.bins[bin].cordoned || self.owner[service] == Some(bin)
    }

    /// A service that has left could not come back.
    fn permits_step(&self, _: Service, _: BinId, to: BinId) -> bool {
        !self.problem.bins[to].cordoned
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        placed.misplaced(|service, bin| {
            (!self.permits(service, bin)).then(|| "that bin is cordoned".into())
        })
    }

    fn wording(&self, _: Service) -> Vec<String> {
        vec![format!("cordoned {}", self.names)]
    }

    fn fingerprint(&self, bin: BinId) -> u64 {
        if self.problem.bins[bin].cordoned { 1 + bin.number() as u64 } else { 0 }
    }
}

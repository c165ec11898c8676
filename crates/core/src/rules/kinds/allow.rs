//! `allow`: the bins, zones and labels that a service may be on.

use crate::index::{BinId, Service};
use crate::problem::Problem;
use crate::rules::kind::{Breach, Context, Kind, Kinds, Placed, Reach};
use crate::rules::places::PlaceLists;

struct Allow<'a> {
    problem: &'a Problem,
    lists: PlaceLists<'a>,
}

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let Some(lists) = PlaceLists::read(context, |rule| &rule.allow) else { return Vec::new() };
    vec![Box::new(Allow { problem: context.problem, lists })]
}

impl Kind for Allow<'_> {
    fn reach(&self) -> Reach {
        Reach::Place
    }

    fn permits(&self, service: Service, bin: BinId) -> bool {
        self.lists.covers(service, bin)
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        placed.misplaced(|service, bin| {
            let list = (!self.lists.covers(service, bin)).then(|| self.lists.text(service))??;
            Some(format!("its allow list is '{list}'"))
        })
    }

    fn wording(&self, service: Service) -> Vec<String> {
        let name = self.problem.demand.name(service);
        self.lists.text(service).iter().map(|list| format!("allow '{name}' on '{list}'")).collect()
    }

    /// Fewer bins to choose from outweigh a few groups.
    fn mentions(&self, service: Service) -> usize {
        if self.lists.has_list(service) { 100 } else { 0 }
    }

    fn fingerprint(&self, bin: BinId) -> u64 {
        self.lists.fingerprint(bin)
    }
}

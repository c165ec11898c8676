//! A running service that is too big for every bin stays where it is.

use foldhash::HashMap;

use crate::index::{BinId, Service};
use crate::rules::kind::{Breach, Context, Force, Kind, Kinds, Placed, Reach, only_if};

struct Stranded(HashMap<Service, BinId>);

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let stranded = &context.situation.stranded;
    only_if(!stranded.is_empty(), || Stranded(stranded.iter().copied().collect()))
}

impl Kind for Stranded {
    fn reach(&self) -> Reach {
        Reach::Place
    }

    fn force(&self) -> Force {
        Force::Goal
    }

    fn permits(&self, service: Service, bin: BinId) -> bool {
        self.0.get(&service).is_none_or(|&home| home == bin)
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        placed.misplaced(|service, bin| {
            (!self.permits(service, bin)).then(|| "it is too big to move".into())
        })
    }

    fn wording(&self, service: Service) -> Vec<String> {
        self.0
            .get(&service)
            .iter()
            .map(|_| "a service too big for every bin stays".into())
            .collect()
    }

    fn fingerprint(&self, bin: BinId) -> u64 {
        if self.0.values().any(|&home| home == bin) { 1 + bin.number() as u64 } else { 0 }
    }
}

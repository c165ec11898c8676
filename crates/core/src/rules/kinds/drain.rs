//! A bin that is drained, or emptied by consolidation, holds no service.

use crate::index::{BinId, By, Service, filled};
use crate::rules::kind::{Breach, Context, Force, Kind, Kinds, Placed, Reach, only_if};

struct Drains {
    drained: By<BinId, bool>,
    word: &'static str,
    names: String,
}

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    closing(context, &context.situation.drained, "drained")
}

pub(super) fn read_emptied<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    closing(context, &context.situation.emptied, "emptied")
}

fn closing<'a>(context: &Context<'a, '_>, bins: &[BinId], word: &'static str) -> Kinds<'a> {
    only_if(!bins.is_empty(), || {
        let mut drained: By<BinId, _> = filled(context.problem.bins.len(), false);
        bins.iter().for_each(|&bin| drained[bin] = true);
        Drains { drained, word, names: context.problem.bin_names(bins.iter().copied()) }
    })
}

impl Kind for Drains {
    fn reach(&self) -> Reach {
        Reach::Place
    }

    fn force(&self) -> Force {
        Force::Goal
    }

    fn permits(&self, _: Service, bin: BinId) -> bool {
        !self.drained[bin]
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        placed.overfull(|bin, _| self.drained[bin].then(|| format!("is {}", self.word)))
    }

    fn wording(&self, _: Service) -> Vec<String> {
        vec![format!("{} {}", self.word, self.names)]
    }

    fn fingerprint(&self, bin: BinId) -> u64 {
        self.drained[bin].into()
    }
}

//! `prefer_apart`: a group that should have no two members on a bin.

use crate::change::Change;
use crate::index::{BinId, Service};
use crate::rules::groups::{Groups, Shared};
use crate::rules::kind::{Breach, Context, Force, Kind, Kinds, Placed, Reach, Tally};

struct PreferApart<'a>(Groups<'a>);

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let Some(groups) = Groups::read(context, "prefer_apart", |rule| &rule.prefer_apart) else {
        return Vec::new();
    };
    vec![Box::new(PreferApart(groups))]
}

impl Kind for PreferApart<'_> {
    fn reach(&self) -> Reach {
        Reach::Bin
    }

    fn force(&self) -> Force {
        Force::Preference
    }

    fn apply(&self, tally: &mut Tally, _: BinId, change: Change) {
        self.0.apply(&mut tally.groups, change);
    }

    /// How many pairs share the bin, so that a group too large for the bins is still spread evenly.
    fn strain(&self, tally: &Tally, _: BinId, change: Change) -> f64 {
        self.0.sum_after(&tally.groups, change, |_, count| (count * (count - 1) / 2) as f64)
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        self.0.crowded(placed, Shared::Bin)
    }

    fn wording(&self, service: Service) -> Vec<String> {
        self.0.wording(service)
    }

    fn fingerprint(&self, _: BinId) -> u64 {
        0
    }
}

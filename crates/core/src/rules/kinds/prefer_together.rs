//! `prefer_together`: a group whose members should share one bin.

use crate::change::Change;
use crate::index::{BinId, Service};
use crate::rules::groups::Groups;
use crate::rules::kind::{Breach, Context, Force, Kind, Kinds, Placed, Reach, Tally};

/// An even split counts this much worse than an uneven one, so that a group gathers move by move.
const GATHERING: f64 = 0.5;

struct PreferTogether<'a>(Groups<'a>);

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let Some(groups) = Groups::read(context, "prefer_together", |rule| &rule.prefer_together)
    else {
        return Vec::new();
    };
    vec![Box::new(PreferTogether(groups))]
}

impl Kind for PreferTogether<'_> {
    fn reach(&self) -> Reach {
        Reach::Bin
    }

    fn force(&self) -> Force {
        Force::Preference
    }

    fn apply(&self, tally: &mut Tally, _: BinId, change: Change) {
        self.0.apply(&mut tally.groups, change);
    }

    /// Summed over the bins, this is how many bins too many each group is on, and a little more.
    fn strain(&self, tally: &Tally, _: BinId, change: Change) -> f64 {
        self.0.sum_after(&tally.groups, change, |group, count| {
            let here = count as f64 / self.0.all[group].services.len() as f64;
            (1.0 - here) * (1.0 + GATHERING * here)
        })
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        self.0.scattered(placed)
    }

    fn wording(&self, service: Service) -> Vec<String> {
        self.0.wording(service)
    }

    fn fingerprint(&self, _: BinId) -> u64 {
        0
    }
}

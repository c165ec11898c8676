//! `together`: a group that shares one bin.
//!
//! The search cannot break it, since it places the group as one unit. This file only checks and
//! names it.

use crate::index::{BinId, Service};
use crate::rules::groups::Groups;
use crate::rules::kind::{Breach, Context, Kind, Kinds, Placed, Reach};

struct Together<'a>(Groups<'a>);

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let Some(groups) = Groups::read(context, "together", |rule| &rule.together) else {
        return Vec::new();
    };
    vec![Box::new(Together(groups))]
}

impl Kind for Together<'_> {
    fn reach(&self) -> Reach {
        Reach::Place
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

//! Every kind of rule. A new one is a file with a `read` function, and its name in the list below.

use super::kind::{Context, Kinds};

/// Compiles a kind for a problem; nothing if the problem does not use it.
type Read = for<'a, 'b> fn(&Context<'a, 'b>) -> Kinds<'a>;

mod allow;
mod apart;
mod apart_by_zone;
mod cordon;
mod drain;
mod hard_limit;
mod max_services;
mod pin;
mod prefer;
mod prefer_apart;
mod prefer_together;
mod risk;
mod spread;
mod stranded;
mod together;

/// The kinds that say where a service may be come first, since `spread` asks them.
pub(super) const ALL: &[Read] = &[
    pin::read,
    allow::read,
    drain::read,
    cordon::read,
    stranded::read,
    together::read,
    apart::read,
    apart_by_zone::read,
    spread::read,
    drain::read_emptied,
    max_services::read,
    hard_limit::read,
    risk::read,
    prefer::read,
    prefer_apart::read,
    prefer_together::read,
];

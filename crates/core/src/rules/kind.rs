//! What a kind of rule must say for itself.

use std::sync::Arc;

use super::units::Units;
use crate::change::Change;
use crate::index::{BinId, By, Each, Homes, Service, Unit};
use crate::problem::{Demand, Problem, Rule};
use crate::settings::Model;

/// What holds in one run, beyond the problem's own rules.
#[derive(Debug, Default, Clone)]
pub(crate) struct Situation {
    /// Where the services run now; empty for a plan from scratch.
    pub homes: Arc<Homes>,
    /// Bins that take no service.
    pub drained: Vec<BinId>,
    /// The same, but they stay in the cluster, and so their zones still count.
    pub emptied: Vec<BinId>,
    /// Services to leave on a bin, and to count as at most its capacity in hard limits.
    pub stranded: Vec<(Service, BinId)>,
    pub risk: Option<RiskTarget>,
}

/// The highest overflow probability that any bin may have.
#[derive(Debug, Clone)]
pub(crate) struct RiskTarget {
    /// What it is judged on, which may have a margin or be a forecast. Hard limits are not.
    pub demand: Arc<Demand>,
    pub risk: f64,
    pub model: Model,
}

/// How firmly a kind binds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Force {
    /// The user's standing rule: a placement that breaks it is at fault.
    Rule,
    /// What this run must achieve, such as a drain.
    Goal,
    /// Kept unless a rule, a goal or a large rise in overflow forbids it.
    Preference,
}

/// What a kind must see to judge a placement.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// One service and its bin: it answers [`Kind::permits`].
    Place,
    /// All that is on one bin: it has a tally for each bin, and answers [`Kind::strain`].
    Bin,
    /// Several bins: it has one tally, and answers [`Kind::strain_around`].
    Cluster,
}

/// One broken rule.
#[derive(Debug)]
pub(crate) struct Breach {
    /// The services whose move could mend it.
    pub services: Vec<Service>,
    pub text: String,
    pub force: Force,
}

impl Breach {
    pub(super) fn new(services: impl Into<Vec<Service>>, text: String) -> Self {
        Self { services: services.into(), text, force: Force::Rule }
    }
}

/// One kind of rule, compiled for a problem. A kind overrides only what its [`Reach`] needs.
///
/// *Strain* says how badly a rule is broken, in about the number of moves that would mend it, and
/// is 0 where it is kept. Repairs follow it downhill.
pub(super) trait Kind: Send + Sync {
    fn reach(&self) -> Reach;

    fn force(&self) -> Force {
        Force::Rule
    }

    /// Its breaches, found from the placement alone and worded for the user.
    fn breaches(&self, placed: &Placed) -> Vec<Breach>;

    /// How an error names the rules of this kind that bear on a service.
    fn wording(&self, service: Service) -> Vec<String>;

    /// Equal for two bins that it cannot tell apart.
    fn fingerprint(&self, bin: BinId) -> u64;

    /// How many of its rules name the service. Those named most are placed first.
    fn mentions(&self, _: Service) -> usize {
        0
    }

    /// Why no placement keeps it, if that shows without a search, and the units at fault.
    fn conflict(&self, _: &Survey) -> Option<(String, Vec<Unit>)> {
        None
    }

    fn permits(&self, _: Service, _: BinId) -> bool {
        true
    }

    /// Whether one step of a migration may take the service there.
    fn permits_step(&self, service: Service, _from: BinId, to: BinId) -> bool {
        self.permits(service, to)
    }

    /// Its tally of no units.
    fn empty(&self) -> Tally {
        Tally::default()
    }

    fn apply(&self, _: &mut Tally, _: BinId, _: Change) {}

    /// The bin's strain if the change were made.
    fn strain(&self, _: &Tally, _: BinId, _: Change) -> f64 {
        0.0
    }

    /// Whether the entering unit may come in.
    fn admits(&self, tally: &Tally, bin: BinId, change: Change) -> bool {
        self.strain(tally, bin, change) == 0.0
    }

    /// Whether two units that leave never relieve more strain than each would alone.
    fn relief_diminishes(&self) -> bool {
        true
    }

    /// The strain of the groups that the unit is in.
    fn strain_around(&self, _: &Tally, _: Unit) -> f64 {
        0.0
    }

    /// Roughly how many nanoseconds a check takes.
    fn work(&self) -> f64 {
        QUICK
    }
}

/// The work of a check that reads a few numbers.
pub(super) const QUICK: f64 = 10.0;
/// The work of each slot in a check that reads a series.
pub(super) const SLOT_WORK: f64 = 0.6;

pub(super) type Kinds<'a> = Vec<Box<dyn Kind + 'a>>;

/// The kind, if the problem `uses` it.
pub(super) fn only_if<'a, K: Kind + 'a>(uses: bool, kind: impl FnOnce() -> K) -> Kinds<'a> {
    if uses { vec![Box::new(kind())] } else { Vec::new() }
}

/// What a kind is compiled from.
pub(super) struct Context<'a, 'b> {
    pub problem: &'a Problem,
    pub situation: &'b Situation,
    /// Empty if the problem has no rules.
    pub rule_of: &'b Each<Service, Option<&'a Rule>>,
    pub units: &'b Arc<Units>,
    /// What the kinds before it permit.
    pub permits: &'b dyn Fn(Service, BinId) -> bool,
}

/// What a kind may ask when it looks for a conflict.
pub(super) struct Survey<'b> {
    pub open: &'b [BinId],
    pub allows: &'b dyn Fn(Unit, BinId) -> bool,
}

/// A placement to be checked.
pub(super) struct Placed<'b> {
    pub problem: &'b Problem,
    pub bin_of: &'b Each<Service, Option<BinId>>,
    pub members: &'b By<BinId, Vec<Service>>,
}

impl Placed<'_> {
    /// A breach for each service whose bin `fault` has words against.
    pub fn misplaced(&self, fault: impl Fn(Service, BinId) -> Option<String>) -> Vec<Breach> {
        let breach = |(service, bin): (Service, &Option<BinId>)| {
            let bin = (*bin)?;
            let wanted = fault(service, bin)?;
            let (name, bin) = (self.problem.demand.name(service), &self.problem.bins[bin].name);
            Some(Breach::new([service], format!("'{name}' is on '{bin}', but {wanted}")))
        };
        self.bin_of.iter_enumerated().filter_map(breach).collect()
    }

    /// A breach for each bin whose services `fault` has words against.
    pub fn overfull(&self, fault: impl Fn(BinId, &[Service]) -> Option<String>) -> Vec<Breach> {
        let breach = |(bin, services): (BinId, &Vec<Service>)| {
            let text = format!("'{}' {}", self.problem.bins[bin].name, fault(bin, services)?);
            Some(Breach::new(services.clone(), text))
        };
        self.members.iter_enumerated().filter(|(_, on)| !on.is_empty()).filter_map(breach).collect()
    }
}

/// What a kind remembers of the units that are placed. Each uses the part that suits it.
#[derive(Debug, Clone, Default)]
pub(super) struct Tally {
    pub amounts: Vec<f64>,
    /// How many members of each group.
    pub groups: Counts,
    /// For each group, how many members in each zone.
    pub zones: Vec<Counts>,
}

/// Counts by key, where most keys have none.
#[derive(Debug, Clone, Default)]
pub(super) struct Counts(Vec<(usize, isize)>);

impl Counts {
    pub fn add(&mut self, key: usize, more: isize) {
        match self.0.iter().position(|entry| entry.0 == key) {
            Some(at) if self.0[at].1 + more == 0 => _ = self.0.swap_remove(at),
            Some(at) => self.0[at].1 += more,
            None => self.0.push((key, more)),
        }
    }

    pub fn of(&self, key: usize) -> isize {
        self.0.iter().find(|entry| entry.0 == key).map_or(0, |entry| entry.1)
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, isize)> + Clone + '_ {
        self.0.iter().copied()
    }
}

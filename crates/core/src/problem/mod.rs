//! The question: demand, bins and rules, checked once.

mod bin;
mod blend;
mod demand;
mod gaps;
mod rule;
mod timeline;

use std::ops::Range;
use std::sync::Arc;

pub use bin::{Bin, BinType};
pub(crate) use blend::Blend;
pub use demand::Demand;
pub(crate) use demand::LARGEST;
use foldhash::{HashMap, HashSet};
pub use rule::Rule;
pub use timeline::Timeline;
pub(crate) use timeline::{DAY, HOUR, SHORT_HISTORY, WEEK};

use crate::error::{Error, Result, ensure, listed};
use crate::index::{BinId, By, Each, Homes, Service, ServiceBins, members};
use crate::settings::{Model, Settings};
use crate::statistics::highest;

/// Services to place, the bins to place them on, and the rules to keep.
///
/// ```
/// use stochpack_core::{Bin, Demand, Problem, Rule};
///
/// let names = vec!["web".to_string(), "db".to_string()];
/// let demand = Demand::summary("mem", names, vec![2.0, 6.0], vec![1.0, 0.0])?;
/// let mut rule = Rule::new("db");
/// rule.pin = Some("bin2".into());
/// let problem = Problem::new(demand, Bin::equal(2, &[8.0]))?.with_rules(vec![rule])?.with_hard("mem")?;
/// assert_eq!(problem.bins().len(), 2);
/// # Ok::<(), stochpack_core::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Problem {
    pub(crate) demand: Arc<Demand>,
    pub(crate) bins: By<BinId, Bin>,
    pub(crate) rules: Arc<Vec<Rule>>,
    pub(crate) weights: Vec<f64>,
    pub(crate) hard: Vec<bool>,
    /// The resources in the objective: all but the limits.
    priced: Vec<usize>,
}

impl Problem {
    /// A problem with no rules.
    pub fn new(demand: Demand, bins: Vec<Bin>) -> Result<Self> {
        let resources = demand.resources().len();
        ensure_bins(&bins, &demand)?;
        Ok(Self {
            demand: Arc::new(demand),
            bins: bins.into(),
            rules: Arc::default(),
            priced: (0..resources).collect(),
            weights: vec![1.0; resources],
            hard: vec![false; resources],
        })
    }

    /// Adds rules, at most one per service. A service that the demand does not list needs a
    /// declared size, and joins the end of the demand's services.
    pub fn with_rules(mut self, rules: Vec<Rule>) -> Result<Self> {
        if rules.is_empty() {
            return Ok(self);
        }
        let index = self.demand.index();
        let bins: HashSet<_> = self.bins.iter().map(|bin| &bin.name).collect();
        let places: HashSet<_> = self.bins.iter().flat_map(Bin::places).collect();
        let mut declared = Vec::new();
        for rule in &rules {
            let name = &rule.service;
            if let Some(pin) = &rule.pin {
                ensure!(bins.contains(pin), "'{name}' is pinned to '{pin}', which is not a bin");
            }
            for (verb, named) in [("is allowed on", &rule.allow), ("prefers", &rule.prefer)] {
                if let Some(place) = named.iter().find(|place| !places.contains(place)) {
                    return Err(Error::Invalid(format!(
                        "'{name}' {verb} '{place}', which is neither a bin nor a zone nor a label"
                    )));
                }
            }
            ensure!(
                rule.move_cost.is_none_or(|cost| (0.0..=LARGEST).contains(&cost)),
                "the move cost of '{name}' must be from 0 to {LARGEST:e}"
            );
            if !index.contains_key(name.as_str()) {
                let size = rule.size.as_ref().ok_or_else(|| {
                    Error::Invalid(format!("'{name}' has a rule but no demand; declare its size"))
                })?;
                ensure_amounts(&format!("the declared size of '{name}'"), size, &self.demand)?;
                declared.push((name, size));
            }
        }
        for (name, size) in declared {
            Arc::make_mut(&mut self.demand).declare(name, size);
        }
        Arc::make_mut(&mut self.rules).extend(rules);
        demand::ensure_unique("the rule for", self.rules.iter().map(|rule| &rule.service))?;
        Ok(self)
    }

    /// Sets how much a resource's overflow counts beside the others'. The default is 1.
    pub fn with_weight(mut self, resource: &str, weight: f64) -> Result<Self> {
        ensure!((0.0..=LARGEST).contains(&weight), "the weight of '{resource}' must be 0 or more");
        let resource = self.resource(resource)?;
        self.weights[resource] = weight;
        Ok(self)
    }

    /// Makes a resource a limit. With history, no bin may exceed it in any slot; with a summary,
    /// no bin's mean may.
    pub fn with_hard(mut self, resource: &str) -> Result<Self> {
        let resource = self.resource(resource)?;
        self.hard[resource] = true;
        Ok(self)
    }

    /// Makes a resource a hard limit that stays out of the objective, such as requests or vCPUs.
    pub fn with_limit(self, resource: &str) -> Result<Self> {
        let limit = self.resource(resource)?;
        let mut problem = self.with_hard(resource)?;
        problem.priced.retain(|&r| r != limit);
        Ok(problem)
    }

    /// The rules, in the order given.
    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// The demand, with any declared services at the end.
    pub fn demand(&self) -> &Demand {
        &self.demand
    }

    /// The bins.
    pub fn bins(&self) -> &[Bin] {
        &self.bins.raw
    }

    /// The model that the settings ask for, or the one that suits the demand.
    pub(crate) fn model(&self, settings: &Settings) -> Result<Model> {
        ensure!(
            settings.effort > 0.0 && settings.effort <= 1e6,
            "effort must be above 0 and at most 1e6"
        );
        ensure!(
            self.has_history() || settings.model != Some(Model::History),
            "the history model needs a history, but the demand is a summary; use the normal model"
        );
        Ok(settings.model.unwrap_or(if self.has_history() {
            Model::History
        } else {
            Model::Normal
        }))
    }

    /// Whether some resource in the objective has a history.
    pub(crate) fn has_history(&self) -> bool {
        self.priced().any(|r| self.demand.has_history(r))
    }

    /// Whether a resource's demand is a given size, of which a forecast has nothing to say.
    pub(crate) fn is_fixed(&self, resource: usize) -> bool {
        !self.demand.has_history(resource) || self.hard[resource] && self.demand.is_steady(resource)
    }

    /// The resources in the objective.
    pub(crate) fn priced(&self) -> impl ExactSizeIterator<Item = usize> + Clone + '_ {
        self.priced.iter().copied()
    }

    /// The resources in the objective: all but the limits.
    #[doc(hidden)]
    pub fn priced_resources(&self) -> &[usize] {
        &self.priced
    }

    pub(crate) fn service_count(&self) -> usize {
        self.demand.services().len()
    }

    pub(crate) fn resources(&self) -> Range<usize> {
        0..self.weights.len()
    }

    /// Every bin's usable capacity for a resource.
    pub(crate) fn capacities(&self, resource: usize) -> Vec<f64> {
        self.bins.iter().map(|bin| bin.usable(resource)).collect()
    }

    /// What one unit of each resource's overflow costs: nothing for a limit, 1 for a lone other
    /// resource, and otherwise its weight over its total mean demand.
    pub(crate) fn overflow_weights(&self) -> Vec<f64> {
        let weight = |r: usize| match self.demand.total_mean(r) {
            _ if !self.priced.contains(&r) => 0.0,
            _ if self.priced.len() == 1 => 1.0,
            0.0 => self.weights[r],
            total => self.weights[r] / total,
        };
        self.resources().map(weight).collect()
    }

    /// The problem as seen through some slots only, and as seen through later ones. A service
    /// with no sample in the earlier slots is idle in both, since no plan could know of it.
    pub(crate) fn split(&self, earlier: &Range<usize>, later: &Range<usize>) -> (Self, Self) {
        let window =
            |slots| Self { demand: Arc::new(self.demand.window(slots, earlier)), ..self.clone() };
        (window(earlier), window(later))
    }

    pub(crate) fn with_bins(&self, bins: Vec<Bin>) -> Self {
        Self { bins: bins.into(), ..self.clone() }
    }

    /// The problem on other demand of the same services and resources.
    pub(crate) fn with_demand(&self, demand: Demand) -> Self {
        self.on(Arc::new(demand))
    }

    /// The same, for demand that is shared.
    pub(crate) fn on(&self, demand: Arc<Demand>) -> Self {
        Self { demand, ..self.clone() }
    }

    /// The problem of these services alone, with their rules.
    pub(crate) fn only(&self, services: &[Service]) -> Self {
        let demand = self.demand.select(&services.iter().map(|i| i.number()).collect::<Vec<_>>());
        let kept = demand.index();
        let rules = self.rules.iter().filter(|rule| kept.contains_key(rule.service.as_str()));
        Self { rules: Arc::new(rules.cloned().collect()), ..self.with_demand(demand) }
    }

    /// Each service's rule; empty if there are no rules.
    pub(crate) fn rule_of(&self) -> By<Service, Option<&Rule>> {
        if self.rules.is_empty() {
            return By::new();
        }
        let index = self.demand.index();
        let mut rule_of = vec![None; self.service_count()];
        self.rules.iter().for_each(|rule| rule_of[index[rule.service.as_str()]] = Some(rule));
        rule_of.into()
    }

    /// The services whose mean exceeds every bin in some resource.
    pub(crate) fn oversized(&self) -> Vec<Service> {
        let largest: Vec<_> = self.resources().map(|r| highest(self.capacities(r))).collect();
        let exceeds = |&i: &Service| self.resources().any(|r| self.demand.means(r)[i] > largest[r]);
        self.demand.each_service().filter(exceeds).collect()
    }

    /// Checks a placement given by the user; `None` is a service that it leaves out.
    pub(crate) fn homes(&self, bin_of: &[Option<usize>]) -> Result<Homes> {
        ensure!(
            bin_of.len() == self.service_count()
                && bin_of.iter().flatten().all(|&bin| bin < self.bins.len()),
            "a placement needs one entry for each of the {} services, each a bin index below {}",
            self.service_count(),
            self.bins.len()
        );
        Ok(bin_of.iter().map(|bin| bin.map(BinId::from)).collect())
    }

    /// A placement given by the user, which must leave out no service.
    pub(crate) fn complete(&self, bin_of: &[Option<usize>]) -> Result<ServiceBins> {
        let homes = self.homes(bin_of)?;
        ensure!(
            homes.iter().all(Option::is_some),
            "the plan does not place {}; add them to it, or let `rebalance` place them",
            self.names(homes.keys().filter(|&service| homes[service].is_none()))
        );
        Ok(homes.into_iter().flatten().collect())
    }

    /// The services on each bin.
    pub(crate) fn members(&self, bin_of: &Each<Service, BinId>) -> By<BinId, Vec<Service>> {
        members(self.bins.len(), bin_of.iter().copied().map(Some))
    }

    /// Quotes the first few of these services.
    pub(crate) fn names(&self, services: impl IntoIterator<Item = Service>) -> String {
        listed(services.into_iter().map(|service| self.demand.name(service)))
    }

    /// Quotes the first few of these bins.
    pub(crate) fn bin_names(&self, bins: impl IntoIterator<Item = BinId>) -> String {
        listed(bins.into_iter().map(|bin| &self.bins[bin].name))
    }

    /// Each bin's zone number. A bin with no zone is a zone of its own.
    pub(crate) fn zones(&self) -> By<BinId, usize> {
        let mut numbers = HashMap::default();
        let number = |(id, bin): (BinId, &Bin)| {
            let next = numbers.len();
            *numbers.entry(bin.zone.clone().ok_or(id)).or_insert(next)
        };
        self.bins.iter_enumerated().map(number).collect()
    }

    fn resource(&self, name: &str) -> Result<usize> {
        let names = self.demand.resources();
        names.iter().position(|known| known.eq_ignore_ascii_case(name)).ok_or_else(|| {
            Error::Invalid(format!("there is no resource '{name}'; choose from {}", listed(names)))
        })
    }
}

pub(crate) fn ensure_bins(bins: &[Bin], demand: &Demand) -> Result<()> {
    demand::ensure_unique("bin", bins.iter().map(|bin| &bin.name))?;
    for Bin { name, capacity, reserve, min_capacity, .. } in bins {
        for amounts in [capacity, reserve, min_capacity] {
            ensure_amounts(&format!("bin '{name}'"), amounts, demand)?;
        }
        ensure!(
            (0..capacity.len()).all(|r| reserve[r].max(min_capacity[r]) <= capacity[r]),
            "bin '{name}' has a reserve or a least capacity above its capacity; lower it"
        );
    }
    Ok(())
}

pub(crate) fn ensure_amounts(what: &str, amounts: &[f64], demand: &Demand) -> Result<()> {
    ensure!(
        amounts.len() == demand.resources().len(),
        "{what} needs one amount for each of {}",
        listed(demand.resources())
    );
    ensure!(
        amounts.iter().all(|amount| (0.0..=LARGEST).contains(amount)),
        "{what} has an amount outside 0 to {LARGEST:e}; correct it"
    );
    Ok(())
}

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
use foldhash::HashSet;
pub use rule::Rule;
pub use timeline::Timeline;

use crate::error::{Error, Result, ensure, listed};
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
    pub(crate) bins: Vec<Bin>,
    pub(crate) rules: Vec<Rule>,
    pub(crate) weights: Vec<f64>,
    pub(crate) hard: Vec<bool>,
}

impl Problem {
    /// A problem with no rules.
    pub fn new(demand: Demand, bins: Vec<Bin>) -> Result<Self> {
        let resources = demand.resources().len();
        demand::ensure_unique("bin", bins.iter().map(|bin| &bin.name))?;
        for bin in &bins {
            let name = &bin.name;
            for amounts in [&bin.capacity, &bin.reserve, &bin.min_capacity] {
                ensure_amounts(&format!("bin '{name}'"), amounts, &demand)?;
            }
            ensure!(
                (0..resources).all(|r| bin.reserve[r].max(bin.min_capacity[r]) <= bin.capacity[r]),
                "bin '{name}' has a reserve or a least capacity above its capacity; lower it"
            );
        }
        Ok(Self {
            demand: Arc::new(demand),
            bins,
            rules: Vec::new(),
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
            for place in &rule.allow {
                let known = places.contains(place);
                ensure!(
                    known,
                    "'{name}' is allowed on '{place}', which is neither a bin nor a zone"
                );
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
        self.rules.extend(rules);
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
        self.with_hard(resource)?.with_weight(resource, 0.0)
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
        &self.bins
    }

    /// The model that the settings ask for, or the one that suits the demand.
    pub(crate) fn model(&self, settings: &Settings) -> Result<Model> {
        ensure!(
            settings.effort > 0.0 && settings.effort <= 1e6,
            "effort must be above 0 and at most 1e6"
        );
        let has_history = self.demand.timeline().is_some();
        ensure!(
            has_history || settings.model != Some(Model::History),
            "the history model needs a history, but the demand is a summary; use the normal model"
        );
        Ok(settings.model.unwrap_or(if has_history { Model::History } else { Model::Normal }))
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

    /// What one unit of each resource's overflow costs: 1 for a lone resource, and otherwise its
    /// weight over its total mean demand.
    pub(crate) fn overflow_weights(&self) -> Vec<f64> {
        let weight = |r: usize| match self.demand.total_mean(r) {
            _ if self.weights.len() == 1 => 1.0,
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
        Self { bins, ..self.clone() }
    }

    /// The services whose mean exceeds every bin in some resource.
    pub(crate) fn oversized(&self) -> Vec<usize> {
        let largest: Vec<_> = self.resources().map(|r| highest(self.capacities(r))).collect();
        let exceeds =
            |&service: &usize| self.resources().any(|r| self.demand.mean(r)[service] > largest[r]);
        (0..self.service_count()).filter(exceeds).collect()
    }

    /// Checks a placement given by the user; `None` is a service that it leaves out.
    pub(crate) fn ensure_placement(&self, bin_of: &[Option<usize>]) -> Result<()> {
        ensure!(
            bin_of.len() == self.service_count()
                && bin_of.iter().flatten().all(|&bin| bin < self.bins.len()),
            "a placement needs one entry for each of the {} services, each a bin index below {}",
            self.service_count(),
            self.bins.len()
        );
        Ok(())
    }

    /// A placement given by the user, which must leave out no service.
    pub(crate) fn complete(&self, bin_of: &[Option<usize>]) -> Result<Vec<usize>> {
        self.ensure_placement(bin_of)?;
        let absent = self.demand.services().iter().zip(bin_of).filter(|(_, bin)| bin.is_none());
        ensure!(
            bin_of.iter().all(Option::is_some),
            "the plan does not place {}; add them to it, or let `rebalance` place them",
            listed(absent.map(|(name, _)| name))
        );
        Ok(bin_of.iter().flatten().copied().collect())
    }

    /// The services on each bin.
    pub(crate) fn members(&self, bin_of: &[usize]) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.bins.len()];
        bin_of.iter().enumerate().for_each(|(service, &bin)| members[bin].push(service));
        members
    }

    fn resource(&self, name: &str) -> Result<usize> {
        let names = self.demand.resources();
        names.iter().position(|known| known.eq_ignore_ascii_case(name)).ok_or_else(|| {
            Error::Invalid(format!("there is no resource '{name}'; choose from {}", listed(names)))
        })
    }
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

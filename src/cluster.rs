//! `--cluster`: a saved cluster gives the tables and defaults that no flag gives, and its platform
//! takes part in answering.

use std::collections::BTreeSet;

use stochpack_core::{
    Bin, BinType, Demand, Plan, Problem, Rebalance, RebalanceOptions, Rule, Settings, SizeQuestion,
    Sizing,
};
use stochpack_io::cluster::{
    Case, Folder, Offer, Run, Terms, TypeColumns, confine, pin_in_place, rebalance_holding,
};
use stochpack_io::quoted_list;

use crate::failure::Failure;
use crate::request::{Result, Session};

/// What a command learns of its cluster while it reads.
#[derive(Debug, Default)]
pub struct Learned {
    /// What the last problem was made from, if a platform may want to change it.
    terms: Terms,
    offers: Vec<Offer>,
    /// The types of `--types`.
    for_sale: Vec<BinType>,
    /// The zones that new bins are dealt into.
    new_zones: Vec<String>,
    /// Whether a flag has replaced the folder's bins.
    has_other_bins: bool,
    /// The cluster of a `--script` that comes without `--cluster`.
    pub unsaved: Option<Folder>,
    pub warnings: Vec<String>,
}

/// Lets `--hard` and `--limit` replace the folder's. A resource is only ever one of the two.
pub fn override_limits(folder: &mut Folder, hard: &[String], limit: &[String]) {
    let manifest = &mut folder.manifest;
    for (kept, given, other) in
        [(&mut manifest.hard, hard, limit), (&mut manifest.limit, limit, hard)]
    {
        kept.retain(|name| !other.iter().any(|other| other.eq_ignore_ascii_case(name)));
        if !given.is_empty() {
            *kept = given.to_vec();
        }
    }
}

/// Reading: each method takes a flag's value, and falls back on the folder.
impl Session<'_> {
    fn saved(&self, flag: &str) -> Result<&Folder> {
        let lacks = || Failure::Input(format!("give {flag} or --cluster"));
        self.reader.cluster.as_ref().ok_or_else(lacks)
    }

    pub fn bins(&mut self, argument: Option<&str>, demand: &Demand) -> Result<Vec<Bin>> {
        self.learned.has_other_bins = argument.is_some();
        match argument {
            Some(argument) => self.reader.bins(argument, demand),
            None => Ok(self.saved("--bins")?.bins(demand)?),
        }
    }

    /// The rules for these bins; with `None`, for bins that are yet to be bought.
    pub fn rules(&mut self, demand: &Demand, bins: Option<&[Bin]>) -> Result<Vec<Rule>> {
        let given = self.common.rules.as_ref();
        let given = given.map(|rules| self.reader.rules(rules, demand, bins)).transpose()?;
        let Some(folder) = &self.reader.cluster else { return Ok(given.unwrap_or_default()) };
        if let Some(given) = given {
            let warning = "--rules replaces the cluster's own rules; to add to them, put yours in \
                           my-rules.csv in its folder";
            self.learned.warnings.push(warning.into());
            return Ok(folder.with_sizes(given, demand)?);
        }
        let mut rules = folder.rules(demand)?;
        let Learned { for_sale, new_zones, .. } = &self.learned;
        let new_bins: Vec<_> = for_sale.iter().map(|kind| kind.in_any_of(new_zones)).collect();
        if !new_bins.is_empty() {
            let warnings = folder.platform.refit(folder, &mut rules, for_sale, new_zones)?;
            self.learned.warnings.extend(warnings);
        }
        if bins.is_none() || self.learned.has_other_bins || !new_bins.is_empty() {
            let freed = confine(&mut rules, bins.unwrap_or(&new_bins));
            self.learned.warnings.extend((!freed.is_empty()).then(|| {
                format!(
                    "tied to today's bins, and taken to fit any new one: {}",
                    quoted_list(&freed)
                )
            }));
        }
        Ok(rules)
    }

    /// The zones that new bins are dealt into: those of `--zones`, or else the folder's. Call it
    /// before `rules`.
    pub fn new_zones(&mut self, given: &[String], demand: &Demand) -> Result<Vec<String>> {
        let saved = self.reader.cluster.as_ref().filter(|_| given.is_empty());
        let bins = saved.map(|folder| folder.bins(demand)).transpose()?.unwrap_or_default();
        let todays: BTreeSet<_> = bins.into_iter().filter_map(|bin| bin.zone).collect();
        self.learned.new_zones = given.iter().cloned().chain(todays).collect();
        Ok(self.learned.new_zones.clone())
    }

    /// The types of `--types`, as the cluster's platform understands them. Call it before `rules`.
    pub fn types(&mut self, argument: &str, demand: &Demand) -> Result<Vec<BinType>> {
        let platform = self.reader.cluster.as_ref().map(|folder| folder.platform);
        let columns = platform.map_or(TypeColumns::of(demand), |one| one.type_columns(demand));
        let offers = self.reader.offers(argument, &columns)?;
        let types = match &self.reader.cluster {
            Some(folder) => folder.platform.types(folder, &offers, demand)?,
            None => offers.iter().map(|offer| offer.kind.clone()).collect(),
        };
        self.learned.offers = offers;
        self.learned.for_sale.clone_from(&types);
        Ok(types)
    }

    pub fn problem(&mut self, demand: Demand, bins: Vec<Bin>, rules: Vec<Rule>) -> Result<Problem> {
        let (hard, limit) = match &self.reader.cluster {
            Some(Folder { manifest, .. }) => (manifest.hard.clone(), manifest.limit.clone()),
            None => (self.common.hard.clone(), self.common.limit.clone()),
        };
        let terms = Terms { bins, rules, hard, limit, weights: self.common.weight.clone() };
        if self.folder().is_some() {
            self.learned.terms = terms.clone();
        }
        Ok(terms.problem(demand)?)
    }

    /// Where the services are now: by `--current` or `--plan`, or else by the folder.
    pub fn current(&mut self, plan: Option<&str>, problem: &Problem) -> Result<Vec<Option<usize>>> {
        match plan {
            Some(plan) => self.reader.plan(plan, problem),
            None => Ok(self.saved("a plan")?.current(problem)?),
        }
    }

    /// The bins to empty: those of `--drain`, or else the folder's.
    pub fn drain(&self, given: &[String]) -> Vec<String> {
        let saved = self.reader.cluster.as_ref().filter(|_| given.is_empty());
        saved.map_or(given, |folder| &folder.manifest.drain).to_vec()
    }

    /// The folder's default for `--survive`.
    pub fn survive(&self) -> Option<usize> {
        self.reader.cluster.as_ref()?.manifest.survive
    }
}

/// Answering: each method is the core's function of that name, through the platform if there is one.
impl Session<'_> {
    pub fn folder(&self) -> Option<&Folder> {
        self.reader.cluster.as_ref().or(self.learned.unsaved.as_ref())
    }

    /// Ends the reading, so that an import need not wait for the search.
    fn case<'a>(&'a mut self, problem: &'a Problem, settings: &'a Settings) -> Option<Case<'a>> {
        self.reader.cluster.iter_mut().for_each(Folder::release);
        Some(Case { folder: self.folder()?, terms: &self.learned.terms, problem, settings })
    }

    pub fn evaluate(
        &mut self,
        problem: &Problem,
        bin_of: &[Option<usize>],
        settings: &Settings,
    ) -> stochpack_core::Result<Plan> {
        match self.case(problem, settings) {
            Some(case) => case.folder.platform.evaluate(&case, bin_of),
            None => stochpack_core::evaluate(problem, bin_of, settings),
        }
    }

    /// `is_recurring` says that `--every` is given.
    pub fn rebalance(
        &mut self,
        problem: &Problem,
        current: &[Option<usize>],
        options: &RebalanceOptions,
        settings: &Settings,
        is_recurring: bool,
    ) -> Result<Rebalance> {
        let run = Run {
            is_recurring,
            may_restart: self.common.move_containers,
            consolidates: options.consolidate,
        };
        let Some(case) = self.case(problem, settings) else {
            return Ok(stochpack_core::rebalance(problem, current, options, settings)?);
        };
        let held = case.folder.platform.stay_put(&case, run)?;
        rebalance_holding(&case, current, options, held)
            .map_err(|error| explained(error, case.folder))
    }

    /// The problem for replaying `--every`: what would stay put is pinned.
    pub fn recurring(&mut self, problem: Problem, current: &[Option<usize>]) -> Result<Problem> {
        let run = Run {
            is_recurring: true,
            may_restart: self.common.move_containers,
            consolidates: false,
        };
        let settings = self.settings();
        let Some(case) = self.case(&problem, &settings) else { return Ok(problem) };
        let held = case.folder.platform.stay_put(&case, run)?;
        Ok(pin_in_place(&case, current, &held).problem(problem.demand().clone())?)
    }

    pub fn size(
        &mut self,
        problem: &Problem,
        question: &SizeQuestion,
        settings: &Settings,
    ) -> Result<Sizing> {
        let offers = std::mem::take(&mut self.learned.offers);
        match self.case(problem, settings) {
            Some(case) => {
                let sizing = case.folder.platform.size(&case, question, &offers);
                sizing.map_err(|error| explained(error, case.folder))
            }
            None => Ok(stochpack_core::size(problem, question, settings)?),
        }
    }
}

/// Adds the import's reasons for the services that an unmet target names.
fn explained(error: stochpack_core::Error, folder: &Folder) -> Failure {
    match Failure::from(error) {
        Failure::Unmet(text) => {
            let mut names: Vec<_> = text.split('\'').collect();
            names.sort_unstable();
            names.dedup();
            let reason = |name| Some(format!(". '{name}': {}", folder.reason(name)?));
            Failure::Unmet(format!(
                "{text}{}",
                names.into_iter().filter_map(reason).collect::<String>()
            ))
        }
        other => other,
    }
}

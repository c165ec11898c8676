//! What a platform adds to planning, and the list of platforms.

use std::fmt::Debug;
use std::time::Duration;

use foldhash::HashMap;
use stochpack_core::{
    Bin, BinType, Demand, Plan, Problem, Rebalance, RebalanceOptions, Result, Rule, Settings,
    SizeQuestion, Sizing,
};

use super::{Folder, Manifest, Offer, TypeColumns};
use crate::cell::duration::duration_text;
use crate::error::{invalid, listed, quoted};
use crate::import;

/// Every platform. A new one is a module in `import`, a line here, and a subcommand.
pub static PLATFORMS: &[&dyn Platform] = &[
    &import::proxmox::ProxmoxPlatform,
    &import::vmware::VmwarePlatform,
    &import::kubernetes::KubernetesPlatform,
];

/// The half of a platform that works on a saved cluster. Its other half makes the
/// [`super::Snapshot`]. By default a question goes to the core as it is.
pub trait Platform: Debug + Sync {
    /// Its name in a manifest.
    fn name(&self) -> &'static str;

    /// The values of `--script` that it writes.
    fn scripts(&self) -> &'static [&'static str];

    /// A script that carries out a rebalancing.
    fn script(&self, script: &Script) -> crate::Result<String>;

    /// The part of a service's name that outlives a renaming.
    fn key<'a>(&self, service: &'a str) -> &'a str {
        service
    }

    /// The services that a rebalancing moves only where a rule or a drain forces it.
    fn stay_put(&self, _case: &Case, _run: Run) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// The columns of amounts in a table of bin types.
    fn type_columns(&self, demand: &Demand) -> TypeColumns {
        TypeColumns::of(demand)
    }

    /// Turns that table's rows into types with an amount for each of the demand's resources.
    fn types(&self, _folder: &Folder, offers: &[Offer], _demand: &Demand) -> Result<Vec<BinType>> {
        Ok(offers.iter().map(|offer| offer.kind.clone()).collect())
    }

    /// Fits the cluster's rules to those types, dealt into these zones, and gives the warnings.
    /// Places that the rules still name and the types lack are forgotten afterwards.
    fn refit(
        &self,
        _folder: &Folder,
        _rules: &mut [Rule],
        _types: &[BinType],
        _zones: &[String],
    ) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// Answers `evaluate`.
    fn evaluate(&self, case: &Case, bin_of: &[Option<usize>]) -> Result<Plan> {
        stochpack_core::evaluate(case.problem, bin_of, case.settings)
    }

    /// Answers `rebalance`.
    fn rebalance(
        &self,
        case: &Case,
        current: &[Option<usize>],
        options: &RebalanceOptions,
    ) -> Result<Rebalance> {
        stochpack_core::rebalance(case.problem, current, options, case.settings)
    }

    /// Answers `size`. `offers` are the rows of `--types`, if it is given.
    fn size(&self, case: &Case, question: &SizeQuestion, _offers: &[Offer]) -> Result<Sizing> {
        stochpack_core::size(case.problem, question, case.settings)
    }
}

pub(super) fn named(manifest: &Manifest) -> crate::Result<&'static dyn Platform> {
    let found = PLATFORMS.iter().find(|platform| platform.name() == manifest.platform);
    found.copied().ok_or_else(|| {
        invalid!(
            "the folder's platform {} is none of {}; correct cluster.json, or upgrade stochpack",
            quoted(&manifest.platform),
            listed(PLATFORMS.iter().map(|platform| platform.name()))
        )
    })
}

/// The platform that writes this kind of script.
pub fn platform_with_script(kind: &str) -> Option<&'static dyn Platform> {
    PLATFORMS.iter().find(|platform| platform.scripts().contains(&kind)).copied()
}

/// A problem without its demand. To ask a changed question, change a copy and make a problem of it.
#[derive(Debug, Clone, Default)]
pub struct Terms {
    /// The bins.
    pub bins: Vec<Bin>,
    /// At most one for each service.
    pub rules: Vec<Rule>,
    /// The resources of `--hard`.
    pub hard: Vec<String>,
    /// The resources of `--limit`.
    pub limit: Vec<String>,
    /// The pairs of `--weight`.
    pub weights: Vec<(String, f64)>,
}

impl Terms {
    /// The problem of placing this demand on these terms.
    pub fn problem(self, demand: Demand) -> Result<Problem> {
        let mut problem = Problem::new(demand, self.bins)?.with_rules(self.rules)?;
        for (resource, weight) in &self.weights {
            problem = problem.with_weight(resource, *weight)?;
        }
        for resource in &self.hard {
            problem = problem.with_hard(resource)?;
        }
        self.limit.iter().try_fold(problem, |problem, resource| problem.with_limit(resource))
    }

    /// Changes the rule of each of these services, which is made if there is none.
    pub fn change<'a>(
        &mut self,
        services: impl Iterator<Item = &'a String>,
        mut change: impl FnMut(&mut Rule, &[Bin]),
    ) {
        let mut rows: HashMap<_, usize> =
            self.rules.iter().map(|rule| rule.service.clone()).zip(0..).collect();
        for service in services {
            let row = *rows.entry(service.clone()).or_insert_with(|| {
                self.rules.push(Rule::new(service));
                self.rules.len() - 1
            });
            change(&mut self.rules[row], &self.bins);
        }
    }

    /// Keeps these services off a bin, except those that have no other. It lists all the rest for
    /// each, so it is for clusters of few bins.
    pub fn bar<'a>(&mut self, services: impl Iterator<Item = &'a String>, barred: &str) {
        self.change(services, |rule, bins| {
            let others = bins.iter().filter(|bin| bin.name != barred && permits(rule, bin));
            let others: Vec<_> = others.map(|bin| bin.name.clone()).collect();
            if !others.is_empty() {
                rule.allow = others;
            }
        });
    }
}

/// Whether a rule's pin and its allow list let the service onto the bin.
pub fn permits(rule: &Rule, bin: &Bin) -> bool {
    rule.pin.as_ref().is_none_or(|pin| *pin == bin.name)
        && (rule.allow.is_empty() || rule.allow.iter().any(|place| is_in(bin, place)))
}

/// Whether a rule has a pin or an allow list.
pub(crate) fn is_bound(rule: &Rule) -> bool {
    rule.pin.is_some() || !rule.allow.is_empty()
}

/// Whether a rule's name for a place stands for this bin.
pub(super) fn is_in(bin: &Bin, place: &String) -> bool {
    bin.name == *place || bin.zone.as_ref() == Some(place) || bin.labels.contains(place)
}

/// How a rebalancing is run.
#[derive(Debug, Clone, Copy, Default)]
pub struct Run {
    /// Unattended, under `--every`.
    pub is_recurring: bool,
    /// With leave to restart a service even so.
    pub may_restart: bool,
    /// To empty bins, under `--consolidate`.
    pub consolidates: bool,
}

/// One question about a saved cluster.
#[derive(Debug, Clone, Copy)]
pub struct Case<'a> {
    /// The cluster. Its tables can still be read, but an import may have replaced them.
    pub folder: &'a Folder,
    /// What the problem was made from.
    pub terms: &'a Terms,
    /// The problem.
    pub problem: &'a Problem,
    /// How to search.
    pub settings: &'a Settings,
}

/// What a script is made from.
#[derive(Debug, Clone, Copy)]
pub struct Script<'a> {
    /// One of the platform's [`Platform::scripts`].
    pub kind: &'a str,
    /// The cluster.
    pub folder: &'a Folder,
    /// The moves.
    pub rebalance: &'a Rebalance,
    /// The script refuses to start once what it knows of the cluster is older than this.
    pub max_age: Duration,
    /// How long it waits for one step.
    pub patience: Duration,
    /// Whether a drain may delete the data in emptyDir volumes.
    pub deletes_empty_dirs: bool,
}

impl Script<'_> {
    /// The last second, counted from 1970, at which the script may start.
    pub fn expiry(&self) -> i64 {
        let known = self.folder.manifest.imported.unwrap_or_else(super::Moment::now);
        known.0.saturating_add_unsigned(self.max_age.as_secs())
    }

    /// A shell script with its line `patience=3600` set to [`Self::patience`].
    pub fn with_patience(&self, shell: &str) -> String {
        shell.replacen("patience=3600", &format!("patience={}", self.patience.as_secs()), 1)
    }

    /// Lines of shell that call the script's own `stop` if it is run after its [`Self::expiry`].
    pub fn age_check(&self) -> String {
        let (expiry, age) = (self.expiry(), duration_text(self.max_age.as_secs_f64()));
        format!(
            "\nexpires={expiry} # {}\n[ \"$(date +%s)\" -le \"$expires\" ] ||\n    \
             stop 'this plan is too old: its view of the cluster is over {age} old; import and plan again'\n",
            super::Moment(expiry)
        )
    }
}

//! Whether a placement still meets its risk when bins or zones are lost.
//!
//! The services of what is lost are placed again on the rest. Every loss is tried if there are few
//! enough, and otherwise the worst ones.

use rayon::prelude::*;
use schemars::JsonSchema;
use serde::Serialize;

use crate::error::{Error, Result};
use crate::index::{BinId, By, ServiceBins, Unit, UnitBins, all_placed};
use crate::model::Caution;
use crate::pace::Pace;
use crate::problem::Problem;
use crate::repair::{Packer, Patience, repair};
use crate::rules::{RiskTarget, Rulebook, Situation};
use crate::solve::{BLUR, Planner, Scenarios};
use crate::statistics::{ascending, highest};

/// Trying a loss reads about every sample once. All the losses together may read this many, counting
/// a service as no fewer than the second figure.
const MOST_SAMPLES: usize = 400_000_000;
const LEAST_SAMPLES_PER_SERVICE: usize = 200;
/// Whatever that gives, at least and at most this many losses are tried.
const FEWEST_LOSSES: usize = 8;
const MOST_LOSSES: usize = 2000;
/// The share of the default effort for finding the lost services a place.
const EFFORT: f64 = 0.02;

/// What must be survived.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Failures {
    pub count: usize,
    /// Whether it counts zones, and not bins.
    pub zones: bool,
}

/// Which losses an answer was checked against.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Survival {
    /// How many are lost at once.
    pub lost: usize,
    /// Whether that counts zones, and not bins.
    pub zones: bool,
    /// How many such losses were tried.
    pub tried: usize,
    /// Whether those were all that there are, and not only the worst.
    pub every_loss: bool,
    /// The highest overflow probability of a bin after any of them.
    pub risk: f64,
}

impl Failures {
    /// The bins that fail together, of those that are not `gone` already.
    pub fn domains(self, problem: &Problem, gone: &[BinId]) -> Vec<Vec<BinId>> {
        let numbers: By<BinId, usize> =
            if self.zones { problem.zones() } else { (0..problem.bins.len()).collect() };
        let mut domains = vec![Vec::new(); problem.bins.len()];
        numbers
            .iter_enumerated()
            .filter(|(bin, _)| !gone.contains(bin))
            .for_each(|(bin, &number)| domains[number].push(bin));
        domains.retain(|bins| !bins.is_empty());
        domains
    }

    pub fn noun(self) -> &'static str {
        if self.zones { "zone" } else { "bin" }
    }
}

/// A placement to be put through its losses.
pub(crate) struct Trial<'a> {
    pub problem: &'a Problem,
    /// Its drained and emptied bins count as gone already.
    pub situation: &'a Situation,
    pub planner: Planner,
    pub scenarios: &'a Scenarios,
    pub bin_of: &'a ServiceBins,
    pub failures: Failures,
    pub target: RiskTarget,
}

impl Trial<'_> {
    /// The highest `measure` of a placement after a loss, as [`Survival::risk`]. Once one is above
    /// `enough`, the later losses may be left out.
    pub fn worst(
        &self,
        enough: f64,
        pace: &Pace,
        measure: impl Fn(&ServiceBins) -> f64 + Sync,
    ) -> Result<Survival> {
        let (losses, every_loss) = self.losses()?;
        let after = |lost: &Vec<BinId>| {
            let why = |text| {
                format!(
                    "if {} {} lost, {text}",
                    self.problem.bin_names(lost.iter().copied()),
                    if lost.len() > 1 { "are" } else { "is" }
                )
            };
            self.after_loss(lost, enough, pace, &measure).map_err(|error| error.reworded(why))
        };
        let mut risk = 0.0;
        for batch in losses.chunks(FEWEST_LOSSES) {
            let each: Vec<_> = batch.par_iter().map(after).collect();
            risk = each.into_iter().try_fold(risk, |worst: f64, next| Ok(next?.max(worst)))?;
            if risk > enough {
                break;
            }
        }
        Ok(Survival {
            lost: self.failures.count,
            zones: self.failures.zones,
            tried: losses.len(),
            every_loss,
            risk,
        })
    }

    /// The sets of bins to lose, the worst first, and whether they are all.
    fn losses(&self) -> Result<(Vec<Vec<BinId>>, bool)> {
        let (problem, count) = (self.problem, self.failures.count);
        let domains = self
            .failures
            .domains(problem, &[&self.situation.drained[..], &self.situation.emptied].concat());
        if domains.len() <= count {
            let (noun, there) = (self.failures.noun(), domains.len());
            return Err(Error::Impossible(format!(
                "losing {count} of {there} {noun}s leaves none; add a {noun}"
            )));
        }
        let samples = problem.service_count()
            * (problem.demand.slots() * problem.priced().len()).max(LEAST_SAMPLES_PER_SERVICE);
        let most = (MOST_SAMPLES / samples).clamp(FEWEST_LOSSES, MOST_LOSSES);
        let order = self.worst_first(&domains);
        let mut picks = subsets(domains.len(), count);
        let bins_of = |pick: Vec<usize>| {
            pick.into_iter().flat_map(|at| domains[order[at]].iter().copied()).collect()
        };
        let losses = picks.by_ref().take(most).map(bins_of).collect();
        Ok((losses, picks.next().is_none()))
    }

    /// The domains in turn by the load that they shed, the capacity that goes, and their largest service.
    fn worst_first(&self, domains: &[Vec<BinId>]) -> Vec<usize> {
        let blend = crate::problem::Blend::of(self.problem, self.problem.resources());
        let (size, capacity, members) =
            (blend.p95(), blend.capacity(), self.problem.members(self.bin_of));
        let sizes = |bins: &Vec<BinId>| {
            bins.iter().flat_map(|&bin| &members[bin]).map(|i| size[i.number()]).collect::<Vec<_>>()
        };
        let orders = [
            ascending(domains.iter().map(|bins| -sizes(bins).iter().sum::<f64>())),
            ascending(
                domains
                    .iter()
                    .map(|bins| -bins.iter().map(|bin| capacity[bin.number()]).sum::<f64>()),
            ),
            ascending(domains.iter().map(|bins| -highest(sizes(bins)))),
        ];
        let mut seen = vec![false; domains.len()];
        let in_turn =
            (0..domains.len()).flat_map(|place| orders.iter().map(move |order| order[place]));
        in_turn.filter(|&domain| !std::mem::replace(&mut seen[domain], true)).collect()
    }

    /// The lowest measure of some ways to place the lost services again, or the first that is `enough`.
    fn after_loss(
        &self,
        lost: &[BinId],
        enough: f64,
        pace: &Pace,
        measure: &impl Fn(&ServiceBins) -> f64,
    ) -> Result<f64> {
        let homes = std::sync::Arc::new(all_placed(self.bin_of));
        let situation = Situation {
            homes,
            drained: [&self.situation.drained, lost].concat(),
            risk: None,
            ..self.situation.clone()
        };
        let book = Rulebook::new(self.problem, &situation)?;
        let before = book.units.by_unit(self.bin_of);
        let displaced: Vec<_> =
            before.keys().filter(|&unit| lost.contains(&before[unit])).collect();
        let patience = Patience { effort: EFFORT, ..self.planner.patience(pace) };
        let repaired = repair(&book, &self.onto_standby(&book, &before, lost), patience)?;
        let shared_out = || {
            let optimiser = self.planner.optimiser(&book, self.scenarios, Caution::blurred(BLUR));
            Some(optimiser.resettle(
                &self.planner.job(&book).without_preferences(),
                &repaired,
                &displaced,
                pace,
            ))
        };
        let packed = || {
            self.packed(
                &Situation { risk: Some(self.target.clone()), ..situation.clone() },
                &before,
                &displaced,
            )
        };
        let ways: [&dyn Fn() -> Option<UnitBins>; 3] =
            [&|| Some(repaired.clone()), &shared_out, &packed];
        let mut least = f64::INFINITY;
        for way in ways {
            least =
                way().map_or(least, |bin_of| least.min(measure(&book.units.by_service(&bin_of))));
            if least <= enough && enough.is_finite() {
                break;
            }
        }
        Ok(least)
    }

    /// Each lost bin's units go whole to an empty bin, largest to largest, as far as there are any.
    fn onto_standby(
        &self,
        book: &Rulebook,
        before: &UnitBins,
        lost: &[BinId],
    ) -> By<Unit, Option<BinId>> {
        let members = self.problem.members(self.bin_of);
        let largest_first = |mut bins: Vec<BinId>| {
            bins.sort_by(|&a, &b| {
                self.problem.bins[b].usable(0).total_cmp(&self.problem.bins[a].usable(0))
            });
            bins
        };
        let empty =
            largest_first(book.open_bins().filter(|&bin| members[bin].is_empty()).collect());
        let lost =
            largest_first(lost.iter().copied().filter(|&bin| !members[bin].is_empty()).collect());
        let next = |&bin: &BinId| {
            lost.iter().position(|&lost| lost == bin).map_or(Some(bin), |at| empty.get(at).copied())
        };
        before.iter().map(next).collect()
    }

    /// The displaced units, hardest first, each on the fullest bin that still meets the risk with it.
    fn packed(
        &self,
        situation: &Situation,
        before: &UnitBins,
        displaced: &[Unit],
    ) -> Option<UnitBins> {
        let book = Rulebook::unchecked(self.problem, situation);
        let mut packer =
            Packer::of(&book, before.iter().map(|&bin| Some(bin).filter(|&bin| book.open[bin])));
        let mut displaced = displaced.to_vec();
        packer.sort_hardest_first(&mut displaced);
        let fits = displaced.into_iter().all(|unit| packer.put_on_fullest(unit));
        (fits && packer.occupancy.uneven_units().is_empty()).then(|| packer.occupancy.placement())
    }
}

/// Every way to pick `count` of the first `among` numbers. Those of low numbers only come first.
pub(crate) fn subsets(among: usize, count: usize) -> impl Iterator<Item = Vec<usize>> {
    std::iter::successors(
        (count <= among).then(|| (0..count).collect()),
        move |last: &Vec<usize>| {
            let raised =
                (0..count).find(|&at| last[at] + 1 < last.get(at + 1).copied().unwrap_or(among))?;
            Some(
                (0..raised)
                    .chain([last[raised] + 1])
                    .chain(last[raised + 1..].iter().copied())
                    .collect(),
            )
        },
    )
}

//! Plans that still meet their risk when any one bin is lost.
//!
//! Either every bin has some slack, and a lost bin's services are shared out, or the largest bin
//! stands empty and takes them whole. Slack in small pieces is no use to a large service, so
//! neither way always wins.

use rayon::prelude::*;

use super::{Sized, Sizer};
use crate::error::{Error, Result};
use crate::pace::Pace;
use crate::problem::Problem;
use crate::rules::{Exceptions, Layout, broken_rules, repair};

impl Sizer<'_> {
    /// As [`Self::plan`], with the largest bin left empty.
    pub(super) fn plan_with_standby(
        &self,
        problem: Problem,
        hint: Option<&[usize]>,
        effort: f64,
        pace: &Pace,
    ) -> Result<Sized> {
        let no_standby = || Error::NoneFound("the rules leave no bin to stand by".into());
        let standby = largest(&problem, 0..problem.bins.len())
            .filter(|_| problem.bins.len() > 1)
            .ok_or_else(no_standby)?;
        let mut others = problem.bins.clone();
        others.remove(standby);
        let narrow = |&bin: &usize| bin.saturating_sub(usize::from(bin >= standby));
        let hint: Option<Vec<_>> = hint.map(|hint| hint.iter().map(narrow).collect());
        let (planned, _) = self.plan(problem.with_bins(others), hint.as_deref(), effort, pace)?;
        let bin_of: Vec<_> =
            planned.bin_of.iter().map(|&bin| bin + usize::from(bin >= standby)).collect();
        // The standby's zone counts in `spread` although it is empty.
        let placed: Vec<_> = bin_of.iter().copied().map(Some).collect();
        if !broken_rules(&problem, &Exceptions::default(), &placed).is_empty() {
            return Err(no_standby());
        }
        Ok(Sized { problem, bin_of })
    }

    /// The highest `measure` of a placement after the loss of any one bin.
    pub(super) fn worst_after_loss(
        &self,
        sized: &Sized,
        pace: &Pace,
        measure: impl Fn(&[usize]) -> f64 + Sync,
    ) -> Result<f64> {
        let after = |lost: usize| {
            let why = |text| format!("if '{}' is lost, {text}", sized.problem.bins[lost].name);
            match self.after_loss(sized, lost, pace) {
                Ok(ways) => Ok(ways.iter().map(|way| measure(way)).fold(f64::INFINITY, f64::min)),
                Err(Error::Impossible(text)) => Err(Error::Impossible(why(text))),
                Err(Error::NoneFound(text)) => Err(Error::NoneFound(why(text))),
                Err(other) => Err(other),
            }
        };
        let each: Vec<_> = (0..sized.problem.bins.len()).into_par_iter().map(after).collect();
        each.into_iter().try_fold(0.0, |worst, next| Ok(next?.max(worst)))
    }

    /// The placements with a lost bin's services on an empty bin, if there is one, and shared out.
    fn after_loss(&self, sized: &Sized, lost: usize, pace: &Pace) -> Result<[Vec<usize>; 2]> {
        let problem = &sized.problem;
        let layout =
            Layout::new(problem, &Exceptions { drained: vec![lost], stranded: Vec::new() })?;
        let before = layout.by_unit(&sized.bin_of);
        let empty = (0..layout.bins()).filter(|bin| *bin != lost && !before.contains(bin));
        let standby = largest(problem, empty);
        let wanted = |&bin: &usize| if bin == lost { standby } else { Some(bin) };
        let repaired = repair(&layout, &before.iter().map(wanted).collect::<Vec<_>>())?;
        let displaced: Vec<_> = (0..before.len()).filter(|&unit| before[unit] == lost).collect();
        let shared = self.optimiser(&layout).resettle(&layout, &repaired, &displaced, pace);
        Ok([repaired, shared].map(|bin_of| layout.by_service(&bin_of)))
    }
}

/// Of these bins, the last with the most of the first resource.
fn largest(problem: &Problem, bins: impl Iterator<Item = usize>) -> Option<usize> {
    bins.max_by(|&a, &b| problem.bins[a].usable(0).total_cmp(&problem.bins[b].usable(0)))
}

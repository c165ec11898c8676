//! What the services ask for: summaries, or a history with gaps.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::OnceLock;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::{Timeline, gaps};
use crate::error::{Result, ensure, listed};
use crate::index::{Each, Service};
use crate::statistics::{add_series, highest, moments, quantile};

/// The largest amount accepted anywhere. It keeps sums and squares finite.
pub(crate) const LARGEST: f64 = 1e30;

/// The demand of named services for one or more resources.
///
/// ```
/// use stochpack_core::{Demand, Timeline};
///
/// let names = vec!["web".to_string(), "db".to_string()];
/// let samples = vec![1.0, 3.0, f32::NAN, 4.0, 4.0, 4.0];
/// let demand = Demand::history("cpu", names, Timeline::numbered(0.0, 1.0, 3), samples)?;
/// assert_eq!(demand.mean(0), [2.0, 4.0]);
/// # Ok::<(), stochpack_core::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Demand {
    services: Vec<String>,
    resources: Vec<String>,
    usage: Vec<Usage>,
    timeline: Option<Timeline>,
}

/// One resource's figures, in the order of the services.
#[derive(Debug, Clone)]
struct Usage {
    mean: Vec<f64>,
    variance: Vec<f64>,
    samples: Option<Vec<f32>>,
    /// A series without gaps for each service whose samples will not do as they are.
    filled: OnceLock<Vec<Option<Box<[f32]>>>>,
    total: OnceLock<Vec<f64>>,
}

impl Usage {
    fn new(mean: Vec<f64>, variance: Vec<f64>, samples: Option<Vec<f32>>) -> Self {
        Self { mean, variance, samples, filled: OnceLock::new(), total: OnceLock::new() }
    }

    /// Drops what was worked out from figures that have since changed.
    fn forget(&mut self) {
        self.filled.take();
        self.total.take();
    }

    fn measured(samples: Vec<f32>, slots: usize) -> Self {
        let (mean, variance) = samples.par_chunks(slots).map(moments).unzip();
        Self::new(mean, variance, Some(samples))
    }

    fn select(&self, services: &[usize], slots: usize) -> Self {
        let pick = |all: &[f64]| services.iter().map(|&i| all[i]).collect();
        let samples = self.samples.as_ref().map(|all| {
            services.iter().map(|&i| &all[i * slots..][..slots]).collect::<Vec<_>>().concat()
        });
        Self::new(pick(&self.mean), pick(&self.variance), samples)
    }
}

pub(crate) fn ensure_unique<'a>(
    kind: &str,
    names: impl ExactSizeIterator<Item = &'a String> + Clone,
) -> Result<()> {
    ensure!(names.len() > 0, "there is no {kind}; give at least one");
    // For a million names, sorting their hashes is much quicker than a set.
    let hasher = foldhash::quality::FixedState::default();
    let mut hashes: Vec<_> = names.clone().map(|name| hasher.hash_one(name)).collect();
    hashes.par_sort_unstable();
    if hashes.is_sorted_by(|a, b| a < b) {
        return Ok(());
    }
    let mut seen = HashSet::default();
    for name in names {
        ensure!(seen.insert(name), "{kind} '{name}' is listed twice; rename or remove one");
    }
    Ok(())
}

impl Demand {
    /// Demand for one resource, as a mean and a variance per service.
    pub fn summary(
        resource: impl Into<String>,
        services: Vec<String>,
        mean: Vec<f64>,
        variance: Vec<f64>,
    ) -> Result<Self> {
        ensure_unique("service", services.iter())?;
        ensure!(
            mean.len() == services.len() && variance.len() == services.len(),
            "give one mean and one variance for each of the {} services",
            services.len()
        );
        for ((name, m), v) in services.iter().zip(&mean).zip(&variance) {
            ensure!(
                (0.0..=LARGEST).contains(m) && (0.0..=LARGEST * LARGEST).contains(v),
                "service '{name}' has mean {m:e} and variance {v:e}; \
                 the mean and the standard deviation must be from 0 to {LARGEST:e}"
            );
        }
        let usage = vec![Usage::new(mean, variance, None)];
        Ok(Self { services, resources: vec![resource.into()], usage, timeline: None })
    }

    /// Demand for one resource over time. `samples` holds the first service's whole series, then
    /// the second's, and so on. NaN is a missing sample; each service needs one that is not.
    pub fn history(
        resource: impl Into<String>,
        services: Vec<String>,
        timeline: Timeline,
        samples: Vec<f32>,
    ) -> Result<Self> {
        ensure_unique("service", services.iter())?;
        let slots = timeline.slots;
        ensure!(
            slots > 0
                && timeline.start.is_finite()
                && timeline.step.is_normal()
                && timeline.step > 0.0,
            "a timeline needs a finite start, a positive step and at least one slot"
        );
        ensure!(
            services.len().checked_mul(slots) == Some(samples.len()),
            "give {slots} samples for each of the {} services",
            services.len()
        );
        let usage = Usage::measured(samples, slots);
        let series = usage.samples.iter().flat_map(|all| all.chunks(slots));
        for ((name, series), mean) in services.iter().zip(series).zip(&usage.mean) {
            let bad = series.iter().fold(false, |bad, &x| bad | (x < 0.0) | (x > LARGEST as f32));
            ensure!(!bad, "service '{name}' has a sample outside 0 to {LARGEST:e}; correct it");
            ensure!(
                !mean.is_nan(),
                "service '{name}' has no sample; declare its size in the rules"
            );
        }
        let resources = vec![resource.into()];
        Ok(Self { services, resources, usage: vec![usage], timeline: Some(timeline) })
    }

    /// Adds the resources of `other`. Services are matched by name, and both sides must list the
    /// same ones. Two histories must be on the same timeline.
    pub fn join(mut self, mut other: Self) -> Result<Self> {
        if let (Some(ours), Some(theirs)) = (self.timeline, other.timeline) {
            ensure!(ours == theirs, "the histories are on different timelines; resample them");
        }
        if self.services != other.services {
            for (has, lacks) in [(&self, &other), (&other, &self)] {
                let index = lacks.index();
                let absent =
                    || has.services.iter().filter(|name| !index.contains_key(name.as_str()));
                ensure!(
                    absent().next().is_none(),
                    "there is demand for {} but none for {} from {}; list each service for every resource",
                    has.resources[0],
                    lacks.resources[0],
                    listed(absent())
                );
            }
            let index = other.index();
            let order: Vec<_> = self.services.iter().map(|name| index[name.as_str()]).collect();
            other = other.select(&order);
        }
        self.timeline = self.timeline.or(other.timeline);
        self.resources.extend(other.resources);
        self.usage.extend(other.usage);
        self.usage.iter_mut().for_each(Usage::forget);
        ensure_unique("resource", self.resources.iter())?;
        Ok(self)
    }

    /// One demand from that for each resource.
    pub(crate) fn joined(mut parts: impl Iterator<Item = Result<Self>>) -> Result<Self> {
        let none =
            || Err(crate::error::Error::Invalid("there is no resource; give at least one".into()));
        let first = parts.next().unwrap_or_else(none)?;
        parts.try_fold(first, |all, part| all.join(part?))
    }

    /// The demand after it grows by a share: 0.2 multiplies every sample by 1.2.
    pub fn grown(mut self, growth: f64) -> Result<Self> {
        ensure!(
            growth > -1.0 && growth <= 1e6,
            "growth must be above -100% and at most a millionfold"
        );
        let factor = 1.0 + growth;
        for usage in &mut self.usage {
            usage.forget();
            usage.mean.iter_mut().for_each(|mean| *mean *= factor);
            usage.variance.iter_mut().for_each(|variance| *variance *= factor * factor);
            usage.samples.iter_mut().flatten().for_each(|x| *x = (f64::from(*x) * factor) as f32);
        }
        Ok(self)
    }

    /// The names of the services.
    pub fn services(&self) -> &[String] {
        &self.services
    }

    /// The names of the resources.
    pub fn resources(&self) -> &[String] {
        &self.resources
    }

    /// The slots of the history, if any resource has one.
    pub fn timeline(&self) -> Option<Timeline> {
        self.timeline
    }

    /// Every service's mean demand for a resource.
    pub fn mean(&self, resource: usize) -> &[f64] {
        &self.usage[resource].mean
    }

    /// Every service's variance for a resource.
    pub fn variance(&self, resource: usize) -> &[f64] {
        &self.usage[resource].variance
    }

    /// One service's samples, with NaN for a missing one; `None` if the resource has no history.
    pub fn samples(&self, resource: usize, service: usize) -> Option<&[f32]> {
        let slots = self.slots();
        self.usage[resource].samples.as_ref().map(|all| &all[service * slots..][..slots])
    }

    pub(crate) fn name(&self, service: Service) -> &str {
        &self.services[service.number()]
    }

    pub(crate) fn means(&self, resource: usize) -> &Each<Service, f64> {
        Each::from_ref(self.mean(resource))
    }

    pub(crate) fn variances(&self, resource: usize) -> &Each<Service, f64> {
        Each::from_ref(self.variance(resource))
    }

    pub(crate) fn each_service(&self) -> impl ExactSizeIterator<Item = Service> + Clone + use<> {
        Service::all(self.services.len())
    }

    /// One service's series with its gaps filled. A resource with no history stays at its mean.
    pub(crate) fn series(&self, resource: usize, service: Service) -> &[f32] {
        let usage = &self.usage[resource];
        let day = self.timeline.and_then(|timeline| timeline.day());
        let fill = |i: usize| match self.samples(resource, i) {
            Some(samples) => {
                let gappy = samples.iter().fold(false, |gappy, x| gappy | x.is_nan());
                gappy.then(|| gaps::fill(samples, day))
            }
            None => Some(vec![usage.mean[i] as f32; self.slots()].into()),
        };
        let filled = usage.filled.get_or_init(|| (0..self.services.len()).map(fill).collect());
        let number = service.number();
        filled[number].as_deref().or(self.samples(resource, number)).unwrap_or_default()
    }

    /// The summed series of some services.
    pub(crate) fn load(
        &self,
        resource: usize,
        services: impl IntoIterator<Item = Service>,
    ) -> Vec<f64> {
        if !self.has_history(resource) {
            let means = self.means(resource);
            return vec![services.into_iter().fold(0.0, |sum, i| sum + means[i]); self.slots()];
        }
        let mut load = vec![0.0; self.slots()];
        for service in services {
            add_series(&mut load, self.series(resource, service));
        }
        load
    }

    /// The summed series of all the services.
    pub(crate) fn total(&self, resource: usize) -> &[f64] {
        self.usage[resource].total.get_or_init(|| self.load(resource, self.each_service()))
    }

    /// What a hard limit must cover for these services: their peak, or with no history their mean.
    pub(crate) fn peak(&self, resource: usize, services: &[Service]) -> f64 {
        highest(self.load(resource, services.iter().copied()))
    }

    /// Whether every service's demand is the same in all slots, as a configured size is.
    pub(crate) fn is_steady(&self, resource: usize) -> bool {
        !self.has_history(resource) || self.variance(resource).iter().all(|&v| v == 0.0)
    }

    /// The demand with each resource's samples changed. `adjust` takes the resource, and returns
    /// what to do with each of its samples.
    pub(crate) fn adjusted<F: Fn(f32) -> f32 + Sync>(&self, adjust: impl Fn(usize) -> F) -> Self {
        let of = |(r, usage): (usize, &Usage)| match &usage.samples {
            Some(samples) => {
                let adjust = adjust(r);
                Usage::measured(samples.par_iter().map(|&x| adjust(x)).collect(), self.slots())
            }
            None => usage.clone(),
        };
        Self {
            services: self.services.clone(),
            resources: self.resources.clone(),
            usage: self.usage.iter().enumerate().map(of).collect(),
            timeline: self.timeline,
        }
    }

    pub(crate) fn has_history(&self, resource: usize) -> bool {
        self.usage[resource].samples.is_some()
    }

    pub(crate) fn total_mean(&self, resource: usize) -> f64 {
        self.mean(resource).iter().sum()
    }

    /// Every service's demand at a quantile: of its samples, or of its normal distribution.
    pub(crate) fn quantiles(&self, resource: usize, share: f64) -> Vec<f64> {
        let margin = crate::gauss::margin_for(1.0 - share);
        let of = |i: usize| match self.samples(resource, i) {
            Some(samples) => {
                let present = samples.iter().filter(|x| !x.is_nan()).map(|&x| f64::from(x));
                quantile(&mut present.collect::<Vec<_>>(), share)
            }
            None => self.mean(resource)[i] + margin * self.variance(resource)[i].sqrt(),
        };
        (0..self.services.len()).into_par_iter().map(of).collect()
    }

    /// The number of slots; a summary counts as one.
    pub(crate) fn slots(&self) -> usize {
        self.timeline.map_or(1, |timeline| timeline.slots)
    }

    pub(crate) fn index(&self) -> HashMap<&str, usize> {
        self.services.iter().enumerate().map(|(i, name)| (name.as_str(), i)).collect()
    }

    /// The demand of the given services only, in the given order.
    pub(crate) fn select(&self, services: &[usize]) -> Self {
        Self {
            services: services.iter().map(|&i| self.services[i].clone()).collect(),
            resources: self.resources.clone(),
            usage: self.usage.iter().map(|usage| usage.select(services, self.slots())).collect(),
            timeline: self.timeline,
        }
    }

    /// The demand as it looks to someone who sees only these slots. A service with no sample
    /// there, or none in the slots `known`, is taken as idle.
    pub(crate) fn window(&self, slots: &Range<usize>, known: &Range<usize>) -> Self {
        let cut = |usage: &Usage| {
            let Some(all) = &usage.samples else {
                return Usage::new(usage.mean.clone(), usage.variance.clone(), None);
            };
            let mut samples = Vec::with_capacity(self.services.len() * slots.len());
            for series in all.chunks(self.slots()) {
                if [slots, known]
                    .iter()
                    .any(|&part| series[part.clone()].iter().all(|x| x.is_nan()))
                {
                    samples.resize(samples.len() + slots.len(), 0.0);
                } else {
                    samples.extend_from_slice(&series[slots.clone()]);
                }
            }
            Usage::measured(samples, slots.len())
        };
        Self {
            services: self.services.clone(),
            resources: self.resources.clone(),
            usage: self.usage.iter().map(cut).collect(),
            timeline: self.timeline.map(|timeline| timeline.window(slots)),
        }
    }

    /// Adds a service whose demand is always `size`.
    pub(crate) fn declare(&mut self, service: &str, size: &[f64]) {
        let slots = self.slots();
        self.services.push(service.to_string());
        for (usage, &size) in self.usage.iter_mut().zip(size) {
            usage.forget();
            usage.mean.push(size);
            usage.variance.push(0.0);
            if let Some(samples) = &mut usage.samples {
                samples.resize(samples.len() + slots, size as f32);
            }
        }
    }
}

//! Random problems, and plain implementations of the costs and the rules to check against.

use rand::{RngExt, SeedableRng};
use stochpack_core::{Bin, Demand, Objective, Problem, Rule, Settings, Timeline};

pub type Random = rand_xoshiro::Xoshiro256PlusPlus;

pub fn random(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

pub fn names(count: usize) -> Vec<String> {
    (0..count).map(|i| format!("s{i}")).collect()
}

pub fn settings(objective: Objective) -> Settings {
    let mut settings = Settings::default();
    settings.objective = objective;
    settings
}

pub fn quick(objective: Objective) -> Settings {
    let mut settings = settings(objective);
    settings.effort = 0.05;
    settings
}

pub fn given(bin_of: &[usize]) -> Vec<Option<usize>> {
    bin_of.iter().copied().map(Some).collect()
}

pub fn gaussian(random: &mut Random) -> f64 {
    (-2.0 * (1.0 - random.random::<f64>()).ln()).sqrt()
        * (std::f64::consts::TAU * random.random::<f64>()).cos()
}

#[track_caller]
pub fn assert_close(a: f64, b: f64, tolerance: f64, context: impl std::fmt::Debug) {
    assert!(
        (a - b).abs() <= tolerance * a.abs().max(b.abs()) + 1e-250,
        "{a:e} against {b:e}: {context:?}"
    );
}

/// Expected overflow and overflow probability, straight from the textbook formulas.
pub fn normal_bin(mean: f64, variance: f64, capacity: f64) -> (f64, f64) {
    if variance == 0.0 {
        return ((mean - capacity).max(0.0), f64::from(mean > capacity));
    }
    let delta = (capacity - mean) / variance.sqrt();
    let tail = 0.5 * libm::erfc(delta / 2f64.sqrt());
    let density = (-0.5 * delta * delta).exp() / std::f64::consts::TAU.sqrt();
    (variance.sqrt() * (density - delta * tail).max(0.0), tail)
}

/// Calls `visit` with every placement.
pub fn each_placement(services: usize, bins: usize, mut visit: impl FnMut(&[usize])) {
    let mut bin_of = vec![0; services];
    loop {
        visit(&bin_of);
        let Some(next) = bin_of.iter().position(|&bin| bin + 1 < bins) else { return };
        bin_of[..next].fill(0);
        bin_of[next] += 1;
    }
}

/// One resource under the normal model.
#[derive(Debug, Clone)]
pub struct Normal {
    pub mean: Vec<f64>,
    pub variance: Vec<f64>,
    pub capacity: Vec<f64>,
}

impl Normal {
    /// Unequal bins, with some steady and some zero-mean services, and sometimes equal means.
    pub fn random(random: &mut Random, services: usize, bins: usize, headroom: f64) -> Self {
        let equal = random.random_bool(0.25);
        let (mut mean, mut variance) = (Vec::new(), Vec::new());
        for _ in 0..services {
            let size = if equal { 10.0 } else { (2.0 + 0.7 * gaussian(random)).exp() };
            let kind = random.random_range(0..20);
            mean.push(if kind == 0 && !mean.is_empty() { 0.0 } else { size });
            variance.push(if kind == 1 {
                0.0
            } else {
                (size * random.random_range(0.03..0.7)).powi(2)
            });
        }
        let shares: Vec<f64> = (0..bins).map(|_| random.random_range(1.0..3.0)).collect();
        let unit = headroom * mean.iter().sum::<f64>() / shares.iter().sum::<f64>();
        Self { mean, variance, capacity: shares.iter().map(|share| share * unit).collect() }
    }

    pub fn demand(&self, resource: &str) -> Demand {
        Demand::summary(resource, names(self.mean.len()), self.mean.clone(), self.variance.clone())
            .unwrap()
    }

    pub fn problem(&self) -> Problem {
        let bins = self
            .capacity
            .iter()
            .enumerate()
            .map(|(j, &capacity)| Bin::new(format!("b{j}"), [capacity]));
        Problem::new(self.demand("cpu"), bins.collect()).unwrap()
    }

    pub fn bins(&self, bin_of: &[usize]) -> Vec<(f64, f64)> {
        let mut sums = vec![(0.0, 0.0); self.capacity.len()];
        for (i, &bin) in bin_of.iter().enumerate() {
            sums[bin] = (sums[bin].0 + self.mean[i], sums[bin].1 + self.variance[i]);
        }
        sums.iter()
            .zip(&self.capacity)
            .map(|(sum, &capacity)| normal_bin(sum.0, sum.1, capacity))
            .collect()
    }

    pub fn cost(&self, objective: Objective, bin_of: &[usize]) -> f64 {
        let bins = self.bins(bin_of).into_iter();
        match objective {
            Objective::Overflow => bins.map(|bin| bin.0).sum(),
            Objective::Worst => bins.map(|bin| bin.1).fold(0.0, f64::max),
            _ => -bins.map(|bin| (-bin.1).ln_1p()).sum::<f64>().exp_m1(),
        }
    }

    /// The least cost of the placements that `allowed` lets through; infinite if there is none.
    pub fn optimum(&self, objective: Objective, allowed: impl Fn(&[usize]) -> bool) -> f64 {
        let mut least = f64::INFINITY;
        each_placement(self.mean.len(), self.capacity.len(), |bin_of| {
            if allowed(bin_of) {
                least = least.min(self.cost(objective, bin_of));
            }
        });
        least
    }
}

/// Hourly series, by service and slot.
pub fn history(
    resource: &str,
    services: usize,
    slots: usize,
    mut sample: impl FnMut(usize, usize) -> f64,
) -> Demand {
    let samples =
        (0..services * slots).map(|cell| sample(cell / slots, cell % slots) as f32).collect();
    Demand::history(resource, names(services), Timeline::timed(0.0, 3600.0, slots), samples)
        .unwrap()
}

/// Services of many sizes, each with one of three daily peaks, and noise.
pub fn daily(seed: u64, services: usize, slots: usize) -> Vec<Vec<f64>> {
    let mut random = random(seed);
    let series = |service: usize| {
        let (size, phase) = ((2.0 + 0.5 * gaussian(&mut random)).exp(), (service % 3) as f64 * 1.2);
        let rhythm = |t: usize| 1.0 + 0.6 * (std::f64::consts::TAU * t as f64 / 24.0 + phase).sin();
        (0..slots).map(|t| size * rhythm(t) * (0.2 * gaussian(&mut random)).exp()).collect()
    };
    (0..services).map(series).collect()
}

/// A soft resource, steady memory under a hard limit, and random rules of every kind.
pub struct Ruled {
    pub cpu: Normal,
    pub memory: Vec<f64>,
    pub bins: Vec<Bin>,
    pub rules: Vec<Rule>,
}

impl Ruled {
    pub fn random(seed: u64, services: usize, bin_count: usize) -> Self {
        let mut random = random(seed);
        let cpu = Normal::random(&mut random, services, bin_count, 1.3);
        let memory: Vec<_> = (0..services).map(|_| f64::from(random.random_range(1..9))).collect();
        let limit = (random.random_range(1.1..1.7) * memory.iter().sum::<f64>() / bin_count as f64)
            .ceil()
            .max(8.0);
        let bin = |j: usize| {
            let mut bin = Bin::new(format!("b{j}"), [cpu.capacity[j] + 1.0, limit + 2.0]);
            (bin.reserve, bin.zone) = (vec![1.0, 2.0], Some(format!("z{}", j % 2)));
            bin.max_services = random.random_bool(0.3).then_some(services / bin_count + 1);
            bin
        };
        let bins = (0..bin_count).map(bin).collect();
        let rule = |name: String| {
            let mut rule = Rule::new(name);
            let mut pick = |chance: f64, prefix: &str, of: usize| -> Vec<String> {
                random
                    .random_bool(chance)
                    .then(|| format!("{prefix}{}", random.random_range(0..of)))
                    .into_iter()
                    .collect()
            };
            rule.pin = pick(0.06, "b", bin_count).pop();
            rule.allow = [pick(0.1, "z", 2), pick(0.05, "b", bin_count)].concat();
            rule.together = pick(0.2, "t", services / 5 + 1);
            rule.apart = pick(0.3, "a", services / 6 + 1);
            rule.spread = pick(0.3, "p", services / 12 + 1);
            rule.move_cost = Some(f64::from(random.random_range(1..4)));
            rule
        };
        Self { rules: names(services).into_iter().map(rule).collect(), cpu, memory, bins }
    }

    /// With `slots`, both resources are histories.
    pub fn problem(&self, slots: Option<usize>) -> Problem {
        let services = self.memory.len();
        let demand = match slots {
            None => self.cpu.demand("cpu").join(
                Demand::summary("mem", names(services), self.memory.clone(), vec![0.0; services])
                    .unwrap(),
            ),
            Some(slots) => {
                let cpu = history("cpu", services, slots, |i, t| {
                    self.cpu.mean[i] * (1.0 + 0.5 * (0.26 * t as f64 + i as f64).sin())
                });
                cpu.join(history("mem", services, slots, |i, _| self.memory[i]))
            }
        };
        Problem::new(demand.unwrap(), self.bins.clone())
            .unwrap()
            .with_rules(self.rules.clone())
            .unwrap()
            .with_hard("mem")
            .unwrap()
    }

    /// The objective's cost, given that memory never overflows.
    pub fn optimum(&self, objective: Objective, allowed: impl Fn(&[usize]) -> bool) -> f64 {
        let unit = if objective == Objective::Overflow { self.cpu.mean.iter().sum() } else { 1.0 };
        self.cpu.optimum(objective, |bin_of| allowed(bin_of) && self.keeps(bin_of)) / unit
    }

    /// Whether a bin keeps its hard limit, its `max_services` and the `apart` rules.
    pub fn keeps_bin(&self, bin_of: &[Option<usize>], bin: usize) -> bool {
        let here: Vec<_> = (0..bin_of.len()).filter(|&i| bin_of[i] == Some(bin)).collect();
        let clash = |a: usize, b: usize| {
            a < b && self.rules[a].apart.iter().any(|group| self.rules[b].apart.contains(group))
        };
        here.iter().map(|&i| self.memory[i]).sum::<f64>() <= self.bins[bin].usable(1)
            && self.bins[bin].max_services.is_none_or(|most| here.len() <= most)
            && !here.iter().any(|&a| here.iter().any(|&b| clash(a, b)))
    }

    pub fn keeps(&self, bin_of: &[usize]) -> bool {
        let permits = |rule: &Rule, bin: &Bin| {
            rule.pin.as_ref().is_none_or(|pin| *pin == bin.name)
                && (rule.allow.is_empty()
                    || rule.allow.contains(&bin.name)
                    || rule.allow.contains(bin.zone.as_ref().unwrap()))
        };
        let placed = self.rules.iter().zip(bin_of).all(|(rule, &at)| {
            let bin = &self.bins[at];
            let others = || self.rules.iter().zip(bin_of);
            let in_zone = |group: &String, zone: usize| {
                others()
                    .filter(|&(other, &at)| other.spread.contains(group) && at % 2 == zone)
                    .count()
            };
            // A zone that no member of a group may use does not count.
            let counts = |group: &String, zone: usize| {
                let mut members = self.rules.iter().filter(|other| other.spread.contains(group));
                members.any(|member| {
                    self.bins.iter().skip(zone).step_by(2).any(|bin| permits(member, bin))
                })
            };
            permits(rule, bin)
                && rule.together.iter().all(|group| {
                    others().all(|(other, &there)| !other.together.contains(group) || there == at)
                })
                && rule
                    .spread
                    .iter()
                    .filter(|group| counts(group, 0) && counts(group, 1))
                    .all(|group| in_zone(group, 0).abs_diff(in_zone(group, 1)) <= 1)
        });
        placed && (0..self.bins.len()).all(|bin| self.keeps_bin(&given(bin_of), bin))
    }
}

//! The paper's simulation, and the data of its two-bin figures.
//!
//! As the paper describes it: draw each service's samples, infer its mean and variance, plan on
//! those, and measure the plan on the same samples. Samples may be negative, as they are there.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use crate::cost::Cost;
use crate::error::{Result, ensure};
use crate::objective::{Measured, Objective};
use crate::pace::Pace;
use crate::problem::{Bin, Demand, Problem};
use crate::rules::Rulebook;
use crate::settings::{Method, Settings};
use crate::solve::Planner;
use crate::statistics::{highest, mean_and_variance};
use crate::{Random, gauss};

const MEAN: f64 = 500.0;
const METHODS: [Method; 3] = [Method::BalancedMean, Method::Sorted, Method::Auto];

#[derive(Debug, Clone)]
pub struct Experiment {
    pub services: Vec<usize>,
    pub bins: Vec<usize>,
    /// Total capacity over total mean demand.
    pub headrooms: Vec<f64>,
    pub samples: usize,
    pub lists: usize,
}

/// One method's mean cost over the lists.
#[derive(Debug, Clone, serde::Serialize)]
pub struct Row {
    pub services: usize,
    pub bins: usize,
    pub headroom: f64,
    pub objective: Objective,
    pub method: Method,
    /// A probability, or overflow as a share of total mean demand.
    pub cost: f64,
    pub standard_error: f64,
    /// Balanced-mean's cost over this one; none if this one is 0.
    pub ratio: Option<f64>,
}

/// Half the services have a deviation of up to 10% of the mean, a quarter 10% to 50%, and a quarter
/// 50% to 90%.
fn draw_list(services: usize, samples: usize, random: &mut Random) -> Vec<Vec<f64>> {
    let mut ranges: Vec<_> =
        [0.0..0.1, 0.1..0.5, 0.0..0.1, 0.5..0.9].into_iter().cycle().take(services).collect();
    ranges.shuffle(random);
    let series = |range| {
        let deviation: f64 = MEAN * random.random_range::<f64, _>(range);
        (0..samples)
            .map(|_| MEAN + deviation * gauss::margin_for(random.random_range(1e-16..1.0)))
            .collect()
    };
    ranges.into_iter().map(series).collect()
}

fn replay(
    list: &[Vec<f64>],
    bin_of: &[usize],
    bins: usize,
    capacity: f64,
    objective: Objective,
) -> f64 {
    let samples = list[0].len();
    let mut loads = vec![vec![0.0; samples]; bins];
    for (series, &bin) in list.iter().zip(bin_of) {
        loads[bin].iter_mut().zip(series).for_each(|(load, x)| *load += x);
    }
    let over = |load: &&f64| **load > capacity;
    let total = objective.cost(&Measured {
        amount: Cost::plain(loads.iter().flatten().map(|load| (load - capacity).max(0.0)).sum()),
        worst: Cost::plain(highest(
            loads.iter().map(|loads| loads.iter().filter(over).count() as f64),
        )),
        any: Cost::plain(
            (0..samples).filter(|&t| loads.iter().any(|loads| loads[t] > capacity)).count() as f64,
        ),
    });
    total.value() / samples as f64
}

impl Experiment {
    /// Uses the seed, the effort and the control of `settings`.
    pub fn run(&self, settings: &Settings) -> Result<Vec<Row>> {
        let counts = || self.services.iter().chain(&self.bins).chain([&self.lists, &self.samples]);
        ensure!(
            counts().all(|count| (1..=100_000).contains(count)),
            "services, bins, samples and lists must each be from 1 to 100000"
        );
        ensure!(
            self.headrooms.iter().all(|headroom| (0.01..=100.0).contains(headroom)),
            "a headroom must be from 0.01 to 100"
        );
        let pace = settings.start();
        let mut rows = Vec::new();
        for (number, &services) in self.services.iter().enumerate() {
            ensure!(
                services * self.samples <= 50_000_000,
                "services times samples must be at most 50 million"
            );
            let pace = pace.step(number, self.services.len());
            let one_list = |list: usize| {
                let mut random = Random::seed_from_u64(
                    settings.seed.wrapping_mul(1 << 40) ^ ((services as u64) << 20 | list as u64),
                );
                self.measure(
                    &draw_list(services, self.samples, &mut random),
                    settings,
                    &pace.step(list, self.lists),
                )
            };
            let lists = (0..self.lists).map(one_list).collect::<Result<Vec<_>>>()?;
            for (at, (bins, headroom, objective)) in self.cases().into_iter().enumerate() {
                let of_method = |method: usize| {
                    mean_and_variance(
                        &lists.iter().map(|list| list[at][method]).collect::<Vec<_>>(),
                    )
                };
                rows.extend(METHODS.into_iter().enumerate().map(|(number, method)| {
                    let (cost, variance) = of_method(number);
                    let (standard_error, ratio) = (
                        (variance / self.lists as f64).sqrt(),
                        (cost > 0.0).then(|| of_method(0).0 / cost),
                    );
                    Row { services, bins, headroom, objective, method, cost, standard_error, ratio }
                }));
            }
        }
        Ok(rows)
    }

    fn cases(&self) -> Vec<(usize, f64, Objective)> {
        let mut cases = Vec::new();
        for &bins in &self.bins {
            for &objective in Objective::ALL {
                cases.extend(self.headrooms.iter().map(|&headroom| (bins, headroom, objective)));
            }
        }
        cases
    }

    /// Each method's cost in each case, for one list of services.
    fn measure(
        &self,
        list: &[Vec<f64>],
        settings: &Settings,
        pace: &Pace,
    ) -> Result<Vec<Vec<f64>>> {
        let (mean, variance) = list
            .iter()
            .map(|series| mean_and_variance(series))
            .map(|(mean, variance)| (mean.max(0.0), variance))
            .unzip();
        let demand = Demand::summary(
            "demand",
            (0..list.len()).map(|i| i.to_string()).collect(),
            mean,
            variance,
        )?;
        let total = demand.total_mean(0);
        let case = |(bins, headroom, objective): (usize, f64, Objective)| {
            let capacity = headroom * total / bins as f64;
            let problem = Problem::new(demand.clone(), Bin::equal(bins, &[capacity]))?;
            let planner = Planner { objective, ..Planner::new(&problem, settings)? };
            let book = Rulebook::plain(&problem)?;
            let unit = if objective.is_probability() { 1.0 } else { total };
            let cost = |&method: &Method| {
                let bin_of: Vec<_> =
                    planner.solve(&book, method, pace)?.0.iter().map(|bin| bin.number()).collect();
                Ok(replay(list, &bin_of, bins, capacity, objective) / unit)
            };
            METHODS.iter().map(cost).collect()
        };
        self.cases().into_par_iter().map(case).collect()
    }
}

/// The paper's Dev(a, b) for a mean of 160, a variance of 6400 and two bins of 100, when the first
/// holds the share `a` of the mean and `b` of the variance.
pub fn two_bin_overflow(a: f64, b: f64) -> f64 {
    [(a, b), (1.0 - a, 1.0 - b)]
        .iter()
        .map(|(a, b)| gauss::overflow(160.0 * a, 6400.0 * b, 100.0).value())
        .sum()
}

type Shares = Vec<(f64, f64)>;

/// For ten random services: the shares (a, b) of every subset, and the bottom and the upper sorted path.
pub fn sorted_paths(seed: u64) -> (Shares, [Shares; 2]) {
    let mut random = Random::seed_from_u64(seed);
    let mut services: Shares =
        (0..10).map(|_| (random.random_range(0.2..1.0), random.random::<f64>().powi(2))).collect();
    let add = |a: (f64, f64), b: &(f64, f64)| (a.0 + b.0, a.1 + b.1);
    let total = services.iter().fold((0.0, 0.0), add);
    services.iter_mut().for_each(|service| *service = (service.0 / total.0, service.1 / total.1));
    services.sort_by(|a, b| (a.1 / a.0).total_cmp(&(b.1 / b.0)));
    let sum = |subset: usize| {
        (0..10).filter(|i| subset >> i & 1 == 1).map(|i| &services[i]).fold((0.0, 0.0), add)
    };
    let (bottom, upper) =
        (0..=10).map(|count| (sum((1 << count) - 1), sum(1024 - (1 << (10 - count))))).unzip();
    ((0..1024).map(sum).collect(), [bottom, upper])
}

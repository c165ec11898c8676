//! Small clusters, written in a line or two.

use stochpack_core::{
    Bin, Demand, Objective, Problem, Rebalance, RebalanceOptions, Result, Rule, rebalance,
};

use crate::reference::*;

/// Services `s0`, `s1`… of these means and one variance, on bins `b0`, `b1`…
pub fn summary(means: &[f64], variance: f64, capacities: &[f64]) -> Problem {
    Normal {
        mean: means.into(),
        variance: vec![variance; means.len()],
        capacity: capacities.into(),
    }
    .problem()
}

pub fn bins(capacities: &[f64]) -> Vec<Bin> {
    capacities
        .iter()
        .enumerate()
        .map(|(at, &capacity)| Bin::new(format!("b{at}"), [capacity]))
        .collect()
}

pub fn on(demand: Demand, capacities: &[f64]) -> Problem {
    Problem::new(demand, bins(capacities)).unwrap()
}

/// The problem with each bin changed.
pub fn edited(problem: &Problem, edit: impl Fn(usize, &mut Bin)) -> Problem {
    let mut bins = problem.bins().to_vec();
    bins.iter_mut().enumerate().for_each(|(at, bin)| edit(at, bin));
    Problem::new(problem.demand().clone(), bins).unwrap()
}

/// Adds rules written like `s0 pin=b1 apart=x|y`.
pub fn ruled(problem: Problem, lines: &[&str]) -> Problem {
    let rule = |line: &&str| {
        let mut words = line.split(' ');
        let mut rule = Rule::new(words.next().unwrap());
        for (column, cell) in words.map(|word| word.split_once('=').unwrap()) {
            let names = cell.split('|').map(String::from).collect();
            match column {
                "pin" => rule.pin = Some(cell.into()),
                "move_cost" => rule.move_cost = cell.parse().ok(),
                "allow" => rule.allow = names,
                "together" => rule.together = names,
                "apart" => rule.apart = names,
                "spread" => rule.spread = names,
                "prefer" => rule.prefer = names,
                "prefer_apart" => rule.prefer_apart = names,
                "prefer_together" => rule.prefer_together = names,
                other => panic!("{other}"),
            }
        }
        rule
    };
    problem.with_rules(lines.iter().map(rule).collect()).unwrap()
}

pub fn run(
    problem: &Problem,
    current: &[usize],
    ask: impl FnOnce(&mut RebalanceOptions),
) -> Result<Rebalance> {
    let mut options = RebalanceOptions::default();
    ask(&mut options);
    rebalance(problem, &given(current), &options, &settings(Objective::Overflow))
}

/// Such as `s0>b1 s2>b0`.
pub fn steps(result: &Rebalance) -> String {
    result
        .moves
        .iter()
        .map(|step| format!("{}>{}", step.service, step.to))
        .collect::<Vec<_>>()
        .join(" ")
}

/// The moves of a rebalancing at its defaults.
pub fn moves(problem: &Problem, current: &[usize]) -> String {
    steps(&run(problem, current, |_| ()).unwrap())
}

pub fn number(name: &str) -> usize {
    name[1..].parse().unwrap()
}

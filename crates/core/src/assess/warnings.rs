//! Says plainly where the data or the model's assumptions fail.

use crate::error::listed;
use crate::problem::{Problem, SHORT_HISTORY};
use crate::rounding::SAMPLE_ROUNDING;
use crate::settings::Model;
use crate::statistics::mean_and_variance;
use crate::words::{counted, number, percent};

/// The warnings, and the share of the history's samples that are present.
pub(crate) fn survey(problem: &Problem, model: Model) -> (Vec<String>, Option<f64>) {
    let demand = &problem.demand;
    let mut warnings = Vec::new();
    for r in problem.priced() {
        let of_resource = if problem.priced().len() > 1 {
            format!("{}: ", demand.resources()[r])
        } else {
            String::new()
        };
        let found = [
            overload(problem, r),
            dominance(problem, model, r),
            dependence(problem, model, r),
            unreplayed(problem, model, r),
        ];
        warnings.extend(found.into_iter().flatten().map(|text| format!("{of_resource}{text}")));
    }
    let oversized = problem.oversized();
    if !oversized.is_empty() {
        let names = problem.names(oversized);
        warnings.push(format!("too big for every bin: {names}. No plan avoids that overflow; split the service or add a larger bin"));
    }
    if model == Model::History && demand.slots() < SHORT_HISTORY {
        warnings.push(format!(
            "the history has only {}, too little to hold any back, so planning leans on the normal model and the cost is optimistic; give at least {SHORT_HISTORY}",
            counted(demand.slots(), "slot")
        ));
    }
    let coverage = demand.timeline().map(|_| gaps(problem, &mut warnings));
    (warnings, coverage)
}

fn overload(problem: &Problem, resource: usize) -> Option<String> {
    let (mean, capacity) =
        (problem.demand.total_mean(resource), problem.capacities(resource).iter().sum::<f64>());
    (mean > capacity * (1.0 + SAMPLE_ROUNDING)).then(|| {
        let (capacity, mean) = (number(capacity), number(mean));
        format!("total capacity ({capacity}) is below total mean demand ({mean}), so every plan overflows and the paper's guarantees do not hold; add capacity")
    })
}

fn dominance(problem: &Problem, model: Model, resource: usize) -> Option<String> {
    let demand = &problem.demand;
    if model != Model::Normal || problem.bins.len() < 2 || problem.service_count() < 3 {
        return None;
    }
    [("mean", demand.mean(resource)), ("variance", demand.variance(resource))].into_iter().find_map(|(what, amounts)| {
        let total: f64 = amounts.iter().sum();
        let service = amounts.iter().position(|&amount| amount > 0.5 * total)?;
        let (name, share) = (&demand.services()[service], percent(amounts[service] / total));
        Some(format!("'{name}' dominates, with {share} of the total {what}, so the paper's sorted split may be far from the best plan"))
    })
}

fn dependence(problem: &Problem, model: Model, resource: usize) -> Option<String> {
    let demand = &problem.demand;
    if model != Model::Normal || !demand.has_history(resource) {
        return None;
    }
    let joint = mean_and_variance(demand.total(resource)).1;
    let ratio = joint / demand.variance(resource).iter().sum::<f64>();
    let chance = 1.0 + f64::max(0.5, 4.0 * (2.0 / demand.slots() as f64).sqrt());
    (ratio > chance || ratio < chance.recip()).then(|| {
        let (ratio, effect) = (number(ratio), if ratio > 1.0 { "understates" } else { "overstates" });
        format!("the services are not independent: the variance of their sum is {ratio} times the sum of their variances, so the normal model {effect} the risk; use the history model")
    })
}

/// A summary's variance that the history model or a hard limit cannot count.
fn unreplayed(problem: &Problem, model: Model, resource: usize) -> Option<String> {
    if problem.demand.has_history(resource)
        || problem.demand.variance(resource).iter().all(|&variance| variance == 0.0)
    {
        None
    } else if model == Model::History {
        Some("there is no history, so demand is taken as steady at its mean; give a history or use the normal model".into())
    } else {
        problem.hard[resource].then(|| "the hard limit holds for mean demand, but this demand varies and can still exceed it; give each service's peak as its mean".into())
    }
}

fn gaps(problem: &Problem, warnings: &mut Vec<String>) -> f64 {
    let demand = &problem.demand;
    // A missing sample or two at either end is clock drift, not a start or an end.
    let edge = (demand.slots() / 50).max(1);
    let (mut present, mut cells) = (0, 0);
    let (mut late, mut ended) = (Vec::new(), Vec::new());
    for (service, name) in demand.services().iter().enumerate() {
        for samples in problem.resources().filter_map(|r| demand.samples(r, service)) {
            present += samples.iter().filter(|x| !x.is_nan()).count();
            cells += samples.len();
            for (names, part) in
                [(&mut late, &samples[..edge]), (&mut ended, &samples[samples.len() - edge..])]
            {
                if part.iter().all(|x| x.is_nan()) && names.last() != Some(&name) {
                    names.push(name);
                }
            }
        }
    }
    let coverage = present as f64 / cells as f64;
    if coverage < 0.99 {
        warnings.push(format!("coverage is {}; missing samples are filled from each service's own, never taken as zero", percent(coverage)));
    }
    if !late.is_empty() {
        warnings.push(format!(
            "started late: {}. The time before is filled from the service's later samples",
            listed(late)
        ));
    }
    if !ended.is_empty() {
        warnings.push(format!("no recent sample: {}. Planned for as still running; remove what has ended from the input", listed(ended)));
    }
    coverage
}

/// A risk below one slot of the history cannot be told from none.
pub(crate) fn unsupported_risk(timeline: crate::problem::Timeline, risk: f64) -> Option<String> {
    let smallest = 1.0 / timeline.slots as f64;
    (risk < smallest).then(|| {
        let (slots, risk, smallest) = (counted(timeline.slots, "slot"), percent(risk), percent(smallest));
        format!("a history of {slots} cannot support a risk of {risk}; the smallest that it can is {smallest}. Give more history, or do not rely on the figure")
    })
}

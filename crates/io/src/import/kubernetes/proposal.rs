//! The nodes that could go if every pod could be steered, which the replay then cuts down.

use foldhash::HashSet;
use stochpack_core::{Bin, Problem, Rebalance, RebalanceOptions, Result};

use crate::cluster::Case;

/// Past this many pods, packing them takes minutes and proposes hardly fewer nodes than their
/// totals do. The replay checks every rule either way.
const MOST_PACKED: usize = 20_000;

/// Whether the core must check more than the replay does: losses to survive, or a limit on moves.
pub(super) fn has_further_terms(case: &Case, options: &RebalanceOptions) -> bool {
    options.survive > 0
        || case.settings.survive_zones
        || options.max_moves.is_some()
        || options.move_budget.is_some()
}

pub(super) fn is_by_totals(case: &Case, options: &RebalanceOptions) -> bool {
    case.problem.demand().services().len() > MOST_PACKED && !has_further_terms(case, options)
}

/// A consolidation whose `emptied` are proposed. `kept` are the nodes that must stay.
pub(super) fn propose(
    case: &Case,
    current: &[Option<usize>],
    options: &RebalanceOptions,
    kept: &HashSet<&String>,
) -> Result<Rebalance> {
    if !is_by_totals(case, options) {
        return stochpack_core::rebalance(case.problem, current, options, case.settings);
    }
    // This only learns the margin that the risk needs.
    let mut unpacked = options.clone();
    (unpacked.consolidate, unpacked.drain) = (false, Vec::new());
    let mut answer = stochpack_core::rebalance(case.problem, current, &unpacked, case.settings)?;
    let margin = answer.margin.as_deref().unwrap_or_default();
    answer.emptied = Some(by_totals(case.problem, current, margin, &options.drain, kept));
    Ok(answer)
}

/// The drained nodes, and then the emptiest, for as long as the others' room adds up.
fn by_totals(
    problem: &Problem,
    current: &[Option<usize>],
    margin: &[f64],
    drain: &[String],
    kept: &HashSet<&String>,
) -> Vec<String> {
    let (demand, bins) = (problem.demand(), problem.bins());
    // The count of pods follows the resources.
    let count = demand.resources().len();
    let size = |pod: usize, at: usize| match at {
        _ if at == count => 1.0,
        _ => demand.mean(at)[pod] * (1.0 + margin.get(at).unwrap_or(&0.0)),
    };
    let room = |bin: &Bin, at: usize| match at {
        _ if at == count => bin.max_services.unwrap_or(current.len()) as f64,
        _ => bin.usable(at),
    };
    let (mut loads, mut spare) = (vec![vec![0.0; count + 1]; bins.len()], vec![0.0; count + 1]);
    for (pod, node) in current.iter().enumerate() {
        for at in 0..=count {
            spare[at] -= size(pod, at);
            node.iter().for_each(|&node| loads[node][at] += size(pod, at));
        }
    }
    // A cordoned node is worth only what it holds.
    let worth =
        |node: usize, at| if bins[node].cordoned { loads[node][at] } else { room(&bins[node], at) };
    for (at, spare) in spare.iter_mut().enumerate() {
        *spare += (0..bins.len()).map(|node| worth(node, at)).sum::<f64>();
    }
    let pinned: HashSet<_> = problem.rules().iter().flat_map(|rule| &rule.pin).collect();
    let mut nodes: Vec<_> = (0..bins.len()).collect();
    nodes.sort_by_key(|&node| (!drain.contains(&bins[node].name), loads[node][count] as usize));
    nodes.retain(|&node| {
        let name = &bins[node].name;
        let is_free = !pinned.contains(name) && !kept.contains(name);
        let goes =
            drain.contains(name) || is_free && (0..=count).all(|at| spare[at] >= worth(node, at));
        if goes {
            spare.iter_mut().enumerate().for_each(|(at, spare)| *spare -= worth(node, at));
        }
        goes
    });
    nodes.into_iter().map(|node| bins[node].name.clone()).collect()
}

#[cfg(test)]
mod tests {
    use stochpack_core::{Bin, Demand, Problem, Rule};

    #[test]
    fn totals_keep_room_for_every_pod_and_spare_the_pinned() {
        let names = ["a", "b", "c", "d", "e"].map(String::from).to_vec();
        let demand = Demand::summary("cpu", names, vec![4.0; 5], vec![0.0; 5]).unwrap();
        let mut rule = Rule::new("a");
        rule.pin = Some("bin1".into());
        let problem = Problem::new(demand, Bin::equal(4, &[10.0])).unwrap();
        let problem = problem.with_rules(vec![rule]).unwrap();
        let current = [0, 1, 2, 2, 3].map(Some);
        let emptied = |margin, drain: &[String]| {
            super::by_totals(&problem, &current, &[margin], drain, &Default::default())
        };
        assert_eq!(emptied(0.0, &[]), ["bin2", "bin4"]);
        assert_eq!(emptied(0.1, &[]), ["bin2"]);
        assert_eq!(emptied(0.0, &["bin3".into()]), ["bin3", "bin2"]);
    }
}

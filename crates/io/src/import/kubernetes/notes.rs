//! The tables that stand beside an answer about a Kubernetes cluster.

use std::collections::BTreeMap;

use stochpack_core::words::percent;
use stochpack_core::{Cell, Demand, Note, Plan};

use super::details::{self, CPU_REQUESTS, Details, MEM_REQUESTS, MILLICORES};
use super::usage::quantile;

const NODES_SHOWN: usize = 10;
const PODS_SHOWN: usize = 3;
const WORKLOADS_SHOWN: usize = 10;
/// A node's pods are weighed in this share of the slots, those in which it is fullest.
const BUSIEST_SHARE: f64 = 0.05;

pub(super) fn note(title: &str, text: &str, columns: &[&str], rows: Vec<Vec<Cell>>) -> Note {
    let mut note = Note::default();
    (note.title, note.text, note.rows) = (title.into(), text.into(), rows);
    note.columns = columns.iter().map(ToString::to_string).collect();
    note
}

pub(super) fn text(text: impl Into<String>) -> Cell {
    Cell::Text(text.into())
}

fn position(demand: &Demand, resource: &str) -> Option<usize> {
    demand.resources().iter().position(|name| name == resource)
}

/// The nodes by forecast risk, each with the pods that use most when it is fullest.
pub(super) fn riskiest_nodes(plan: &Plan, details: &Details) -> Option<Note> {
    let demand = plan.placement.problem().demand();
    let usage: Vec<_> = ["cpu", "mem"].iter().filter_map(|name| position(demand, name)).collect();
    demand.timeline()?;
    let risk =
        |node: usize| plan.bins[node].forecast_probability.unwrap_or(plan.bins[node].probability);
    let mut nodes = plan.riskiest_first();
    nodes.retain(|&node| plan.bins[node].services > 0);
    nodes.sort_by(|&a, &b| risk(b).total_cmp(&risk(a)));
    let row = |&node: &usize| {
        let strain = |at: usize| {
            let own = &plan.bins[node].resources[at];
            (own.probability, own.p95 / own.capacity)
        };
        let tightest = usage.iter().copied().max_by(|&a, &b| {
            strain(a).partial_cmp(&strain(b)).unwrap_or(std::cmp::Ordering::Equal)
        })?;
        let pods = heaviest_pods(plan, node, tightest)?.into_iter().map(|(service, share)| {
            let pod = details.services.get(service).map(|facts| format!(", pod {}", facts.pod));
            format!("{service} ({}{})", percent(share), pod.unwrap_or_default())
        });
        let cells = [
            plan.bins[node].bin.clone(),
            percent(risk(node)),
            demand.resources()[tightest].clone(),
        ];
        Some(cells.into_iter().chain([pods.collect::<Vec<_>>().join("; ")]).map(text).collect())
    };
    Some(note(
        "Nodes by forecast risk",
        "The pods are those with the largest shares of the node's load when it is fullest.",
        &["node", "risk", "resource", "pods behind it"],
        nodes.iter().take(NODES_SHOWN).filter_map(row).collect(),
    ))
}

fn heaviest_pods(plan: &Plan, node: usize, resource: usize) -> Option<Vec<(&String, f64)>> {
    let (demand, load) = (plan.placement.problem().demand(), plan.placement.load(node, resource)?);
    let mut slots: Vec<_> = (0..load.len()).collect();
    slots.sort_by(|&a, &b| load[b].total_cmp(&load[a]));
    slots.truncate((BUSIEST_SHARE * load.len() as f64).ceil() as usize);
    let total: f64 = slots.iter().map(|&slot| load[slot]).sum();
    let share = |pod: usize| {
        let sample = |slot: usize| {
            demand.samples(resource, pod).map(|all| f64::from(all[slot])).filter(|x| !x.is_nan())
        };
        slots.iter().map(|&slot| sample(slot).unwrap_or(demand.mean(resource)[pod])).sum::<f64>()
            / total
    };
    let residents = plan.placement.bin_of().iter().enumerate().filter(|&(_, &bin)| bin == node);
    let mut pods: Vec<_> =
        residents.map(|(pod, _)| (&demand.services()[pod], share(pod))).collect();
    pods.retain(|&(_, share)| share > 0.0);
    pods.sort_by(|a, b| b.1.total_cmp(&a.1));
    pods.truncate(PODS_SHOWN);
    Some(pods)
}

/// The workloads whose requests fill most of an average node beyond what they use.
pub(super) fn costly_requests(plan: &Plan) -> Option<Note> {
    let demand = plan.placement.problem().demand();
    let used_nodes: Vec<_> = plan.bins.iter().filter(|bin| bin.services > 0).collect();
    // For each workload and resource: nodes, what is requested, and what is used.
    let mut totals = BTreeMap::<_, [f64; 3]>::new();
    for (name, requests, scale) in [("cpu", CPU_REQUESTS, MILLICORES), ("mem", MEM_REQUESTS, 1.0)] {
        let (usage, requests) = (position(demand, name), position(demand, requests)?);
        let node_size = used_nodes.iter().map(|bin| bin.resources[requests].capacity).sum::<f64>()
            / used_nodes.len() as f64;
        for (pod, service) in demand.services().iter().enumerate() {
            let samples = usage.and_then(|usage| demand.samples(usage, pod));
            let used = samples
                .and_then(|all| quantile(&all.iter().map(|&x| f64::from(x)).collect::<Vec<_>>()));
            let (requested, used) = (demand.mean(requests)[pod], used.unwrap_or(0.0) * scale);
            let total = totals.entry((details::workload(service), name)).or_default();
            *total = [
                total[0] + (requested - used).max(0.0) / node_size,
                total[1] + requested,
                total[2] + used,
            ];
        }
    }
    let mut worst: Vec<_> =
        totals.into_iter().filter(|(_, total)| total[0] > 0.0 && total[0].is_finite()).collect();
    worst.sort_by(|a, b| b.1[0].total_cmp(&a.1[0]));
    let mut seen = foldhash::HashSet::default();
    worst.retain(|((workload, _), _)| seen.insert(*workload));
    let has_usage = demand.timeline().is_some();
    let row = |((workload, resource), [nodes, requested, used]): ((&str, &str), [f64; 3])| {
        let (unit, size) =
            if resource == "cpu" { ("cores", MILLICORES) } else { ("GiB", f64::from(1 << 30)) };
        let mut cells = vec![
            text(workload),
            Cell::Number(nodes),
            text(format!("{resource}, {unit}")),
            Cell::Number(requested / size),
        ];
        cells.extend(has_usage.then_some(Cell::Number(used / size)));
        cells
    };
    let columns = ["workload", "nodes", "resource", "requested", "used"];
    let explanation = if has_usage {
        "Nodes that each workload fills with requests above its pods' 95th percentile of usage."
    } else {
        "Nodes that each workload fills with its requests. Import usage to see how much of that is spare."
    };
    let rows: Vec<_> = worst.into_iter().take(WORKLOADS_SHOWN).map(row).collect();
    let columns = &columns[..if has_usage { 5 } else { 4 }];
    (!rows.is_empty())
        .then(|| note("Requests that cost the most nodes", explanation, columns, rows))
}

//! Plans for random clusters, judged by a checker that reads only Kubernetes' JSON.

use std::collections::{BTreeMap, HashMap};

use serde_json::{Value, json};

use crate::k8s::{Dump, HOSTNAME, REQUIRED, ZONE, affinity, merged, owned_by, requests, spread};

const NODES: [&str; 9] = ["a1", "a2", "a3", "b1", "b2", "b3", "c1", "c2", "c3"];
const APPS: usize = 7;

struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound
    }
}

fn constraint(dice: &mut Dice, app: &str) -> Value {
    let (other, key) = (format!("app{}", dice.below(APPS)), [HOSTNAME, ZONE][dice.below(2)]);
    match dice.below(14) {
        0 => json!({"spec": {"nodeSelector": {"disk": "ssd"}}}),
        1 => json!({"spec": {"tolerations": [{"key": "special", "operator": "Exists"}]}}),
        2 => {
            json!({"spec": {"hostNetwork": false, "initContainers": [{"restartPolicy": "Always", "ports": [{"hostPort": 80}]}]}})
        }
        3 => affinity("podAntiAffinity", app, key),
        4 => affinity("podAntiAffinity", &other, key),
        5 => affinity("podAffinity", &other, key),
        6 | 7 => spread(app, key, json!({"maxSkew": 1 + dice.below(2)})),
        _ => json!({}),
    }
}

/// Pods mostly run where the scheduler could have put them, but some do not, and some wait.
fn cluster(dice: &mut Dice) -> Dump {
    let mut dump = Dump::new(&NODES);
    for node in NODES {
        let change = match dice.below(9) {
            0 => json!({"spec": {"taints": [{"key": "special", "effect": "NoSchedule"}]}}),
            1 => json!({"spec": {"unschedulable": true}}),
            2 => json!({"status": {"allocatable": {"pods": "4"}}}),
            _ => json!({}),
        };
        let disk = ["ssd", "hdd"][dice.below(2)];
        dump.change(node, merged(change, json!({"metadata": {"labels": {"disk": disk}}})));
    }
    dump.pods("agent", &NODES, owned_by("DaemonSet", "agent"));
    for app in (0..APPS).map(|number| format!("app{number}")) {
        let size = requests(
            &format!("{}m", 100 + 200 * dice.below(6)),
            &format!("{}Gi", 1 + dice.below(4)),
        );
        let spec = merged(
            merged(constraint(dice, &app), constraint(dice, &app)),
            json!({"spec": {"containers": [size]}}),
        );
        for _ in 0..1 + dice.below(4) {
            for tries in 0.. {
                let node = if dice.below(25) == 0 { "" } else { NODES[dice.below(NODES.len())] };
                dump.pods(&app, &[node], spec.clone());
                let state = State::of(&dump);
                if node.is_empty() || tries == 6 || state.objection(state.pods.len() - 1).is_none()
                {
                    break;
                }
                dump.items.pop();
            }
        }
    }
    dump
}

struct State<'a> {
    nodes: BTreeMap<&'a str, &'a Value>,
    /// Each with its node, which is empty while it waits.
    pods: Vec<(&'a Value, String)>,
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn has_labels(object: &Value, labels: &Value) -> bool {
    labels
        .as_object()
        .into_iter()
        .flatten()
        .all(|(key, value)| object["metadata"]["labels"][key] == *value)
}

impl<'a> State<'a> {
    fn of(dump: &'a Dump) -> Self {
        let of_kind = |kind| dump.items.iter().filter(move |item| item["kind"] == kind);
        Self {
            nodes: of_kind("Node")
                .map(|node| (node["metadata"]["name"].as_str().unwrap(), node))
                .collect(),
            pods: of_kind("Pod")
                .map(|pod| (pod, pod["spec"]["nodeName"].as_str().unwrap().into()))
                .collect(),
        }
    }

    fn domain(&self, node: &str, term: &Value) -> &Value {
        &self.nodes[node]["metadata"]["labels"][term["topologyKey"].as_str().unwrap()]
    }

    /// Why the scheduler would not put this pod on its node, with all the others where they are.
    fn objection(&self, index: usize) -> Option<&'static str> {
        let (pod, name) = (self.pods[index].0, &*self.pods[index].1);
        let (node, spec) = (*self.nodes.get(name)?, &pod["spec"]);
        let others = || {
            self.pods
                .iter()
                .enumerate()
                .filter(move |(other, pod)| *other != index && !pod.1.is_empty())
                .map(|(_, pod)| pod)
        };
        let here = || others().filter(|other| other.1 == name).map(|other| other.0);
        let requested = |resource: &str, units: &[(&str, u64)]| -> u64 {
            let amount = |pod: &Value| {
                let text = pod["spec"]["containers"][0]["resources"]["requests"][resource]
                    .as_str()
                    .unwrap();
                units
                    .iter()
                    .find_map(|(unit, size)| {
                        Some(text.strip_suffix(unit)?.parse::<u64>().unwrap() * size)
                    })
                    .unwrap()
            };
            here().chain([pod]).map(amount).sum()
        };
        let selects =
            |term: &Value, pod: &Value| has_labels(pod, &term["labelSelector"]["matchLabels"]);
        let is_near =
            |term: &Value, other: &str| self.domain(other, term) == self.domain(name, term);
        let terms = |pod: &'a Value, kind: &str| list(&pod["spec"]["affinity"][kind][REQUIRED]);
        let uses_port = |pod: &Value| !pod["spec"]["initContainers"].is_null();
        let lacks_company = |term: &Value| {
            let mut wanted = others().filter(|other| selects(term, other.0)).peekable();
            !(wanted.peek().is_none() && selects(term, pod)
                || wanted.any(|other| is_near(term, &other.1)))
        };
        let is_skewed = |term: &Value| {
            let eligible = || {
                self.nodes
                    .iter()
                    .filter(|(_, node)| has_labels(node, &spec["nodeSelector"]))
                    .map(|(name, _)| *name)
            };
            let counted = || {
                self.pods.iter().filter(|other| {
                    selects(term, other.0) && eligible().any(|node| node == other.1)
                })
            };
            let count = |node: &str| {
                counted()
                    .filter(|other| self.domain(&other.1, term) == self.domain(node, term))
                    .count() as u64
            };
            count(name)
                > eligible().map(count).min().unwrap_or(0) + term["maxSkew"].as_u64().unwrap()
        };
        let objections = [
            (node["spec"]["unschedulable"] == true, "cordon"),
            (requested("cpu", &[("m", 1)]) > 4000, "cpu"),
            (requested("memory", &[("Mi", 1), ("Gi", 1024)]) > 16 * 1024, "memory"),
            (
                here().count()
                    >= node["status"]["allocatable"]["pods"].as_str().unwrap().parse().unwrap(),
                "pods",
            ),
            (!has_labels(node, &spec["nodeSelector"]), "selector"),
            (!node["spec"]["taints"].is_null() && spec["tolerations"].is_null(), "taint"),
            (uses_port(pod) && here().any(uses_port), "port"),
            (
                terms(pod, "podAntiAffinity").any(|term| {
                    others().any(|other| selects(term, other.0) && is_near(term, &other.1))
                }),
                "anti-affinity",
            ),
            (
                others().any(|other| {
                    terms(other.0, "podAntiAffinity")
                        .any(|term| selects(term, pod) && is_near(term, &other.1))
                }),
                "shunned",
            ),
            (terms(pod, "podAffinity").any(lacks_company), "affinity"),
            (list(&spec["topologySpreadConstraints"]).any(is_skewed), "spread"),
        ];
        objections.into_iter().find(|objection| objection.0).map(|objection| objection.1)
    }
}

/// Checks every pod that a plan places anew, and gives their number. Pods start in the order of
/// their names, so the pod `app-N` is the service `ns/app/N`.
fn check(dump: &Dump, plan: &Value, seed: u64) -> usize {
    let (mut state, mut moved) = (State::of(dump), Vec::new());
    for (index, (pod, node)) in state.pods.iter_mut().enumerate() {
        let service = format!("ns/{}", pod["metadata"]["name"].as_str().unwrap().replace('-', "/"));
        if let Some(planned) = plan["placement"][service].as_str().filter(|planned| planned != node)
        {
            *node = planned.into();
            moved.push(index);
        }
    }
    for &index in &moved {
        assert_eq!(state.objection(index), None, "seed {seed}: {:?}", state.pods[index]);
    }
    let is_emptied = |node: &String| list(&plan["emptied"]).any(|emptied| emptied == node);
    assert!(
        state
            .pods
            .iter()
            .all(|(pod, node)| !is_emptied(node) || pod["metadata"]["labels"]["app"] == "agent")
    );
    moved.len()
}

#[test]
fn the_scheduler_would_accept_every_plan() {
    let mut moves = HashMap::<_, usize>::new();
    let seeds = std::env::var("STOCHPACK_SEEDS").map_or(30, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let mut dice = Dice(seed);
        let dump = cluster(&mut dice);
        let (cluster, drain) =
            (dump.import(&[]), format!("--drain={}", NODES[dice.below(NODES.len())]));
        // Whatever the running pods break, the rules force none of them to move.
        let run = cluster.plan("evaluate", &[]);
        assert_eq!(run.code, Some(0), "seed {seed}: {run:?}");
        for (name, command, flags) in [
            ("consolidate", "rebalance", &["--consolidate", "--risk=1%"][..]),
            ("drain", "rebalance", &[&*drain]),
            ("place", "place", &[]),
        ] {
            let run = cluster.plan(command, &[flags, &["--format=json"]].concat());
            if run.code != Some(3) || name == "consolidate" {
                assert_eq!(run.code, Some(0), "seed {seed}: {run:?}");
                *moves.entry(name).or_default() += check(&dump, &run.json(), seed);
            }
        }
    }
    assert!(moves.len() == 3 && moves.values().all(|&count| count >= 10), "{moves:?}");
}

#[test]
fn the_checker_objects_to_each_kind_of_breach() {
    let mut seen = std::collections::BTreeSet::new();
    for seed in 0..30 {
        let dump = cluster(&mut Dice(seed));
        let mut state = State::of(&dump);
        for index in NODES.len()..state.pods.len() {
            state.pods[index].1 = NODES[index % 2 * 3].into();
            seen.extend(state.objection(index));
        }
    }
    assert_eq!(seen.len(), 11, "{seen:?}");
}

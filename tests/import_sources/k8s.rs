//! Builds the JSON of a made-up Kubernetes cluster.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::{Run, Shell};

pub const HOSTNAME: &str = "kubernetes.io/hostname";
pub const ZONE: &str = "topology.kubernetes.io/zone";
pub const REQUIRED: &str = "requiredDuringSchedulingIgnoredDuringExecution";
pub const PREFERRED: &str = "preferredDuringSchedulingIgnoredDuringExecution";

/// `base` with the fields of `more`, which go into its objects and replace all else.
pub fn merged(mut base: Value, more: Value) -> Value {
    match (&mut base, more) {
        (Value::Object(fields), Value::Object(more)) => {
            for (key, value) in more {
                let old = fields.remove(&key).unwrap_or_default();
                fields.insert(key, merged(old, value));
            }
            base
        }
        (_, more) => more,
    }
}

pub fn requests(cpu: &str, memory: &str) -> Value {
    json!({"name": "c", "resources": {"requests": {"cpu": cpu, "memory": memory}}})
}

/// A term that selects the pods of an app.
pub fn term(app: &str, key: &str) -> Value {
    json!({"labelSelector": {"matchLabels": {"app": app}}, "topologyKey": key})
}

/// The part of a pod that has one kind of required affinity to an app.
pub fn affinity(kind: &str, app: &str, key: &str) -> Value {
    json!({"spec": {"affinity": {kind: {REQUIRED: [term(app, key)]}}}})
}

pub fn spread(app: &str, key: &str, more: Value) -> Value {
    let constraint =
        merged(term(app, key), json!({"maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule"}));
    json!({"spec": {"topologySpreadConstraints": [merged(constraint, more)]}})
}

pub fn owned_by(kind: &str, name: &str) -> Value {
    json!({"metadata": {"ownerReferences": [{"kind": kind, "name": name, "controller": true}]}})
}

#[derive(Default, Clone)]
pub struct Dump {
    pub items: Vec<Value>,
}

impl Dump {
    /// Nodes of 4 cores and 16 GiB. Each is in the zone that its name starts with.
    pub fn new(nodes: &[&str]) -> Self {
        let node = |name: &&str| {
            json!({
                "kind": "Node", "metadata": {"name": name, "labels": {HOSTNAME: name, ZONE: &name[..1]}},
                "spec": {}, "status": {"allocatable": {"cpu": "4", "memory": "16Gi", "pods": "110"}},
            })
        };
        Self { items: nodes.iter().map(node).collect() }
    }

    pub fn change(&mut self, name: &str, more: Value) {
        let item = self.items.iter_mut().find(|item| item["metadata"]["name"] == name).unwrap();
        *item = merged(item.take(), more);
    }

    /// A pod of the Deployment `app` on each of these nodes, named `app-N`. An empty name is no node.
    pub fn pods(&mut self, app: &str, nodes: &[&str], more: Value) {
        for node in nodes {
            let number =
                self.items.iter().filter(|item| item["metadata"]["labels"]["app"] == app).count();
            let pod = json!({
                "kind": "Pod",
                "metadata": {
                    "name": format!("{app}-{number}"), "namespace": "ns",
                    "labels": {"app": app, "pod-template-hash": "7f9c"},
                },
                "spec": {"nodeName": node, "containers": [requests("100m", "128Mi")]},
                "status": {"phase": "Running", "startTime": format!("2025-01-01T00:00:{number:02}Z")},
            });
            let pod = merged(pod, owned_by("ReplicaSet", &format!("{app}-7f9c")));
            self.items.push(merged(pod, more.clone()));
        }
    }

    /// Pods that request this much CPU.
    pub fn sized(&mut self, app: &str, nodes: &[&str], cpu: &str) {
        self.pods(app, nodes, json!({"spec": {"containers": [requests(cpu, "128Mi")]}}));
    }

    pub fn object(&mut self, kind: &str, name: &str, more: Value) {
        self.items.push(merged(
            json!({"kind": kind, "metadata": {"name": name, "namespace": "ns"}}),
            more,
        ));
    }

    /// A KubeVirt VM and its launcher.
    pub fn vm(&mut self, name: &str, node: &str, is_migratable: bool) {
        let volumes = json!({"spec": {"volumes": [{"name": "private", "emptyDir": {}}]}});
        self.pods(name, &[node], merged(owned_by("VirtualMachineInstance", name), volumes));
        let condition = json!({"type": "LiveMigratable", "status": if is_migratable { "True" } else { "False" }});
        self.object(
            "VirtualMachineInstance",
            name,
            json!({"status": {"nodeName": node, "conditions": [condition]}}),
        );
    }

    pub fn text(&self) -> String {
        json!({"apiVersion": "v1", "items": self.items, "kind": "List"}).to_string()
    }

    pub fn import_into(&self, shell: &Shell, more: &[&str]) -> Run {
        shell.write("dump.json", &self.text());
        shell.run(&[&["import", "kubernetes", "dump.json", "-o=cluster"], more].concat())
    }

    pub fn import(&self, more: &[&str]) -> Imported {
        let shell = Shell::new();
        let run = self.import_into(&shell, more).succeeded();
        Imported { shell, run }
    }
}

pub struct Imported {
    pub shell: Shell,
    pub run: Run,
}

impl Imported {
    pub fn plan(&self, command: &str, more: &[&str]) -> Run {
        self.shell.run(&[&[command, "--cluster=cluster", "--effort=0.05"], more].concat())
    }

    pub fn bin(&self, name: &str) -> HashMap<String, String> {
        self.shell.table("cluster/bins.csv").into_iter().find(|row| row["bin"] == name).unwrap()
    }

    pub fn services(&self) -> Vec<String> {
        self.shell
            .table("cluster/rules.csv")
            .into_iter()
            .map(|row| row["service"].clone())
            .collect()
    }

    /// A cell of the rules, for a service of the namespace `ns`.
    pub fn rule(&self, service: &str, column: &str) -> String {
        let mut rules = self.shell.table("cluster/rules.csv").into_iter();
        let row = rules.find(|row| row["service"] == format!("ns/{service}"));
        row.unwrap_or_else(|| panic!("no {service}")).remove(column).unwrap_or_default()
    }

    /// The nodes that a list of places stands for, separated by spaces.
    pub fn nodes(&self, places: &str) -> String {
        let is_named = |bin: &&HashMap<String, String>| {
            let names = ["bin", "zone", "labels"].into_iter().filter_map(|column| bin.get(column));
            names
                .flat_map(|names| names.split('|'))
                .any(|name| !name.is_empty() && places.split('|').any(|place| place == name))
        };
        let bins = self.shell.table("cluster/bins.csv");
        bins.iter().filter(is_named).map(|bin| &*bin["bin"]).collect::<Vec<_>>().join(" ")
    }

    /// Where a service may be: `pin`, `any`, or its nodes.
    pub fn places(&self, service: &str) -> String {
        match (self.rule(service, "pin"), self.rule(service, "allow")) {
            (pin, _) if !pin.is_empty() => "pin".into(),
            (_, allow) if allow.is_empty() => "any".into(),
            (_, allow) => self.nodes(&allow),
        }
    }

    /// Whether two services share a group in a column.
    pub fn share(&self, column: &str, one: &str, other: &str) -> bool {
        let [one, other] = [one, other].map(|service| self.rule(service, column));
        one.split('|').any(|group| !group.is_empty() && other.split('|').any(|own| own == group))
    }
}

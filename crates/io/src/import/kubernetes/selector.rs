//! Label selectors, taints and tolerations, and an index that spares testing every object.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::objects::{Labels, Lax, List, Text};

pub(super) const HOSTNAME: &str = "kubernetes.io/hostname";
pub(super) const ZONE: &str = "topology.kubernetes.io/zone";
pub(super) const INSTANCE_TYPE: &str = "node.kubernetes.io/instance-type";

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Requirement {
    pub(super) key: String,
    pub(super) operator: String,
    pub(super) values: List<String>,
}

impl Requirement {
    pub(super) fn new(key: &str, operator: &str, value: &str) -> Self {
        Self { key: key.into(), operator: operator.into(), values: Lax(vec![value.into()]) }
    }

    fn accepts(&self, value: Option<&str>) -> bool {
        let is_listed = || self.values.iter().any(|listed| Some(listed.as_str()) == value);
        match &*self.operator {
            "In" => is_listed(),
            "NotIn" => !is_listed(),
            "Exists" => value.is_some(),
            "DoesNotExist" => value.is_none(),
            other => compares(value, other, self.values.first().map(String::as_str)),
        }
    }

    fn matches(&self, labels: &Labels) -> bool {
        self.accepts(labels.get(&self.key).map(String::as_str))
    }
}

/// `Gt` and `Lt`, which hold only between whole numbers.
fn compares(value: Option<&str>, operator: &str, bound: Option<&str>) -> bool {
    let number = |text: Option<&str>| text?.parse::<i64>().ok();
    number(value).zip(number(bound)).is_some_and(|(value, bound)| match operator {
        "Gt" => value > bound,
        "Lt" => value < bound,
        _ => false,
    })
}

/// An empty one matches everything.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Selector {
    pub(super) match_labels: Lax<Labels>,
    pub(super) match_expressions: List<Requirement>,
}

impl Selector {
    pub(super) fn matches(&self, labels: &Labels) -> bool {
        has_all(labels, &self.match_labels)
            && self.match_expressions.iter().all(|part| part.matches(labels))
    }

    /// Narrowed by `matchLabelKeys` (`In`) or `mismatchLabelKeys` (`NotIn`) of a pod's own labels.
    pub(super) fn narrowed(mut self, keys: &[String], operator: &str, own: &Labels) -> Self {
        let part = |key: &String| Some(Requirement::new(key, operator, own.get(key)?));
        self.match_expressions.0.extend(keys.iter().filter_map(part));
        self
    }
}

fn has_all(labels: &Labels, wanted: &Labels) -> bool {
    wanted.iter().all(|(key, value)| labels.get(key) == Some(value))
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct NodeTerm {
    pub(super) match_expressions: List<Requirement>,
    pub(super) match_fields: List<Requirement>,
}

/// Whether a label gives a node's zone, under the standard name or a storage driver's own.
pub(super) fn is_zone(key: &str) -> bool {
    key.ends_with("/zone") || key.ends_with("/zone-id")
}

impl NodeTerm {
    pub(super) fn names_zones(&self) -> bool {
        self.match_expressions.iter().any(|part| is_zone(&part.key))
    }

    /// An empty term matches nothing.
    pub(super) fn matches(&self, node: &Traits) -> bool {
        !(self.match_expressions.is_empty() && self.match_fields.is_empty())
            && self.match_expressions.iter().all(|part| part.matches(&node.labels))
            && self.match_fields.iter().all(|part| part.accepts(Some(&node.name)))
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Taint {
    pub(super) key: String,
    pub(super) value: String,
    pub(super) effect: String,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Toleration {
    key: Text,
    operator: Text,
    value: Text,
    effect: Text,
}

impl Toleration {
    fn tolerates(&self, taint: &Taint) -> bool {
        let applies = (self.effect.is_empty() || *self.effect == taint.effect)
            && (self.key.is_empty() || *self.key == taint.key);
        applies
            && match self.operator.as_str() {
                "" | "Equal" => !self.key.is_empty() && *self.value == taint.value,
                "Exists" => true,
                other => compares(Some(&taint.value), other, Some(&self.value)),
            }
    }
}

/// What a pod can tell of a node.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Traits {
    pub(super) name: String,
    pub(super) labels: Labels,
    pub(super) taints: Vec<Taint>,
}

/// What a pod demands of a node by itself.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Filter {
    pub(super) selector: Labels,
    /// The required node affinity, of which one term must match.
    pub(super) terms: Option<Vec<NodeTerm>>,
    pub(super) tolerations: Vec<Toleration>,
}

impl Filter {
    pub(super) fn names_zones(&self) -> bool {
        self.selector.keys().any(|key| is_zone(key))
            || self.terms.iter().flatten().any(NodeTerm::names_zones)
    }

    pub(super) fn selects(&self, node: &Traits) -> bool {
        has_all(&node.labels, &self.selector)
            && self.terms.as_ref().is_none_or(|terms| terms.iter().any(|term| term.matches(node)))
    }

    /// Whether it tolerates the node's taints that have one of these effects.
    pub(super) fn tolerates(&self, node: &Traits, effects: &[&str]) -> bool {
        let mut taints = node.taints.iter().filter(|taint| effects.contains(&&*taint.effect));
        taints.all(|taint| self.tolerations.iter().any(|toleration| toleration.tolerates(taint)))
    }

    pub(super) fn admits(&self, node: &Traits) -> bool {
        self.selects(node) && self.tolerates(node, BINDING)
    }
}

/// The effects of taints that keep a pod off a node.
pub(super) const BINDING: &[&str] = &["NoSchedule", "NoExecute"];

/// The positions of objects, by namespace and by label.
#[derive(Default)]
pub(super) struct Index<'a> {
    by_namespace: HashMap<&'a str, Vec<usize>>,
    by_label: HashMap<[&'a str; 3], Vec<usize>>,
}

impl<'a> Index<'a> {
    pub(super) fn new(objects: impl Iterator<Item = (&'a str, &'a Labels)>) -> Self {
        let mut index = Self::default();
        for (position, (namespace, labels)) in objects.enumerate() {
            index.by_namespace.entry(namespace).or_default().push(position);
            for (key, value) in labels {
                index.by_label.entry([namespace, key, value]).or_default().push(position);
            }
        }
        index
    }

    pub(super) fn namespaces(&self) -> impl Iterator<Item = &'a str> {
        self.by_namespace.keys().copied()
    }

    /// A short list that holds every object of the namespace with these labels and requirements.
    pub(super) fn candidates(
        &self,
        namespace: &str,
        labels: &Labels,
        parts: &[Requirement],
    ) -> Vec<usize> {
        let with = |key: &str, value: &str| -> Vec<usize> {
            self.by_label.get(&[namespace, key, value]).cloned().unwrap_or_default()
        };
        let count = |key: &str, value: &str| {
            self.by_label.get(&[namespace, key, value]).map_or(0, Vec::len)
        };
        let equal = labels.iter().map(|(key, value)| (key, std::slice::from_ref(value)));
        let among =
            parts.iter().filter(|part| part.operator == "In").map(|p| (&p.key, &p.values[..]));
        let rarest = equal.chain(among).min_by_key(|(key, values)| {
            values.iter().map(|value| count(key, value)).sum::<usize>()
        });
        match rarest {
            Some((key, values)) => values.iter().flat_map(|value| with(key, value)).collect(),
            None => self.by_namespace.get(namespace).cloned().unwrap_or_default(),
        }
    }
}

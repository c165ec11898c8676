//! Sets of nodes, each held once, so that rules grow with the distinct constraints and not with
//! pods times nodes.

use foldhash::HashMap;
use indexmap::IndexSet;

use super::inventory::Node;
use super::objects::Labels;
use super::selector::{HOSTNAME, Index, NodeTerm};

/// The number of a set in [`Sets`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Set(usize);

pub(super) const ALL: Set = Set(0);
pub(super) const NONE: Set = Set(1);

pub(super) struct Sets<'a> {
    pub(super) nodes: &'a [Node],
    index: Index<'a>,
    /// A bit for each node.
    held: IndexSet<Vec<u64>, foldhash::fast::RandomState>,
    intersections: HashMap<(Set, Set), Set>,
}

impl<'a> Sets<'a> {
    /// There must be a node.
    pub(super) fn new(nodes: &'a [Node]) -> Self {
        let index = Index::new(nodes.iter().map(|node| ("", &node.traits.labels)));
        let mut sets =
            Self { nodes, index, held: IndexSet::default(), intersections: HashMap::default() };
        assert_eq!([sets.of(0..nodes.len()), sets.of([])], [ALL, NONE]);
        sets
    }

    pub(super) fn of(&mut self, nodes: impl IntoIterator<Item = usize>) -> Set {
        let mut bits = vec![0; self.nodes.len().div_ceil(64)];
        nodes.into_iter().for_each(|node| bits[node / 64] |= 1 << (node % 64));
        Set(self.held.insert_full(bits).0)
    }

    pub(super) fn such_that(&mut self, holds: impl Fn(&Node) -> bool) -> Set {
        let nodes = self.nodes;
        self.of((0..nodes.len()).filter(|&node| holds(&nodes[node])))
    }

    /// The nodes with these labels that match one of the terms, if any are given.
    pub(super) fn selected(&mut self, labels: &Labels, terms: Option<&[NodeTerm]>) -> Set {
        let nodes = self.nodes;
        let has_labels = |&node: &usize| {
            labels.iter().all(|(key, value)| nodes[node].traits.labels.get(key) == Some(value))
        };
        let matching = |term: &NodeTerm| {
            let mut found = self.index.candidates("", labels, &term.match_expressions);
            found.retain(|&node| term.matches(&nodes[node].traits));
            found
        };
        let found = match terms {
            Some(terms) => terms.iter().flat_map(matching).collect(),
            None => self.index.candidates("", labels, &[]),
        };
        self.of(found.into_iter().filter(has_labels))
    }

    pub(super) fn both(&mut self, one: Set, other: Set) -> Set {
        if let Some(&known) = self.intersections.get(&(one, other)) {
            return known;
        }
        let bits = self.held[one.0].iter().zip(&self.held[other.0]).map(|(a, b)| a & b).collect();
        let both = Set(self.held.insert_full(bits).0);
        self.intersections.insert((one, other), both);
        both
    }

    pub(super) fn outside(&mut self, set: Set) -> Set {
        let bits = self.held[ALL.0].iter().zip(&self.held[set.0]).map(|(all, own)| all & !own);
        Set(self.held.insert_full(bits.collect()).0)
    }

    pub(super) fn contains(&self, set: Set, node: usize) -> bool {
        self.held[set.0][node / 64] & (1 << (node % 64)) != 0
    }

    pub(super) fn count(&self, set: Set) -> usize {
        self.held[set.0].iter().map(|bits| bits.count_ones() as usize).sum()
    }

    pub(super) fn members(&self, set: Set) -> impl Iterator<Item = usize> {
        let words = self.held[set.0].iter().enumerate().filter(|(_, bits)| **bits != 0);
        words.flat_map(|(word, &bits)| {
            (0..64).filter(move |bit| bits >> bit & 1 == 1).map(move |bit| 64 * word + bit)
        })
    }
}

/// The nodes grouped by the value of one label.
pub(super) struct Topology {
    /// Each node's domain; `None` if it lacks the label.
    pub(super) domain_of: Vec<Option<usize>>,
    /// The nodes of each domain.
    pub(super) domains: Vec<Vec<usize>>,
    /// Whether the domains are zones.
    pub(super) is_zonal: bool,
}

impl Topology {
    pub(super) fn new(nodes: &[Node], key: &str) -> Self {
        let (mut values, mut domains) = (IndexSet::new(), Vec::<Vec<usize>>::new());
        let mut domain = |(index, node): (usize, &'_ Node)| {
            let traits = &node.traits;
            let value = if key == HOSTNAME { Some(&traits.name) } else { traits.labels.get(key) };
            let domain = values.insert_full(value?.clone()).0;
            domains.resize(values.len(), Vec::new());
            domains[domain].push(index);
            Some(domain)
        };
        let domain_of = nodes.iter().enumerate().map(&mut domain).collect();
        Self { domain_of, domains, is_zonal: super::selector::is_zone(key) }
    }

    pub(super) fn is_complete(&self) -> bool {
        !self.domain_of.contains(&None)
    }
}

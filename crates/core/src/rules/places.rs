//! The lists of bins, zones and labels that one column of the rules gives.

use foldhash::HashMap;

use super::fingerprint;
use super::kind::Context;
use crate::index::{BinId, By, Service};
use crate::problem::Rule;

/// Each service's list. Equal lists are resolved once, so many services may share a long one.
pub(super) struct PlaceLists<'a> {
    list_of: By<Service, Option<u32>>,
    lists: Vec<List<'a>>,
}

struct List<'a> {
    names: &'a [String],
    /// One bit for each bin.
    bins: Vec<u64>,
}

impl List<'_> {
    #[inline]
    fn has(&self, bin: BinId) -> bool {
        self.bins[bin.number() / 64] >> (bin.number() % 64) & 1 == 1
    }
}

impl<'a> PlaceLists<'a> {
    /// `None` if no service has a list.
    pub fn read(context: &Context<'a, '_>, column: fn(&Rule) -> &Vec<String>) -> Option<Self> {
        context.rule_of.iter().flatten().find(|rule| !column(rule).is_empty())?;
        let bins = &context.problem.bins;
        let mut named: HashMap<&String, Vec<usize>> = HashMap::default();
        for (number, bin) in bins.iter().enumerate() {
            bin.places().for_each(|place| named.entry(place).or_default().push(number));
        }
        let resolve = |names: &'a [String]| {
            let mut bits = vec![0; bins.len().div_ceil(64)];
            let listed = names.iter().filter_map(|name| named.get(name)).flatten();
            listed.for_each(|bin| bits[bin / 64] |= 1 << (bin % 64));
            List { names, bins: bits }
        };
        let (mut numbers, mut lists) = (HashMap::default(), Vec::new());
        let number = |rule: &Option<&'a Rule>| {
            let names = Some(column((*rule)?)).filter(|names| !names.is_empty())?;
            Some(*numbers.entry(names).or_insert_with(|| {
                lists.push(resolve(names));
                lists.len() as u32 - 1
            }))
        };
        let list_of = context.rule_of.iter().map(number).collect();
        Some(Self { list_of, lists })
    }

    /// Whether the service's list names the bin, or it has none.
    #[inline]
    pub fn covers(&self, service: Service, bin: BinId) -> bool {
        self.list_of[service].is_none_or(|list| self.lists[list as usize].has(bin))
    }

    /// The service's list as it was written.
    pub fn text(&self, service: Service) -> Option<String> {
        self.list_of[service].map(|list| self.lists[list as usize].names.join("|"))
    }

    pub fn has_list(&self, service: Service) -> bool {
        self.list_of[service].is_some()
    }

    pub fn fingerprint(&self, bin: BinId) -> u64 {
        fingerprint(self.lists.iter().map(|list| list.has(bin)).collect::<Vec<_>>())
    }
}

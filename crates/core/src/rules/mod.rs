//! The rules in the form that the search needs.
//!
//! Services that must stay together become one *unit*, and the search places units. Every other
//! rule is checked as a unit enters a bin: by the bin's [`Room`], and for `spread` by a [`Tally`].
//! Taking a unit out never breaks what these check.

mod check;
mod conflict;
mod occupancy;
mod repair;

pub(crate) use check::{Breach, broken_rules};
use foldhash::HashMap;
pub(crate) use occupancy::{Occupancy, Room, Tally};
pub(crate) use repair::repair;

use crate::error::Result;
use crate::problem::{Problem, Rule};

/// A named group of services.
#[derive(Debug)]
pub(crate) struct Group<'a> {
    pub name: &'a str,
    pub services: Vec<usize>,
}

/// What the rules say of one unit.
#[derive(Debug, Default, Clone)]
struct UnitRules {
    allowed: Option<Vec<bool>>,
    /// Group numbers, once for each of the unit's services in the group.
    apart: Vec<usize>,
    spread: Vec<usize>,
}

/// A problem's units and rules, by number.
#[derive(Debug)]
pub(crate) struct Layout<'a> {
    pub problem: &'a Problem,
    /// Unit `u` is the services `members[starts[u]..starts[u + 1]]`.
    starts: Vec<u32>,
    members: Vec<u32>,
    unit_of: Vec<u32>,
    /// Both are empty when the problem has no rules.
    rule_of: Vec<Option<&'a Rule>>,
    unit_rules: Vec<UnitRules>,
    pub together: Vec<Group<'a>>,
    pub apart: Vec<Group<'a>>,
    pub spread: Vec<Group<'a>>,
    /// The bins that are not drained.
    pub open: Vec<bool>,
    /// The zone number of each bin. Zones with an open bin come first and number `zones`.
    pub zone_of: Vec<usize>,
    pub zones: usize,
    hard: Vec<usize>,
    /// Services that stay on a bin although they exceed every bin, each with that bin.
    stranded: HashMap<usize, usize>,
}

/// How a [`Layout`] departs from its problem.
#[derive(Debug, Default, Clone)]
pub(crate) struct Exceptions {
    /// Bins that take no service.
    pub drained: Vec<usize>,
    /// Services to leave on a bin, and to count as at most its capacity in hard limits.
    pub stranded: Vec<(usize, usize)>,
}

impl<'a> Layout<'a> {
    /// Fails if a conflict between the rules can be shown without a search.
    pub fn new(problem: &'a Problem, exceptions: &Exceptions) -> Result<Self> {
        let layout = Self::unchecked(problem, exceptions, true);
        conflict::find(&layout)?;
        Ok(layout)
    }

    /// The rules that hold at every step of a migration, with each service a unit of its own.
    pub fn stepwise(problem: &'a Problem, exceptions: &Exceptions) -> Self {
        Self::unchecked(problem, exceptions, false)
    }

    /// With no look for conflicts. `together` and `spread` count only `at_rest`.
    pub fn unchecked(problem: &'a Problem, exceptions: &Exceptions, at_rest: bool) -> Self {
        let services = problem.service_count();
        let mut rule_of = Vec::new();
        if !problem.rules.is_empty() || !exceptions.stranded.is_empty() {
            let index = problem.demand.index();
            rule_of = vec![None; services];
            problem
                .rules
                .iter()
                .for_each(|rule| rule_of[index[rule.service.as_str()]] = Some(rule));
        }
        let at_rest_only = |groups: Vec<Group<'a>>| if at_rest { groups } else { Vec::new() };
        let together = at_rest_only(groups(&rule_of, |rule| &rule.together));
        let (starts, members, unit_of) = merge(services, &together);
        let mut open = vec![true; problem.bins.len()];
        exceptions.drained.iter().for_each(|&bin| open[bin] = false);
        let (zone_of, zones) = number_zones(problem, &open);
        let mut layout = Self {
            problem,
            starts,
            members,
            unit_of,
            unit_rules: Vec::new(),
            together,
            apart: groups(&rule_of, |rule| &rule.apart),
            spread: at_rest_only(groups(&rule_of, |rule| &rule.spread)),
            rule_of,
            open,
            zone_of,
            zones,
            hard: problem.resources().filter(|&r| problem.hard[r]).collect(),
            stranded: exceptions.stranded.iter().copied().collect(),
        };
        if !layout.rule_of.is_empty() {
            layout.unit_rules = layout.compile();
        }
        layout
    }

    fn compile(&self) -> Vec<UnitRules> {
        let bins = &self.problem.bins;
        let mut rules = vec![UnitRules::default(); self.units()];
        for (service, rule) in self.rule_of.iter().enumerate() {
            let home = self.stranded.get(&service);
            if home.is_some()
                || rule.is_some_and(|rule| rule.pin.is_some() || !rule.allow.is_empty())
            {
                let allowed =
                    rules[self.unit_of(service)].allowed.get_or_insert(vec![true; bins.len()]);
                for (bin, allowed) in allowed.iter_mut().enumerate() {
                    *allowed &= home.is_none_or(|&home| home == bin)
                        && rule.is_none_or(|rule| rule.permits(&bins[bin]));
                }
            }
        }
        for (number, group) in self.apart.iter().enumerate() {
            group
                .services
                .iter()
                .for_each(|&service| rules[self.unit_of(service)].apart.push(number));
        }
        for (number, group) in self.spread.iter().enumerate() {
            group
                .services
                .iter()
                .for_each(|&service| rules[self.unit_of(service)].spread.push(number));
        }
        rules
    }

    pub fn units(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn bins(&self) -> usize {
        self.open.len()
    }

    #[inline]
    pub fn services(&self, unit: usize) -> impl ExactSizeIterator<Item = usize> + Clone + '_ {
        let range = self.starts[unit] as usize..self.starts[unit + 1] as usize;
        self.members[range].iter().map(|&service| service as usize)
    }

    pub fn unit_of(&self, service: usize) -> usize {
        self.unit_of[service] as usize
    }

    pub fn rule(&self, service: usize) -> Option<&'a Rule> {
        self.rule_of.get(service).copied().flatten()
    }

    /// Whether every placement keeps the rules.
    pub fn is_free(&self) -> bool {
        self.unit_rules.is_empty()
            && self.hard.is_empty()
            && self.open.iter().all(|&open| open)
            && self.problem.bins.iter().all(|bin| bin.max_services.is_none())
    }

    /// How many slots a check of the hard limits reads.
    pub fn hard_slots(&self) -> usize {
        self.hard.len() * self.problem.demand.slots()
    }

    /// Whether pins, allow lists and drains let the unit onto the bin.
    #[inline]
    pub fn allows(&self, unit: usize, bin: usize) -> bool {
        let allowed = self.unit_rules.get(unit).and_then(|rules| rules.allowed.as_ref());
        self.open[bin] && allowed.is_none_or(|allowed| allowed[bin])
    }

    #[inline]
    fn apart_groups(&self, unit: usize) -> &[usize] {
        self.unit_rules.get(unit).map_or(&[], |rules| &rules.apart)
    }

    #[inline]
    fn spread_groups(&self, unit: usize) -> &[usize] {
        self.unit_rules.get(unit).map_or(&[], |rules| &rules.spread)
    }

    /// Each unit's bin, taken from its first service.
    pub fn by_unit<T: Copy>(&self, by_service: &[T]) -> Vec<T> {
        self.starts[..self.units()]
            .iter()
            .map(|&at| by_service[self.members[at as usize] as usize])
            .collect()
    }

    /// Each service's bin, taken from its unit.
    pub fn by_service(&self, by_unit: &[usize]) -> Vec<usize> {
        self.unit_of.iter().map(|&unit| by_unit[unit as usize]).collect()
    }

    /// A per-service amount, summed over each unit.
    pub fn unit_sums(&self, amounts: &[f64]) -> Vec<f64> {
        (0..self.units())
            .map(|unit| self.services(unit).map(|service| amounts[service]).sum())
            .collect()
    }

    /// Quotes the first few of these services.
    pub fn names(&self, services: impl IntoIterator<Item = usize>) -> String {
        crate::error::listed(
            services.into_iter().map(|service| &self.problem.demand.services()[service]),
        )
    }
}

/// The groups that one column of the rules names, in order of first mention.
fn groups<'a>(rule_of: &[Option<&'a Rule>], column: fn(&Rule) -> &Vec<String>) -> Vec<Group<'a>> {
    let mut numbers = HashMap::default();
    let mut groups: Vec<Group> = Vec::new();
    for (service, rule) in rule_of.iter().enumerate() {
        for name in rule.iter().flat_map(|rule| column(rule)) {
            let number = *numbers.entry(name).or_insert(groups.len());
            if number == groups.len() {
                groups.push(Group { name, services: Vec::new() });
            }
            if groups[number].services.last() != Some(&service) {
                groups[number].services.push(service);
            }
        }
    }
    groups
}

/// Joins overlapping groups into units: their starts, their members, and each service's unit.
fn merge(services: usize, together: &[Group]) -> (Vec<u32>, Vec<u32>, Vec<u32>) {
    fn root(parent: &mut [u32], mut service: usize) -> usize {
        while parent[service] as usize != service {
            parent[service] = parent[parent[service] as usize];
            service = parent[service] as usize;
        }
        service
    }
    let mut parent: Vec<_> = (0..services as u32).collect();
    for pair in together.iter().flat_map(|group| group.services.windows(2)) {
        let (a, b) = (root(&mut parent, pair[0]), root(&mut parent, pair[1]));
        parent[a.max(b)] = a.min(b) as u32;
    }
    let roots: Vec<_> = (0..services).map(|service| root(&mut parent, service) as u32).collect();
    let mut members: Vec<_> = (0..services as u32).collect();
    members.sort_by_key(|&service| roots[service as usize]);
    let (mut starts, mut unit_of) = (Vec::new(), parent);
    for (at, &service) in members.iter().enumerate() {
        if roots[service as usize] == service {
            starts.push(at as u32);
        }
        unit_of[service as usize] = starts.len() as u32 - 1;
    }
    starts.push(services as u32);
    (starts, members, unit_of)
}

/// Each bin's zone number, and how many zones have an open bin.
fn number_zones(problem: &Problem, open: &[bool]) -> (Vec<usize>, usize) {
    let mut numbers = HashMap::default();
    let mut zone_of = vec![0; open.len()];
    let mut zones = 0;
    for wanted in [true, false] {
        for bin in (0..open.len()).filter(|&bin| open[bin] == wanted) {
            let next = numbers.len();
            zone_of[bin] =
                *numbers.entry(problem.bins[bin].zone.as_ref().ok_or(bin)).or_insert(next);
        }
        if wanted {
            zones = numbers.len();
        }
    }
    (zone_of, zones)
}

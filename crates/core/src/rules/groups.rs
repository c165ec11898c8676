//! The groups that one column of the rules names.

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::kind::{Breach, Context, Counts, Placed, Survey, Tally};
use super::units::Units;
use crate::change::Change;
use crate::index::{BinId, By, Each, Service, Unit, filled};
use crate::problem::{Bin, Rule};

type Column = fn(&Rule) -> &Vec<String>;

/// What the members of a group may not share.
#[derive(Clone, Copy)]
pub(super) enum Shared<'a> {
    Bin,
    /// With the number of each bin's zone.
    Zone(&'a By<BinId, usize>),
}

impl Shared<'_> {
    fn number(self, bin: BinId) -> usize {
        match self {
            Self::Bin => bin.into(),
            Self::Zone(zone_of) => zone_of[bin],
        }
    }

    fn name(self, bin: &Bin) -> &str {
        match (self, &bin.zone) {
            (Self::Zone(_), Some(zone)) => zone,
            _ => &bin.name,
        }
    }

    fn plural(self) -> &'static str {
        match self {
            Self::Bin => "bins",
            Self::Zone(_) => "zones",
        }
    }
}

/// A named group of services.
#[derive(Debug)]
pub(super) struct Group<'a> {
    pub name: &'a str,
    pub services: Vec<Service>,
}

/// The groups of a column, in order of first mention.
pub(super) fn named<'a>(
    rule_of: &Each<Service, Option<&'a Rule>>,
    column: Column,
) -> Vec<Group<'a>> {
    let mut numbers = HashMap::default();
    let mut groups: Vec<Group> = Vec::new();
    for (service, rule) in rule_of.iter_enumerated() {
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

/// A column's groups, and who is in which.
pub(super) struct Groups<'a> {
    /// The column's name.
    word: &'static str,
    pub all: Vec<Group<'a>>,
    of_service: By<Service, SmallVec<[usize; 1]>>,
    /// Group numbers, once for each of the unit's services in the group.
    of_unit: By<Unit, SmallVec<[usize; 1]>>,
}

impl<'a> Groups<'a> {
    /// `None` if the column names no group.
    pub fn read(context: &Context<'a, '_>, word: &'static str, column: Column) -> Option<Self> {
        let all = Some(named(context.rule_of, column)).filter(|all| !all.is_empty())?;
        let mut of_service: By<Service, SmallVec<_>> =
            filled(context.rule_of.len(), SmallVec::new());
        let mut of_unit: By<Unit, SmallVec<_>> = filled(context.units.count(), SmallVec::new());
        for (number, group) in all.iter().enumerate() {
            for &service in &group.services {
                of_service[service].push(number);
                of_unit[context.units.of(service)].push(number);
            }
        }
        Some(Self { word, all, of_service, of_unit })
    }

    #[inline]
    pub fn of(&self, unit: Unit) -> &[usize] {
        &self.of_unit[unit]
    }

    pub fn mentions(&self, service: Service) -> usize {
        self.of_service[service].len()
    }

    pub fn wording(&self, service: Service) -> Vec<String> {
        let word = |&group: &usize| format!("{} '{}'", self.word, self.all[group].name);
        self.of_service[service].iter().map(word).collect()
    }

    /// Each group that the change touches, once for each member, with +1 or −1.
    #[inline]
    pub fn touched(&self, change: Change) -> impl Iterator<Item = (usize, isize)> + Clone + '_ {
        let of = |(unit, sign): (Unit, f64)| self.of(unit).iter().map(move |&g| (g, sign as isize));
        change.signed().flat_map(of)
    }

    pub fn apply(&self, counts: &mut Counts, change: Change) {
        self.touched(change).for_each(|(group, more)| counts.add(group, more));
    }

    /// A tally of each group's members by zone, with nothing placed.
    pub fn empty_zones(&self) -> Tally {
        Tally { zones: vec![Counts::default(); self.all.len()], ..Tally::default() }
    }

    pub fn apply_in_zone(&self, tally: &mut Tally, zone: usize, change: Change) {
        self.touched(change).for_each(|(group, more)| tally.zones[group].add(zone, more));
    }

    /// How many of the group would be on the bin after the change.
    #[inline]
    pub fn count_after(&self, counts: &Counts, change: Change, group: usize) -> isize {
        let changed = self.touched(change).filter(|touched| touched.0 == group);
        counts.of(group) + changed.map(|touched| touched.1).sum::<isize>()
    }

    /// The sum, over the groups that would be on the bin, of a function of the group and its count.
    pub fn sum_after(
        &self,
        counts: &Counts,
        change: Change,
        of: impl Fn(usize, isize) -> f64,
    ) -> f64 {
        let sum = |counts: &Counts| counts.iter().map(|(group, count)| of(group, count)).sum();
        if self.touched(change).next().is_none() {
            return sum(counts);
        }
        let mut after = counts.clone();
        self.apply(&mut after, change);
        sum(&after)
    }

    /// A breach for each bin, or zone, that holds two or more of a group.
    pub fn crowded(&self, placed: &Placed, shared: Shared) -> Vec<Breach> {
        let mut breaches = Vec::new();
        for group in &self.all {
            let mut members = located(group, placed);
            members.sort_by_key(|&(bin, _)| shared.number(bin));
            let places = members.chunk_by(|a, b| shared.number(a.0) == shared.number(b.0));
            for sharing in places.filter(|sharing| sharing.len() > 1) {
                let services: Vec<_> = sharing.iter().map(|&(_, service)| service).collect();
                let names = placed.problem.names(services.iter().copied());
                let place = shared.name(&placed.problem.bins[sharing[0].0]);
                let text =
                    format!("{names} of {} group '{}' share '{place}'", self.word, group.name);
                breaches.push(Breach::new(services, text));
            }
        }
        breaches
    }

    /// A group with more members than bins, or zones, that they may use.
    pub fn too_large(
        &self,
        units: &Units,
        survey: &Survey,
        shared: Shared,
    ) -> Option<(String, Vec<Unit>)> {
        self.all.iter().find_map(|group| {
            let members: Vec<_> = group.services.iter().map(|&service| units.of(service)).collect();
            let usable = |&&bin: &&BinId| members.iter().any(|&unit| (survey.allows)(unit, bin));
            let mut seen = HashSet::default();
            let places =
                survey.open.iter().filter(usable).filter(|&&bin| seen.insert(shared.number(bin)));
            let (needed, found) = (members.len(), places.take(members.len()).count());
            let (word, name, places) = (self.word, group.name, shared.plural());
            let text =
                || format!("{word} group '{name}' needs {needed} {places} but can use {found}");
            (found < needed).then(|| (text(), members))
        })
    }

    /// A breach for each group that is on several bins.
    pub fn scattered(&self, placed: &Placed) -> Vec<Breach> {
        let is_split =
            |group: &&Group| located(group, placed).windows(2).any(|two| two[0].0 != two[1].0);
        let breach = |group: &Group| {
            let (word, names) = (self.word, placed.problem.names(group.services.iter().copied()));
            let text = format!("{word} group '{}' ({names}) is on several bins", group.name);
            Breach::new(group.services.clone(), text)
        };
        self.all.iter().filter(is_split).map(breach).collect()
    }
}

/// The group's placed services, each after its bin, in order.
pub(super) fn located(group: &Group, placed: &Placed) -> Vec<(BinId, Service)> {
    let locate = |&service: &Service| Some((placed.bin_of[service]?, service));
    let mut located: Vec<_> = group.services.iter().filter_map(locate).collect();
    located.sort_unstable();
    located
}

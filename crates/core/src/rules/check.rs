//! Lists the rules that a placement breaks.

use super::{Exceptions, Group, Layout, Occupancy};
use crate::assess::Load;
use crate::problem::Problem;
use crate::words::number;

/// One broken rule.
#[derive(Debug)]
pub(crate) struct Breach {
    /// The services whose move could mend it.
    pub services: Vec<usize>,
    pub text: String,
}

/// Every rule that the placed services break. A `spread` group counts once all of it is placed.
pub(crate) fn broken_rules(
    problem: &Problem,
    exceptions: &Exceptions,
    bin_of: &[Option<usize>],
) -> Vec<Breach> {
    let layout = Layout::unchecked(problem, exceptions, true);
    if layout.is_free() {
        return Vec::new();
    }
    let mut found = Findings { layout: &layout, bin_of, breaches: Vec::new() };
    found.places();
    layout.together.iter().for_each(|group| found.together(group));
    layout.apart.iter().for_each(|group| found.apart(group));
    layout.spread.iter().for_each(|group| found.spread(group));
    found.bin_limits(&Layout::stepwise(problem, exceptions));
    found.breaches
}

struct Findings<'a> {
    layout: &'a Layout<'a>,
    bin_of: &'a [Option<usize>],
    breaches: Vec<Breach>,
}

impl Findings<'_> {
    fn add(&mut self, services: &[usize], text: String) {
        self.breaches.push(Breach { services: services.to_vec(), text });
    }

    /// The group's placed services as (bin, service), in order.
    fn placed(&self, group: &Group) -> Vec<(usize, usize)> {
        let placed = |&service: &usize| Some((self.bin_of[service]?, service));
        let mut placed: Vec<_> = group.services.iter().filter_map(placed).collect();
        placed.sort_unstable();
        placed
    }

    fn places(&mut self) {
        for (service, bin) in self.bin_of.iter().enumerate() {
            let (Some(rule), Some(bin)) = (self.layout.rule(service), *bin) else { continue };
            let bin = &self.layout.problem.bins[bin];
            if !rule.permits(bin) {
                let wanted = match &rule.pin {
                    Some(pin) if *pin != bin.name => format!("its pin is '{pin}'"),
                    _ => format!("its allow list is '{}'", rule.allow.join("|")),
                };
                self.add(
                    &[service],
                    format!("'{}' is on '{}', but {wanted}", rule.service, bin.name),
                );
            }
        }
    }

    fn together(&mut self, group: &Group) {
        if self.placed(group).windows(2).any(|pair| pair[0].0 != pair[1].0) {
            let names = self.layout.names(group.services.iter().copied());
            self.add(
                &group.services,
                format!("together group '{}' ({names}) is on several bins", group.name),
            );
        }
    }

    fn apart(&mut self, group: &Group) {
        for sharing in self.placed(group).chunk_by(|a, b| a.0 == b.0).filter(|run| run.len() > 1) {
            let services: Vec<_> = sharing.iter().map(|&(_, service)| service).collect();
            let names = self.layout.names(services.iter().copied());
            let bin = &self.layout.problem.bins[sharing[0].0].name;
            self.add(&services, format!("{names} of apart group '{}' share '{bin}'", group.name));
        }
    }

    fn spread(&mut self, group: &Group) {
        let placed = self.placed(group);
        let mut counts = vec![0usize; self.layout.bins()];
        placed.iter().for_each(|&(bin, _)| counts[self.layout.zone_of[bin]] += 1);
        let open = &counts[..self.layout.zones];
        let (Some(least), Some(most)) = (open.iter().min(), open.iter().max()) else { return };
        if most - least > 1 + group.services.len() - placed.len() {
            let names = self.layout.names(group.services.iter().copied());
            let text = format!(
                "spread group '{}' ({names}) has {most} in one zone and {least} in another",
                group.name
            );
            self.add(&group.services, text);
        }
    }

    fn bin_limits(&mut self, stepwise: &Layout) {
        let problem = self.layout.problem;
        let occupancy = Occupancy::of(stepwise, self.bin_of.iter().copied());
        let mut members = vec![Vec::new(); problem.bins.len()];
        for (service, bin) in self.bin_of.iter().enumerate() {
            bin.iter().for_each(|&bin| members[bin].push(service));
        }
        for ((bin, room), services) in problem.bins.iter().zip(&occupancy.rooms).zip(&members) {
            let (name, count) = (&bin.name, services.len());
            if let Some(most) = bin.max_services.filter(|&most| count > most) {
                self.add(
                    services,
                    format!("'{name}' holds {count} services, but its max_services is {most}"),
                );
            }
            for r in room.broken_limits(stepwise) {
                let load = Load::peak(problem, r, services);
                let (resource, load, limit) =
                    (&problem.demand.resources()[r], number(load), number(bin.usable(r)));
                self.add(
                    services,
                    format!("'{name}' needs {load} {resource}, over its hard limit of {limit}"),
                );
            }
        }
    }
}

//! Which services are placed as one.

use crate::index::{BinId, By, Each, Service, ServiceBins, Unit};

/// A division of the services into units.
#[derive(Debug)]
pub(crate) struct Units {
    /// Unit `u` is the services `members[starts[u]..starts[u + 1]]`.
    starts: Vec<u32>,
    members: Vec<Service>,
    unit_of: By<Service, Unit>,
}

impl Units {
    /// Joins the services of each group, and groups that overlap.
    pub(super) fn merging<'a>(
        services: usize,
        groups: impl Iterator<Item = &'a [Service]>,
    ) -> Self {
        let mut parent: By<Service, Service> = Service::all(services).collect();
        for pair in groups.flat_map(|group| group.windows(2)) {
            let (a, b) = (root(&mut parent, pair[0]), root(&mut parent, pair[1]));
            parent[a.max(b)] = a.min(b);
        }
        let roots: By<Service, _> = Service::all(services).map(|i| root(&mut parent, i)).collect();
        let mut members: Vec<_> = Service::all(services).collect();
        members.sort_by_key(|&service| roots[service]);
        let (mut starts, mut unit_of) = (Vec::new(), By::from(vec![Unit::default(); services]));
        for (at, &service) in members.iter().enumerate() {
            if roots[service] == service {
                starts.push(at as u32);
            }
            unit_of[service] = Unit::from(starts.len() - 1);
        }
        starts.push(services as u32);
        Self { starts, members, unit_of }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn all(&self) -> impl DoubleEndedIterator<Item = Unit> + ExactSizeIterator + Clone + use<> {
        Unit::all(self.count())
    }

    /// Whether each service is a unit of its own, with the same number.
    pub fn are_single(&self) -> bool {
        self.count() == self.members.len()
    }

    #[inline]
    pub fn services(&self, unit: Unit) -> &[Service] {
        let number = unit.number();
        &self.members[self.starts[number] as usize..self.starts[number + 1] as usize]
    }

    #[inline]
    pub fn of(&self, service: Service) -> Unit {
        self.unit_of[service]
    }

    /// Each unit's entry, taken from its first service.
    pub fn by_unit<T: Copy>(&self, by_service: &Each<Service, T>) -> By<Unit, T> {
        self.all().map(|unit| by_service[self.services(unit)[0]]).collect()
    }

    /// Each service's bin, taken from its unit.
    pub fn by_service(&self, by_unit: &Each<Unit, BinId>) -> ServiceBins {
        self.unit_of.iter().map(|&unit| by_unit[unit]).collect()
    }

    /// An amount, summed over the unit's services.
    #[inline]
    pub fn sum(&self, unit: Unit, amounts: &Each<Service, f64>) -> f64 {
        self.services(unit).iter().map(|&service| amounts[service]).sum()
    }

    pub fn sums(&self, amounts: &Each<Service, f64>) -> By<Unit, f64> {
        self.all().map(|unit| self.sum(unit, amounts)).collect()
    }
}

fn root(parent: &mut Each<Service, Service>, mut service: Service) -> Service {
    while parent[service] != service {
        parent[service] = parent[parent[service]];
        service = parent[service];
    }
    service
}

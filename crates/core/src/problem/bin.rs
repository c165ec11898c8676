//! A host, link or datacenter.

/// A place for services. Amounts are in the order of the demand's resources.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Bin {
    /// Its unique name.
    pub name: String,
    /// Its capacity, per resource.
    pub capacity: Vec<f64>,
    /// Capacity that services may not use, per resource.
    pub reserve: Vec<f64>,
    /// The least capacity that sizing may book for it, per resource.
    pub min_capacity: Vec<f64>,
    /// Its failure zone. A bin with none is a zone of its own.
    pub zone: Option<String>,
    /// The most services it may hold.
    pub max_services: Option<usize>,
    /// Whether it keeps the services that it has but takes no new one.
    pub cordoned: bool,
    /// Further names that it answers to in `allow` and `prefer`, and shares with other bins.
    pub labels: Vec<String>,
}

/// A kind of bin that can be bought.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BinType {
    /// What each one is like. Its name is the type's, and a label of every bin bought.
    pub bin: Bin,
    /// The price of one.
    pub price: f64,
    /// The most that can be had.
    pub max_count: Option<usize>,
}

impl BinType {
    /// A type of which any number can be had.
    pub fn new(bin: Bin, price: f64) -> Self {
        Self { bin, price, max_count: None }
    }

    /// The label of a bin of this type that is dealt into the zone.
    #[doc(hidden)]
    pub fn label_in(&self, zone: &str) -> String {
        format!("{}@{zone}", self.bin.name)
    }

    /// One bin that answers to every name that the type's bins could have, once dealt into `zones`.
    #[doc(hidden)]
    pub fn in_any_of(&self, zones: &[String]) -> Bin {
        let mut bin = self.bin.clone();
        if bin.zone.is_none() {
            bin.labels.extend(zones.iter().flat_map(|zone| [zone.clone(), self.label_in(zone)]));
        }
        bin
    }
}

impl Bin {
    /// A bin with no reserve, zone or limit on services.
    pub fn new(name: impl Into<String>, capacity: impl Into<Vec<f64>>) -> Self {
        let capacity = capacity.into();
        let zeros = vec![0.0; capacity.len()];
        Self {
            name: name.into(),
            capacity,
            reserve: zeros.clone(),
            min_capacity: zeros,
            zone: None,
            max_services: None,
            cordoned: false,
            labels: Vec::new(),
        }
    }

    /// `count` equal bins, named `bin1`, `bin2` and so on.
    pub fn equal(count: usize, capacity: &[f64]) -> Vec<Self> {
        (1..=count).map(|number| Self::new(format!("bin{number}"), capacity)).collect()
    }

    /// Every name that a rule may call it by: its own, its zone's and its labels.
    pub(crate) fn places(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.name).chain(&self.zone).chain(&self.labels)
    }

    /// Capacity less reserve.
    pub fn usable(&self, resource: usize) -> f64 {
        self.capacity[resource] - self.reserve[resource]
    }
}

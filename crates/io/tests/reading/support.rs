//! Small clean tables, and ways to read variants of them.

use std::fmt::Debug;
use std::io::Write;

use stochpack_core::{Demand, Problem};
use stochpack_io::{Error, Options, Reader, Result, slot_text, step_text};
use tempfile::TempDir;

pub const WIDE: &str = "time,web,café
2025-01-13T23:00:00Z,1.5,10
2025-01-13T23:30:00Z,1200.25,20
2025-01-14T00:00:00Z,,30
2025-01-14T00:30:00Z,4,40
";
pub const LONG: &str = "time,service,value
2025-01-13T23:00:00Z,web,1.5
2025-01-13T23:00:00Z,café,10
2025-01-13T23:30:00Z,web,1200.25
2025-01-13T23:30:00Z,café,20
2025-01-14T00:00:00Z,café,30
2025-01-14T00:30:00Z,web,4
2025-01-14T00:30:00Z,café,40
";
/// What [`shown`] makes of [`WIDE`] and of [`LONG`].
pub const HISTORY: &str =
    "2025-01-13T23:00:00Z +30m; demand: web [1.5, 1200.25, NaN, 4.0] café [10.0, 20.0, 30.0, 40.0]";
pub const SUMMARY: &str = "service,mean,variance\nweb,1.5,1200.25\ncafé,25,4\n";
pub const BINS: &str = "bin,capacity,zone\nnœud,1200.25,east\nb,64.5,west\n";
pub const PLAN: &str = "service,bin\nweb,b\ncafé,nœud\n";
pub const RULES: &str = "service,pin,allow,move_cost\nweb,b,,1200.25\ncafé,,east|b,0.5\n";

/// A reader, and a folder for the files it reads.
pub struct Desk {
    pub reader: Reader,
    folder: TempDir,
}

impl Desk {
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(set: impl FnOnce(&mut Options)) -> Self {
        let mut options = Options::default();
        set(&mut options);
        Self { reader: Reader::new(options).unwrap(), folder: TempDir::new().unwrap() }
    }

    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    pub fn file(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        let path = self.folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
        self.path(name)
    }

    pub fn demand(&mut self, bytes: impl AsRef<[u8]>) -> Result<Demand> {
        self.reader.demand(&[self.file("in.csv", bytes)])
    }

    #[track_caller]
    pub fn show(&mut self, bytes: impl AsRef<[u8]>) -> String {
        shown(&self.demand(bytes).unwrap())
    }

    /// [`SUMMARY`] on [`BINS`].
    pub fn problem(&mut self) -> Problem {
        let demand = self.demand(SUMMARY).unwrap();
        let bins = self.reader.bins(&self.file("bins.csv", BINS), &demand).unwrap();
        Problem::new(demand, bins).unwrap()
    }

    /// Reads a table of this kind, and prints what was read.
    pub fn read(&mut self, kind: Kind, bytes: impl AsRef<[u8]>) -> Result<String> {
        let (problem, file) = (self.problem(), self.file("table", bytes));
        let (demand, reader) = (problem.demand(), &mut self.reader);
        Ok(match kind {
            Kind::Demand => shown(&reader.demand(&[file])?),
            Kind::Bins => format!("{:?}", reader.bins(&file, demand)?),
            Kind::Plan => format!("{:?}", reader.plan(&file, &problem)?),
            Kind::Rules => format!("{:?}", reader.rules(&file, demand, Some(problem.bins()))?),
        })
    }

    #[track_caller]
    pub fn assert_warned(&mut self, part: &str) {
        let warnings = self.reader.take_warnings();
        assert!(warnings.iter().any(|text| text.contains(part)), "no {part:?} in {warnings:?}");
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Demand,
    Bins,
    Plan,
    Rules,
}

pub const TABLES: [(Kind, &str); 6] = [
    (Kind::Demand, WIDE),
    (Kind::Demand, LONG),
    (Kind::Demand, SUMMARY),
    (Kind::Bins, BINS),
    (Kind::Plan, PLAN),
    (Kind::Rules, RULES),
];

/// All of a demand on one line.
pub fn shown(demand: &Demand) -> String {
    let mut parts: Vec<_> = demand
        .timeline()
        .iter()
        .map(|t| format!("{} +{}", slot_text(t, 0), step_text(t)))
        .collect();
    for (resource, name) in demand.resources().iter().enumerate() {
        let service = |(index, service)| match demand.samples(resource, index) {
            Some(samples) => format!(" {service} {samples:?}"),
            None => format!(
                " {service} {}/{}",
                demand.mean(resource)[index],
                demand.variance(resource)[index]
            ),
        };
        parts.push(format!(
            "{name}:{}",
            demand.services().iter().enumerate().map(service).collect::<String>()
        ));
    }
    parts.join("; ")
}

#[track_caller]
pub fn show(bytes: impl AsRef<[u8]>) -> String {
    Desk::new().show(bytes)
}

#[track_caller]
pub fn assert_refused<T: Debug>(result: Result<T>, parts: &[&str]) {
    let Err(Error::Invalid(text)) = result else { panic!("not refused as invalid: {result:?}") };
    assert!(parts.iter().all(|part| text.contains(part)), "not all of {parts:?} in {text:?}");
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A seeded configuration, so that every run tries the same cases.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}

//! The one entry point for reading.

use foldhash::HashSet;
use stochpack_core::{Bin, BinType, Demand, Problem, Rule};

use crate::bins::types::{Offer, TypeColumns};
use crate::error::{invalid, quoted};
use crate::{Context, Frame, Options, Result, Understanding};

/// Reads the tables of one problem, and collects what the user should be warned of.
///
/// A table is named as on the command line: by a path, by `book.xlsx#Sheet`, by `-` for standard
/// input, or by the key of a [`Frame`]. The format is told from the content.
///
/// ```
/// use stochpack_core::Problem;
///
/// let folder = tempfile::tempdir()?;
/// let file = |name: &str, text: &str| {
///     let path = folder.path().join(name);
///     std::fs::write(&path, text).map(|()| path.display().to_string())
/// };
/// let mut reader = stochpack_io::Reader::default();
/// let demand = reader.demand(&[file("usage.csv", "VM;Avg;SD\nweb;1,5;500m\ndb;4;1\n")?])?;
/// let bins = reader.bins("2x8", &demand)?;
/// let rules = reader.rules(&file("rules.csv", "service,pin\ndb,bin2\n")?, &demand, Some(&bins))?;
/// assert_eq!(reader.amounts("--capacity", "2Ki", &demand)?, [2048.0]);
/// let problem = Problem::new(demand, bins)?.with_rules(rules)?;
/// assert_eq!(reader.plan(&file("plan.csv", "vm,host\ndb,bin2\n")?, &problem)?, [None, Some(1)]);
/// assert_eq!(reader.understanding().sources[0].rows, 2);
/// assert!(reader.take_warnings().is_empty());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct Reader {
    context: Context,
    understanding: Understanding,
}

impl Reader {
    /// A reader with these options.
    pub fn new(options: Options) -> Result<Self> {
        Ok(Self { context: Context::new(options)?, understanding: Understanding::default() })
    }

    /// Lets `key` stand for a frame wherever a table is named.
    pub fn add_frame(&mut self, key: impl Into<String>, frame: Frame) {
        self.context.frames.insert(key.into(), frame);
    }

    /// Reads demand from tables or folders, each as `TABLE` or `RESOURCE=TABLE`.
    ///
    /// A single resource with no name is called `demand`. Gaps stay NaN. A service with no sample
    /// is left out, with a warning.
    pub fn demand(&mut self, arguments: &[impl AsRef<str>]) -> Result<Demand> {
        let arguments: Vec<_> = arguments.iter().map(AsRef::as_ref).collect();
        let demand;
        (demand, self.understanding) = crate::demand::read(&self.context, &arguments)?;
        Ok(demand)
    }

    /// Reads bins from a table, or from a shorthand: `8x64`, `8x64,256Gi`, `8xcpu=64,mem=256Gi`.
    pub fn bins(&mut self, argument: &str, demand: &Demand) -> Result<Vec<Bin>> {
        crate::bins::read(&self.context, argument, demand)
    }

    /// Reads the types of bin that can be bought: `type,capacity,price`, or a column for each
    /// resource. `max_count` and the optional columns of bins may follow.
    pub fn types(&mut self, argument: &str, demand: &Demand) -> Result<Vec<BinType>> {
        let offers = self.offers(argument, &TypeColumns::of(demand))?;
        Ok(offers.into_iter().map(|offer| offer.kind).collect())
    }

    /// Reads a table of types whose columns a platform chooses.
    #[doc(hidden)]
    pub fn offers(&mut self, argument: &str, columns: &TypeColumns) -> Result<Vec<Offer>> {
        crate::bins::types::read(&self.context, argument, columns)
    }

    /// Reads rules. With `bins`, the names under `pin`, `allow` and `prefer` are checked too.
    pub fn rules(
        &mut self,
        argument: &str,
        demand: &Demand,
        bins: Option<&[Bin]>,
    ) -> Result<Vec<Rule>> {
        crate::rules::read(&self.context, argument, demand, bins, &self.dropped())
    }

    /// Reads a table of `service,bin`, or a plan saved as JSON. Gives, for each of the problem's
    /// services, the position of its bin, or `None` if the plan leaves it out.
    pub fn plan(&mut self, argument: &str, problem: &Problem) -> Result<Vec<Option<usize>>> {
        crate::plan::read(&self.context, argument, problem, &self.dropped())
    }

    /// Reads one amount for each resource from `64`, `64,256Gi` or `cpu=64,mem=256Gi`. Messages
    /// say that the text came from `flag`.
    pub fn amounts(&self, flag: &str, text: &str, demand: &Demand) -> Result<Vec<f64>> {
        crate::amounts::read(&self.context, text, demand)
            .map_err(|fault| invalid!("{flag} {}: {fault}", quoted(text)))
    }

    /// How the last demand was read.
    pub fn understanding(&self) -> &Understanding {
        &self.understanding
    }

    /// The warnings since the last call. They hold users' text: see [`crate::terminal_safe`].
    pub fn take_warnings(&mut self) -> Vec<String> {
        self.context.take_warnings()
    }

    fn dropped(&self) -> HashSet<&str> {
        self.understanding.dropped_services.iter().map(String::as_str).collect()
    }
}

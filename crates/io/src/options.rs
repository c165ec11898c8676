//! What a user can settle where guessing cannot.

/// How to read tables. The default guesses everything that can be guessed safely.
///
/// Each field is the command-line flag of the same name, and messages name those flags.
///
/// ```
/// let mut options = stochpack_io::Options::default();
/// options.service_columns = vec!["namespace".into(), "pod".into()];
/// options.step = Some("1h".into());
/// let reader = stochpack_io::Reader::new(options)?;
/// # Ok::<(), stochpack_io::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The shape of the demand tables.
    pub layout: Option<Layout>,
    /// The column of times.
    pub time_column: Option<String>,
    /// The columns, or Prometheus labels, that name a service. Their cells are joined by `/`.
    pub service_columns: Vec<String>,
    /// The columns of samples, each as `COLUMN` or `RESOURCE=COLUMN`.
    pub value_columns: Vec<String>,
    /// A summary's column of means.
    pub mean_column: Option<String>,
    /// A summary's column of variances.
    pub variance_column: Option<String>,
    /// A summary's column of standard deviations.
    pub stddev_column: Option<String>,
    /// The column that names a bin, in the bins and in a plan.
    pub bin_column: Option<String>,
    /// The bins' columns of capacities, each as `COLUMN` or `RESOURCE=COLUMN`.
    pub capacity_columns: Vec<String>,
    /// Columns to leave out of every table.
    pub ignore_columns: Vec<String>,
    /// The encoding of text that has no byte-order mark, such as `windows-1252`.
    pub encoding: Option<String>,
    /// The ASCII character between the cells of a text table.
    pub separator: Option<char>,
    /// The decimal mark.
    pub decimal: Option<Decimal>,
    /// How to read `01/02/2025` and `01.02.2025`.
    pub date_order: Option<DateOrder>,
    /// What a time that is a plain number counts.
    pub time_unit: Option<TimeUnit>,
    /// The zone of times that state none, such as `Europe/Berlin`. The default is UTC.
    pub timezone: Option<String>,
    /// The step to resample to: a duration, or a plain number if slots are numbered.
    pub step: Option<String>,
    /// Whether a slot keeps the highest of its samples and not their mean, and whether a maximum
    /// is read in place of the average beside it.
    pub peaks: bool,
    /// Where the history starts: a time, a slot number, or a duration before its end.
    pub since: Option<String>,
    /// The first time or slot number left out, or a duration to cut from the end.
    pub until: Option<String>,
}

/// The shape of a demand table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Layout {
    /// A row for each service, with a mean and a variance.
    Summary,
    /// A row for each time and a column for each service.
    Wide,
    /// A row for each time and service, and a column for each resource.
    Long,
    /// One service, named after its file: a row for each time and a column for each resource.
    PerService,
}

/// The mark between the whole part of a number and its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

/// The order of a date that ends in its year.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// `31/01/2025`
    DayFirst,
    /// `01/31/2025`
    MonthFirst,
}

/// What a time that is a plain number counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeUnit {
    /// Seconds since 1970.
    Seconds,
    /// Milliseconds since 1970.
    Milliseconds,
    /// Microseconds since 1970.
    Microseconds,
    /// Nanoseconds since 1970.
    Nanoseconds,
    /// Days as spreadsheets count them, where 25569 is 1 January 1970.
    Spreadsheet,
    /// Slots with no time of day.
    Slots,
}

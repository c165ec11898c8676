//! Every guess about a history's columns, and the evidence for it.
//!
//! A guess is a [`Clue`]. One that hardly fails becomes a note, which `fit` prints. One that leaves
//! figures out, or could be wrong, becomes a warning. Where no guess is safe there is an error,
//! which lists the columns and gives the flag.
//!
//! | module | finds |
//! |---|---|
//! | [`time`] | the times |
//! | [`names`] | what names a service or a resource, and what tells series apart |
//! | [`asides`] | numbers that are no demand: row numbers, counts, intervals, what is free |
//! | [`statistics`] | the average among a minimum and a maximum |
//! | [`busy`] | a processor's load, from the shares of its states |
//! | [`values`] | the samples, among the columns that are left |

pub(super) mod asides;
pub(super) mod busy;
pub(super) mod names;
pub(super) mod statistics;
pub(super) mod time;
pub(super) mod values;

use self::asides::Aside;
use super::layout::Origin;
use crate::error::quoted;
use crate::table::Table;

/// Why a column was taken for what it was.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Evidence {
    Name,
    Dates,
    NameAndEpochs,
    /// Numbers of the right size, under a name that says nothing.
    Epochs,
    CountsUp,
    Index,
    OnlyText,
    DiffersWithinATime,
}

impl Evidence {
    fn text(self) -> &'static str {
        match self {
            Self::Name => "of its name",
            Self::Dates => "it holds dates",
            Self::NameAndEpochs => "of its name, and because it holds times since 1970",
            Self::Epochs => "it runs as times since 1970 do",
            Self::CountsUp => "it is first and rises evenly",
            Self::Index => "it is a data frame's index",
            Self::OnlyText => "no other text could name one",
            Self::DiffersWithinATime => "it tells apart the rows of one time",
        }
    }
}

/// A guess. Columns are given by position, and several names as [`crate::error::listed`] text.
#[derive(Debug)]
pub(super) enum Clue {
    NoHeader,
    TimesAcrossTheTop,
    DatedSnapshots,
    UndatedSnapshots,
    UsedOfLimit(usize),
    CounterPaths { services: &'static str },
    SummedProcessors,
    Time(usize, Evidence),
    NoTimes,
    Service(usize, Evidence),
    Resource(usize),
    TotalRows(usize),
    LeftOut(String, Aside),
    OnlySpare(String),
    Statistic { read: String, others: String, peaks: bool },
    Busy { idle: usize, whole: f64 },
    Usage { read: String },
}

impl Clue {
    /// Lets the user know.
    pub(super) fn tell(self, table: &Table, origin: Origin) {
        match self.text(table) {
            text if self.is_safe() => table.clues.borrow_mut().push(text),
            text => table.context.warn(format!("{}: {text}", origin.argument)),
        }
    }

    fn is_safe(&self) -> bool {
        match self {
            Self::Time(_, evidence) => *evidence != Evidence::Epochs,
            Self::LeftOut(_, aside) => *aside == Aside::RowNumbers,
            Self::TimesAcrossTheTop
            | Self::DatedSnapshots
            | Self::UsedOfLimit(_)
            | Self::CounterPaths { .. }
            | Self::Service(..)
            | Self::Resource(_) => true,
            Self::NoHeader
            | Self::UndatedSnapshots
            | Self::SummedProcessors
            | Self::NoTimes
            | Self::TotalRows(_)
            | Self::OnlySpare(_)
            | Self::Statistic { .. }
            | Self::Busy { .. }
            | Self::Usage { .. } => false,
        }
    }

    fn text(&self, table: &Table) -> String {
        let name = |column: &usize| match &*table.columns[*column] {
            "" => format!("column {}", column + 1),
            name => quoted(name),
        };
        match self {
            Self::NoHeader => {
                "there is no header, so the first row is read as a sample like the others".into()
            }
            Self::TimesAcrossTheTop => {
                "took each row for a series, because the times run across the top".into()
            }
            Self::DatedSnapshots => {
                "took each line with a date for the time of the rows below".into()
            }
            Self::UndatedSnapshots => "it has no times, so each table in it is taken as one slot; \
                 to show how demand varies, append snapshots, each below a line from `date`"
                .into(),
            Self::UsedOfLimit(column) => {
                format!(
                    "took the amount before the slash in {}, because a limit follows",
                    name(column)
                )
            }
            Self::CounterPaths { services } => {
                format!("took the {services} in the counters' paths for the services")
            }
            Self::SummedProcessors => {
                "the counters of a service's processors or devices are added up".into()
            }
            Self::Time(column, Evidence::Epochs) => format!(
                "{} is taken as times since 1970; --time-column confirms it, or names another",
                name(column)
            ),
            Self::Time(column, evidence) => {
                format!("took {} for the time, because {}", name(column), evidence.text())
            }
            Self::NoTimes => "it has no column of times, so its rows are taken as consecutive \
                 slots; if it has one, name it with --time-column"
                .into(),
            Self::Service(column, evidence) => {
                format!("took {} for the service, because {}", name(column), evidence.text())
            }
            Self::Resource(column) => {
                format!("took {} for the resource, because it names metrics", name(column))
            }
            Self::TotalRows(column) => format!(
                "only the rows where {} stands for all instances are read; to read each \
                 instance, add that column to --service-column",
                name(column)
            ),
            Self::LeftOut(names, aside) => {
                format!("left out, as they {}: {names}{}", aside.reason(), aside.advice())
            }
            Self::OnlySpare(names) => format!(
                "{names} is read as demand, though by its name it is what is not used; export the \
                 usage if so"
            ),
            Self::Statistic { read, others, peaks } => {
                let advice = if *peaks { "" } else { "; --peaks reads a maximum" };
                format!("read {read}, and left out the other statistics {others}{advice}")
            }
            Self::Busy { idle, whole } => format!(
                "read cpu as {whole} less {}; to read one state, name it with --value-column",
                name(idle)
            ),
            Self::Usage { read } => format!(
                "read {read}, and left out other numeric columns; choose with --value-column"
            ),
        }
    }
}

/// A flag with a column's name, quoted so that it can be pasted into a shell.
pub(super) fn flag(flag: &str, name: &str) -> String {
    format!("{flag} '{}'", name.replace('\'', r"'\''"))
}

//! Brings a table of another shape into one of the [`Layout`](crate::Layout)s. Each module tells
//! one shape by its own evidence, and leaves any other table as it is.

mod across;
mod counters;
mod headless;
mod snapshots;

use super::layout::Origin;
use crate::Result;
use crate::table::Table;

/// The shapes that must be settled before a table can be told from a summary.
pub(super) fn with_header<'a>(mut table: Table<'a>, origin: Origin) -> Result<Table<'a>> {
    headless::name_columns(&mut table, origin)?;
    counters::by_service(across::times_down(table, origin)?, origin)
}

/// The shapes that only a history has.
pub(super) fn with_times<'a>(table: Table<'a>, origin: Origin) -> Result<Table<'a>> {
    let mut table = snapshots::in_one_table(table, origin)?;
    table.drop_repeated_headers();
    Ok(table)
}

//! A column of times, read by the rules of a history for a table that is not read as demand.

use foldhash::HashMap;

use super::clock::{Clock, Raw};
use super::clues::time::TimeColumns;
use crate::error::invalid;
use crate::table::Table;
use crate::table::row::Row;
use crate::{Context, Error, Result};

/// The times of the rows so far.
pub(crate) struct RowTimes {
    clock: Clock,
    unsettled: Option<Error>,
    /// For each series, its rows' positions and times. The hour that repeats in autumn can only be
    /// told within one series.
    series: HashMap<(usize, usize), (Vec<usize>, Vec<Raw>)>,
    count: usize,
}

impl RowTimes {
    pub(crate) fn new(context: &Context) -> Self {
        Self {
            clock: Clock::new(&context.options),
            unsettled: None,
            series: HashMap::default(),
            count: 0,
        }
    }

    pub(crate) fn read(
        &mut self,
        table: &Table,
        row: &Row,
        column: usize,
        series: (usize, usize),
    ) -> Result<()> {
        let time = self.clock.read(table, row, TimeColumns::One(column), &mut self.unsettled)?;
        if !self.clock.is_real() {
            return Err(invalid!(
                "{}: this is no time; write it like 2025-01-31T14:00:00Z",
                table.place(row.line)
            ));
        }
        let (rows, times) = self.series.entry(series).or_default();
        rows.push(self.count);
        times.push(time);
        self.count += 1;
        Ok(())
    }

    /// For each row, the microseconds since 1970 UTC.
    pub(crate) fn settled(self, context: &Context) -> Result<Vec<i64>> {
        let mut settled = vec![0; self.count];
        for (rows, mut times) in self.series.into_values() {
            self.clock.settle(&mut times, context.timezone.as_ref(), self.unsettled.as_ref())?;
            rows.into_iter().zip(times).for_each(|(row, time)| settled[row] = time);
        }
        Ok(settled)
    }
}

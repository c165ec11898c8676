//! Asks for as few of a guest's round-robin archives as give its history.

use super::Timeframe;
use super::api::{self, Api};
use super::inventory::Guest;
use crate::Result;
use crate::import::Event;
use crate::import::client::Client;
use crate::source::proxmox::Point;

pub(super) const HALF_HOUR: i64 = 1800;
const MINUTE: i64 = 60;
/// An update may miss this many seconds, which spares fetching a day for a timer that ran late.
const TOLERATED_GAP: i64 = 2 * MINUTE;

/// What to ask each guest for.
pub(super) struct Archives {
    pub(super) timeframe: Timeframe,
    pub(super) peaks: bool,
    /// Up to where the folder has a history.
    pub(super) until: Option<i64>,
    /// Whether, by this machine's clock, the `hour` archive reaches back to that.
    pub(super) hour_suffices: bool,
}

/// Whether the `hour` archive of this major version covers the seconds since the last update.
pub(super) fn hour_covers(major: Option<u32>, elapsed: i64) -> bool {
    let rows = if major.is_some_and(|major| major < 9) { 70 } else { 60 };
    (0..rows * MINUTE + TOLERATED_GAP).contains(&elapsed)
}

/// The shortest distance between two rows.
fn step(rows: &[Point]) -> Option<i64> {
    rows.windows(2).map(|pair| i64::from(pair[1].time - pair[0].time)).min()
}

fn sorted(mut rows: Vec<Point>) -> Vec<Point> {
    rows.sort_by_key(|point| point.time);
    rows.dedup_by_key(|point| point.time);
    rows
}

impl Archives {
    /// The guest's archives, finest first. `is_known` says that the folder has its history.
    pub(super) fn fetch(
        &self,
        api: &Api,
        guest: &Guest,
        is_known: bool,
        events: &mut dyn FnMut(Event),
    ) -> Result<Vec<Vec<Point>>> {
        let client = match api {
            Api::Live(client) => client,
            Api::Saved(folder) => {
                let names =
                    [format!("{}", guest.id), format!("{}-{}", guest.kind.word(), guest.id)];
                let mut files = names.iter().map(|name| folder.join(format!("{name}.json")));
                let file = files.find(|file| file.exists());
                let read = |file| api::saved(file, "a guest's rrddata").map(sorted);
                return file.iter().map(|file| read(file.as_path())).collect();
            }
        };
        let mut get = |timeframe| self.request(client, guest, timeframe, events);
        if self.timeframe != Timeframe::Best {
            return Ok(vec![get(self.timeframe)?]);
        }
        if self.hour_suffices && is_known {
            let hour = get(Timeframe::Hour)?;
            if self.is_enough(&hour) {
                return Ok(vec![hour]);
            }
        }
        let day = get(Timeframe::Day)?;
        if self.is_enough(&day) {
            return Ok(vec![day]);
        }
        // Only version 9 keeps a day by the minute, and only from 9.0.7 a month by the half-hour.
        if step(&day).is_none_or(|step| step > MINUTE) {
            return Ok(vec![get(Timeframe::Hour)?, day, get(Timeframe::Week)?]);
        }
        let month = get(Timeframe::Month)?;
        let is_fine = step(&month).is_some_and(|step| step <= HALF_HOUR);
        Ok(vec![day, if is_fine { month } else { get(Timeframe::Week)? }])
    }

    /// Whether the rows reach back to the folder's history. With no rows, no archive has any.
    fn is_enough(&self, rows: &[Point]) -> bool {
        let Some(first) = rows.first() else { return self.until.is_some() };
        let start = i64::from(first.time) - step(rows).unwrap_or(MINUTE);
        self.until.is_some_and(|until| start <= until + TOLERATED_GAP)
    }

    fn request(
        &self,
        client: &Client,
        guest: &Guest,
        timeframe: Timeframe,
        events: &mut dyn FnMut(Event),
    ) -> Result<Vec<Point>> {
        let timeframe = format!("{timeframe:?}").to_lowercase();
        let form = [("timeframe", &*timeframe), ("cf", if self.peaks { "MAX" } else { "AVERAGE" })];
        match api::required(client, &guest.path("rrddata"), &form, events)? {
            Ok(rows) => Ok(sorted(rows)),
            // A guest that was just created or removed has no archives.
            Err(reply)
                if matches!(reply.status, 404 | 500) && !reply.body.trim().starts_with('<') =>
            {
                let (name, status) = (guest.name(), reply.status);
                events(Event::Warning(format!("the history of {name} gave HTTP {status}")));
                Ok(Vec::new())
            }
            Err(reply) => Err(client.refusal(&reply, None)),
        }
    }
}

//! Equally likely courses of the whole horizon, on which a placement is replayed.
//!
//! For a horizon of a few hours, each future follows one past moment, as the scenarios of
//! [`hours`](super::hours) do. For a longer one, see [`replays`].

mod replays;

use replays::Replays;

use super::{Band, Horizon};
use crate::index::Service;
use crate::problem::{DAY, Problem, SHORT_HISTORY, Timeline};

/// More futures steady the range, and take longer.
const FUTURES: usize = 64;
/// The most slots of a near horizon that a future holds.
const NEAR_STEPS: usize = 12;
/// A shorter history has shown too few of its own surprises for a range to rest on them alone.
const ENOUGH_HISTORY: f64 = 2.0 * DAY;

pub(crate) struct Futures<'a> {
    source: Source<'a>,
    /// How many slots of the horizon each future holds.
    pub steps: usize,
}

enum Source<'a> {
    Near(Band),
    /// One for each resource in the objective.
    Far(Vec<Replays<'a>>),
}

impl<'a> Futures<'a> {
    pub const COUNT: usize = FUTURES;

    pub fn new(problem: &'a Problem, timeline: Timeline, horizon: Horizon) -> Self {
        if horizon.is_near(timeline) && timeline.slots >= SHORT_HISTORY {
            let steps = horizon.slots.min(NEAR_STEPS);
            let leads =
                (0..steps).map(|step| (2 * step + 1) * horizon.slots / (2 * steps)).collect();
            return Self {
                source: Source::Near(Band::at(problem, timeline, leads, FUTURES)),
                steps,
            };
        }
        let replays: Vec<_> =
            problem.priced().map(|r| Replays::new(problem, timeline, r, horizon)).collect();
        Self { steps: replays[0].steps(), source: Source::Far(replays) }
    }

    /// Whether the history is too short for the range to rest on it alone.
    pub fn is_guesswork(timeline: Timeline, horizon: Horizon) -> bool {
        let is_short = timeline.clock
            && !horizon.is_near(timeline)
            && timeline.slots < timeline.slots_in(ENOUGH_HISTORY);
        is_short || timeline.slots < SHORT_HISTORY || horizon.slots > 2 * timeline.slots
    }

    /// The load of some services on the `part`th resource of the objective, by future and then step.
    pub fn load(&self, part: usize, services: &[Service]) -> Vec<f64> {
        match &self.source {
            Source::Near(band) => band.load(part, services),
            Source::Far(replays) => replays[part].load(services),
        }
    }
}

//! Progress, interruption and the time limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// A handle on a running search. Its clones share one state.
///
/// ```
/// let settings = stochpack_core::Settings::default();
/// let control = settings.control.clone();
/// control.stop(); // from a signal handler or another thread
/// assert!(settings.control.is_stopped());
/// ```
#[derive(Debug, Clone, Default)]
pub struct Control(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    stopped: AtomicBool,
    /// The bits of a non-negative f64, which sort as the number does.
    progress: AtomicU64,
}

impl Control {
    /// Asks the search to return its best plan so far.
    pub fn stop(&self) {
        self.0.stopped.store(true, Relaxed);
    }

    /// Whether [`Self::stop`] was called.
    pub fn is_stopped(&self) -> bool {
        self.0.stopped.load(Relaxed)
    }

    /// The share of the work that is done, from 0 to 1.
    pub fn progress(&self) -> f64 {
        f64::from_bits(self.0.progress.load(Relaxed))
    }
}

/// Why a search ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Stopped {
    /// No plan is better.
    Optimal,
    /// The method is a fixed procedure and ran to its end.
    Finished,
    /// The search did all the work that it was given.
    WorkDone,
    /// The time limit cut it short.
    TimeLimit,
    /// It was asked to stop.
    Interrupted,
}

/// One stretch of a run, with its share of the progress bar and of the time limit.
#[derive(Debug, Clone)]
pub(crate) struct Pace {
    control: Control,
    began: Instant,
    limit: Option<Duration>,
    hurried: Arc<AtomicBool>,
    shown: bool,
    from: f64,
    to: f64,
}

impl Pace {
    pub fn new(control: Control, limit: Option<Duration>) -> Self {
        control.0.progress.store(0, Relaxed);
        Self {
            control,
            began: Instant::now(),
            limit,
            hurried: Arc::default(),
            shown: true,
            from: 0.0,
            to: 1.0,
        }
    }

    /// A stretch for work that must be finished and does not move the progress bar.
    pub fn unwatched() -> Self {
        Self::new(Control::default(), None)
    }

    /// The same stretch, for work that runs beside the main one and does not move the progress bar.
    pub fn alongside(&self) -> Self {
        Self { shown: false, ..self.clone() }
    }

    /// Shows the whole stretch as done.
    pub fn finish(&self) {
        self.show(1.0);
    }

    fn show(&self, share: f64) {
        if self.shown {
            let done = self.from + share * (self.to - self.from);
            self.control.0.progress.fetch_max(done.to_bits(), Relaxed);
        }
    }

    /// The part of this stretch between two shares of it.
    pub fn part(&self, from: f64, to: f64) -> Self {
        let at = |share: f64| self.from + share * (self.to - self.from);
        Self { from: at(from), to: at(to), ..self.clone() }
    }

    /// The `index`th of `count` equal parts; any later index gets the last.
    pub fn step(&self, index: usize, count: usize) -> Self {
        let index = index.min(count - 1);
        self.part(index as f64 / count as f64, (index + 1) as f64 / count as f64)
    }

    /// Takes the share of work done since `since`, and returns how far along the stretch must be.
    /// That is further than the work when time is running out, and 1 after a stop.
    pub fn advance(&self, since: Instant, work: f64) -> f64 {
        let mut share = work.min(1.0);
        if let Some(limit) = self.limit {
            let allowed = limit.as_secs_f64() * self.to - (since - self.began).as_secs_f64();
            let time = if allowed > 0.0 { since.elapsed().as_secs_f64() / allowed } else { 1.0 };
            if share < 1.0 && (time > share + 0.1 || time >= 1.0) {
                self.hurried.store(true, Relaxed);
                share = time.min(1.0);
            }
        }
        self.show(share);
        if self.control.is_stopped() { 1.0 } else { share }
    }

    /// Whether the whole run has been stopped or is out of time.
    pub fn is_over(&self) -> bool {
        let late = self.limit.is_some_and(|limit| self.began.elapsed() >= limit);
        self.hurried.fetch_or(late, Relaxed);
        late || self.control.is_stopped()
    }

    /// Why a search that proved nothing ended.
    pub fn stopped(&self) -> Stopped {
        if self.control.is_stopped() {
            Stopped::Interrupted
        } else if self.hurried.load(Relaxed) {
            Stopped::TimeLimit
        } else {
            Stopped::WorkDone
        }
    }
}

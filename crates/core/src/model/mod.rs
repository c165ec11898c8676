//! Demand models as the search sees them: add a unit to a bin, remove one, price the change.

mod history;
mod kernel;
mod kinship;
mod normal;
mod scenario;

pub(crate) use history::HistoryPricing;
pub(crate) use normal::NormalPricing;
pub(crate) use scenario::Scenarios;

use crate::cost::{Combine, Cost};

/// Samples are f32, so a load this close above capacity is rounding, not overflow.
pub(crate) const SAMPLE_ROUNDING: f64 = 1e-7;

/// A history with fewer slots is too short to hold any back, or to trust on its own.
pub(crate) const SHORT_HISTORY: usize = 24;

/// The default multiple of a bin's drift by which the history model blurs its load.
pub(crate) const SMOOTHING: f64 = 0.9;

/// How a model is best searched. Temperatures are shares of a bin's cost.
pub(crate) struct Effort {
    /// In the nominal nanoseconds of [`Pricing::work`].
    pub work: f64,
    /// The first temperatures of short independent runs, the best of which is carried on.
    pub trials: &'static [f64],
    pub hot: f64,
    pub cold: f64,
}

/// What happens to one bin in a move or a swap.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Change {
    pub leaves: Option<usize>,
    pub enters: Option<usize>,
}

impl Change {
    pub fn enter(unit: usize) -> Self {
        Self { leaves: None, enters: Some(unit) }
    }

    pub fn leave(unit: usize) -> Self {
        Self { leaves: Some(unit), enters: None }
    }

    /// The same move or swap as the other bin sees it.
    pub fn mirrored(self) -> Self {
        Self { leaves: self.enters, enters: self.leaves }
    }

    /// The leaving unit with −1 and the entering one with +1.
    #[inline]
    pub fn signed(self) -> impl Iterator<Item = (usize, f64)> {
        self.leaves.map(|unit| (unit, -1.0)).into_iter().chain(self.enters.map(|unit| (unit, 1.0)))
    }
}

/// Prices one bin at a time.
pub(crate) trait Pricing: Send + Sync {
    /// What is known of one bin's contents.
    type Load: Clone + Send + Sync;

    fn empty(&self, bin: usize) -> Self::Load;

    fn apply(&self, load: &mut Self::Load, change: Change);

    /// The bin's cost if the change were made.
    fn price(&self, load: &Self::Load, change: Change) -> Cost;

    fn combine(&self) -> Combine;

    /// Units of similar size are the likeliest to swap well.
    fn size(&self, unit: usize) -> f64;

    /// If the model orders the bins, the bin's key: near neighbours are the likeliest to trade well.
    fn affinity(&self, load: &Self::Load) -> Option<f64>;

    /// Roughly how many nanoseconds a price takes. Effort is counted in these, never by a clock.
    fn work(&self) -> f64;

    fn effort(&self, units: usize) -> Effort;

    /// How many random changes are tried when two bins with this many units meet.
    fn tries(&self, units: usize) -> usize;

    /// The relative rounding error of a price. A smaller gain is no gain.
    fn precision(&self) -> f64;

    fn load_of(&self, bin: usize, units: impl IntoIterator<Item = usize>) -> Self::Load {
        let mut load = self.empty(bin);
        units.into_iter().for_each(|unit| self.apply(&mut load, Change::enter(unit)));
        load
    }

    /// The cost of each bin under a placement of the units, from scratch.
    fn costs(&self, bins: usize, bin_of: &[usize]) -> Vec<Cost> {
        let mut loads: Vec<_> = (0..bins).map(|bin| self.empty(bin)).collect();
        for (unit, &bin) in bin_of.iter().enumerate() {
            self.apply(&mut loads[bin], Change::enter(unit));
        }
        loads.iter().map(|load| self.price(load, Change::default())).collect()
    }

    fn rank(&self, bins: usize, bin_of: &[usize]) -> Vec<f64> {
        self.combine().rank(self.costs(bins, bin_of))
    }
}

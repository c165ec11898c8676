//! Demand models as the search sees them: add a unit to a bin, remove one, price the change.

mod history;
mod kernel;
mod merge;
mod normal;

pub(crate) use history::{Caution, HistoryPricing};
pub(crate) use merge::by_unit;
pub(crate) use normal::NormalPricing;

use crate::change::Change;
use crate::cost::{Combine, Cost};
use crate::index::{BinId, Unit};

/// How a model is best searched. Temperatures are shares of a bin's cost.
pub(crate) struct Effort {
    /// In the nominal nanoseconds of [`Pricing::work`].
    pub work: f64,
    /// The first temperatures of short independent runs, the best of which is carried on.
    pub trials: &'static [f64],
    pub hot: f64,
    pub cold: f64,
}

/// Prices one bin at a time.
pub(crate) trait Pricing: Send + Sync {
    /// What is known of one bin's contents.
    type Load: Clone + Send + Sync;

    fn empty(&self, bin: BinId) -> Self::Load;

    fn apply(&self, load: &mut Self::Load, change: Change);

    /// The bin's cost if the change were made.
    fn price(&self, load: &Self::Load, change: Change) -> Cost;

    /// A price as a plain number in the objective's unit, for weighing it against a move.
    fn worth(&self, cost: Cost) -> f64 {
        cost.value()
    }

    /// How much of what these changes gain together may be chance.
    fn doubt(&self, _changes: [(&Self::Load, Change); 2]) -> f64 {
        0.0
    }

    fn combine(&self) -> Combine;

    /// Units of similar size are the likeliest to swap well.
    fn size(&self, unit: Unit) -> f64;

    /// If the model orders the bins, the bin's key: near neighbours are the likeliest to trade well.
    fn affinity(&self, _: &Self::Load) -> Option<f64> {
        None
    }

    /// Roughly how many nanoseconds a price takes. Effort is counted in these, never by a clock.
    fn work(&self) -> f64;

    fn effort(&self, units: usize) -> Effort;

    /// How many random changes are tried when two bins with this many units meet.
    fn tries(&self, units: usize) -> usize;

    /// The relative rounding error of a price. A smaller gain is no gain.
    fn precision(&self) -> f64;

    fn load_of(&self, bin: BinId, units: impl IntoIterator<Item = Unit>) -> Self::Load {
        let mut load = self.empty(bin);
        units.into_iter().for_each(|unit| self.apply(&mut load, Change::enter(unit)));
        load
    }
}

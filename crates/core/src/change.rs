//! The one step by which a placement changes.

use crate::index::Unit;

/// What happens to one bin in a move or a swap.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Change {
    pub leaves: Option<Unit>,
    pub enters: Option<Unit>,
}

impl Change {
    /// The bin as it stands.
    pub const NONE: Self = Self { leaves: None, enters: None };

    pub fn enter(unit: Unit) -> Self {
        Self { leaves: None, enters: Some(unit) }
    }

    pub fn leave(unit: Unit) -> Self {
        Self { leaves: Some(unit), enters: None }
    }

    /// The same move or swap as the other bin sees it.
    pub fn mirrored(self) -> Self {
        Self { leaves: self.enters, enters: self.leaves }
    }

    /// The leaving unit with −1 and the entering one with +1.
    #[inline]
    pub fn signed(self) -> impl Iterator<Item = (Unit, f64)> + Clone {
        self.leaves.map(|unit| (unit, -1.0)).into_iter().chain(self.enters.map(|unit| (unit, 1.0)))
    }
}

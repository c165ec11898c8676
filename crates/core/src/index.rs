//! Services, units and bins are numbered apart, so that a list by one cannot be read by another.

use typed_index_collections::{TiSlice, TiVec};

/// A list with one entry for each service, unit or bin.
pub(crate) type By<I, T> = TiVec<I, T>;
/// A borrowed [`By`].
pub(crate) type Each<I, T> = TiSlice<I, T>;

/// Each unit's bin: what the search works on.
pub(crate) type UnitBins = By<Unit, BinId>;
/// Each service's bin: what a plan says.
pub(crate) type ServiceBins = By<Service, BinId>;
/// Where each service runs now; `None` for one that has no bin yet.
pub(crate) type Homes = By<Service, Option<BinId>>;

macro_rules! index {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(u32);

        impl $name {
            /// The first `count` of them.
            pub fn all(count: usize) -> impl DoubleEndedIterator<Item = Self> + ExactSizeIterator + Clone {
                (0..count as u32).map(Self)
            }

            #[inline]
            pub fn number(self) -> usize {
                self.0 as usize
            }
        }

        impl From<usize> for $name {
            #[inline]
            fn from(number: usize) -> Self {
                Self(number as u32)
            }
        }

        impl From<$name> for usize {
            #[inline]
            fn from(index: $name) -> Self {
                index.number()
            }
        }
    };
}

index! {
    /// A place among the demand's services.
    Service
}
index! {
    /// Services that must stay together, and so are placed as one.
    Unit
}
index! {
    /// A place among the problem's bins.
    BinId
}

/// A list of `count` equal entries.
pub(crate) fn filled<I, T: Clone>(count: usize, entry: T) -> By<I, T> {
    vec![entry; count].into()
}

/// Bin numbers from outside the crate, or from a method that works on plain lists.
pub(crate) fn from_numbers<I>(bins: &[usize]) -> By<I, BinId> {
    bins.iter().map(|&bin| BinId::from(bin)).collect()
}

/// A whole placement, as one that may leave some out.
pub(crate) fn all_placed<I>(bin_of: &Each<I, BinId>) -> By<I, Option<BinId>> {
    bin_of.iter().copied().map(Some).collect()
}

/// What is on each of `bins` bins.
pub(crate) fn members<I: From<usize>>(
    bins: usize,
    bin_of: impl IntoIterator<Item = Option<BinId>>,
) -> By<BinId, Vec<I>> {
    let mut members: By<BinId, Vec<I>> = (0..bins).map(|_| Vec::new()).collect();
    for (number, bin) in bin_of.into_iter().enumerate() {
        if let Some(bin) = bin {
            members[bin].push(number.into());
        }
    }
    members
}

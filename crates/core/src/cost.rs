//! Costs that stay comparable where a plain number would underflow.

/// The non-negative number `factor × exp(exponent)`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Cost {
    pub factor: f64,
    pub exponent: f64,
}

impl Cost {
    pub const ZERO: Self = Self::plain(0.0);

    pub const fn plain(value: f64) -> Self {
        Self { factor: value, exponent: 0.0 }
    }

    pub fn from_ln(ln: f64) -> Self {
        if ln == f64::NEG_INFINITY { Self::ZERO } else { Self { factor: 1.0, exponent: ln } }
    }

    #[inline]
    pub fn value(self) -> f64 {
        self.relative_to(0.0)
    }

    /// The cost in units of `exp(ln_unit)`, kept finite.
    #[inline]
    pub fn relative_to(self, ln_unit: f64) -> f64 {
        let exponent = self.exponent - ln_unit;
        if exponent == 0.0 { self.factor } else { self.factor * exponent.min(400.0).exp() }
    }

    #[inline]
    pub fn ln(self) -> f64 {
        self.factor.ln() + self.exponent
    }

    #[inline]
    pub fn times(self, weight: f64) -> Self {
        Self { factor: self.factor * weight, ..self }
    }

    #[inline]
    pub fn plus(self, other: Self) -> Self {
        if self.factor == 0.0 {
            return other;
        }
        if other.factor == 0.0 {
            return self;
        }
        let (high, low) =
            if self.exponent >= other.exponent { (self, other) } else { (other, self) };
        Self { factor: high.factor + low.relative_to(high.exponent), ..high }
    }

    pub fn max(self, other: Self) -> Self {
        if other.ln() > self.ln() { other } else { self }
    }

    /// The probability that belongs to this hazard, −ln(1 − probability).
    pub fn hazard_to_probability(self) -> Self {
        let hazard = self.value();
        if hazard < 1e-17 { self } else { Self::plain(-(-hazard).exp_m1()) }
    }
}

/// How the costs of the bins make up the cost of a plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Combine {
    /// They add up.
    Sum,
    /// The highest counts.
    Max,
}

impl Combine {
    pub(crate) fn all(self, costs: impl IntoIterator<Item = Cost>) -> Cost {
        let join = match self {
            Self::Sum => Cost::plus,
            Self::Max => Cost::max,
        };
        costs.into_iter().fold(Cost::ZERO, join)
    }

    /// Joins two costs that are given, and returned, as logarithms.
    #[inline]
    pub(crate) fn of_logs(self, a: f64, b: f64) -> f64 {
        let (high, low) = if a > b { (a, b) } else { (b, a) };
        let negligible = low == f64::NEG_INFINITY || high - low > 40.0 || high == f64::INFINITY;
        if self == Self::Max || negligible { high } else { high + (low - high).exp().ln_1p() }
    }

    /// What ranks a plan: the logarithm of its cost and, for [`Self::Max`], of each next-worst
    /// bin's. Lower is better, compared from the front.
    pub(crate) fn rank(self, costs: impl IntoIterator<Item = Cost>) -> Vec<f64> {
        match self {
            Self::Sum => vec![self.all(costs).ln()],
            Self::Max => {
                let mut logs: Vec<_> = costs.into_iter().map(Cost::ln).collect();
                logs.sort_unstable_by(|a, b| b.total_cmp(a));
                logs
            }
        }
    }
}

/// Whether one [`Combine::rank`] beats another by more than rounding.
pub(crate) fn beats(rank: &[f64], other: &[f64]) -> bool {
    let differ =
        |(a, b): &(&f64, &f64)| a != b && (*a - *b).abs() > 1e-11 * a.abs().clamp(1.0, 1e300);
    rank.iter().zip(other).find(differ).is_some_and(|(a, b)| a < b)
}

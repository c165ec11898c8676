//! The units that may follow a number: `500m`, `250 mCPU`, `1.2 GiB`, `10 Gbit/s`.
//!
//! A unit is a prefix and a base, and each base takes only the prefixes that people use with it.
//! So `mb` is a megabyte typed in lower case, `mcores` are thousandths, and `mops`, which could be
//! either, is no unit.

/// What a rate counts. Bits and bytes are not converted into each other, so a mix is reported.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rate {
    Bits,
    Bytes,
}

/// Small prefixes divide, so that `300m` is exactly the number that `0.3` is.
#[derive(Clone, Copy)]
pub(super) enum Scale {
    Times(f64),
    Over(f64),
}

impl Scale {
    pub(super) fn apply(self, value: f64) -> f64 {
        match self {
            Self::Times(factor) => value * factor,
            Self::Over(divisor) => value / divisor,
        }
    }
}

/// A unit with no prefix.
#[derive(Clone, Copy, PartialEq)]
enum Base {
    /// Nothing but the prefix, as in `2Gi`.
    Bare,
    Data(Option<Rate>),
    Hertz,
    Watts,
    Cores,
    Events,
}

impl Base {
    fn named(text: &str) -> Option<Self> {
        Some(match (text, text.to_ascii_lowercase().as_str()) {
            ("", _) => Self::Bare,
            ("B/s" | "Bps", _) | (_, "byte/s" | "bytes/s") => Self::Data(Some(Rate::Bytes)),
            (_, "b/s" | "bps" | "bit/s" | "bits/s" | "bit" | "bits") => {
                Self::Data(Some(Rate::Bits))
            }
            (_, "b" | "byte" | "bytes") => Self::Data(None),
            (_, "hz") => Self::Hertz,
            (_, "w") => Self::Watts,
            (_, "core" | "cores" | "cpu" | "cpus" | "vcpu" | "vcpus") => Self::Cores,
            (_, "iops" | "io/s" | "ops" | "ops/s" | "req/s" | "rps" | "qps")
            | (_, "/s" | "p/s" | "pps") => Self::Events,
            _ => return None,
        })
    }

    /// The letters from kilo up that may stand before it.
    fn large_prefixes(self) -> &'static str {
        match self {
            Self::Bare => "kKMgGtTPE",
            Self::Data(_) => "kKmMgGtTpPeE",
            Self::Hertz => "kKmMgGtT",
            Self::Watts | Self::Events => "kKMG",
            Self::Cores => "kK",
        }
    }

    fn rate(self) -> Option<Rate> {
        if let Self::Data(rate) = self { rate } else { None }
    }
}

pub(super) fn read(text: &str) -> Option<(Scale, Option<Rate>)> {
    let scale = match text {
        "" => Scale::Times(1.0),
        "%" => Scale::Over(100.0),
        "Mil" => Scale::Times(1e6),
        "Bil" => Scale::Times(1e9),
        "Tri" => Scale::Times(1e12),
        // A bit, a byte or a billion.
        "b" => return None,
        _ => match Base::named(text) {
            Some(base) => return Some((Scale::Times(1.0), base.rate())),
            None => return fraction(text).map(|scale| (scale, None)).or_else(|| multiple(text)),
        },
    };
    Some((scale, None))
}

/// `m`, `mCPU`, `nanocores`.
fn fraction(text: &str) -> Option<Scale> {
    const PREFIXES: [(&str, &[char], f64); 3] =
        [("milli", &['m'], 1e3), ("micro", &['u', 'µ', 'μ'], 1e6), ("nano", &['n'], 1e9)];
    let is_cores =
        |rest: &str| Base::named(rest.trim_start_matches([' ', '-'])) == Some(Base::Cores);
    let fits = |&&(word, letters, _): &&(&str, &[char], f64)| {
        let spelled = text.split_at_checked(word.len());
        spelled.is_some_and(|(start, rest)| start.eq_ignore_ascii_case(word) && is_cores(rest))
            || text.strip_prefix(letters).is_some_and(|rest| rest.is_empty() || is_cores(rest))
    };
    PREFIXES.iter().find(fits).map(|&(.., divisor)| Scale::Over(divisor))
}

/// `k`, `MHz`, `GiB`.
fn multiple(text: &str) -> Option<(Scale, Option<Rate>)> {
    let mut letters = text.chars();
    let letter = letters.next()?;
    let power = "KMGTPE".find(letter.to_ascii_uppercase())? as i32 + 1;
    let rest = letters.as_str().trim_start();
    if let Some(base) = Base::named(rest) {
        let scale = Scale::Times(1000_f64.powi(power));
        return base.large_prefixes().contains(letter).then_some((scale, base.rate()));
    }
    let base = Base::named(rest.strip_prefix(['i', 'I'])?)?;
    matches!(base, Base::Bare | Base::Data(_))
        .then_some((Scale::Times(1024_f64.powi(power)), base.rate()))
}

//! Amounts as people write them: `1,234.5`, `1.234,5`, `500m`, `1.2 GiB`, `45%`.

use super::plain;
use crate::Decimal;
use crate::error::quoted;
use crate::limits;

/// What a rate counts. Bits and bytes are not converted into each other, so a mix is reported.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rate {
    Bits,
    Bytes,
}

/// A number's value under each decimal mark that it can be read with. It has at least one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Readings {
    pub(crate) point: Option<f64>,
    pub(crate) comma: Option<f64>,
    pub(crate) rate: Option<Rate>,
}

impl Readings {
    pub(crate) fn with(&self, mark: Decimal) -> Option<f64> {
        match mark {
            Decimal::Point => self.point,
            Decimal::Comma => self.comma,
        }
    }

    /// The decimal mark that this number proves.
    pub(crate) fn evidence(&self) -> Option<Decimal> {
        match (self.point, self.comma) {
            (Some(_), None) => Some(Decimal::Point),
            (None, Some(_)) => Some(Decimal::Comma),
            _ => None,
        }
    }
}

/// Whether the text stands for a missing value.
pub(crate) fn is_missing(text: &str) -> bool {
    const WORDS: [&str; 16] = [
        "",
        "nan",
        "null",
        "n/a",
        "na",
        "-",
        "--",
        "–",
        "—",
        "none",
        "#n/a",
        "<na>",
        "nat",
        "\\n",
        "no data",
        "undefined",
    ];
    let text = text.trim();
    WORDS.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// Reads a number with an optional unit.
pub(crate) fn read(text: &str) -> Option<Readings> {
    let text = plain(text);
    let (sign, text) = match text.strip_prefix('-') {
        Some(rest) => (-1.0, rest),
        None => (1.0, text.strip_prefix('+').unwrap_or(&text)),
    };
    let end = text.find(|c| !matches!(c, '0'..='9' | '.' | ',' | ' ' | '\'' | '’'));
    let (digits, rest) = text.split_at(end.unwrap_or(text.len()));
    let (exponent, rest) = rest.split_at(exponent_length(rest));
    let (scale, rate) = unit(rest.trim())?;
    let value = |mark| Some(sign * scale.apply(value(digits.trim_end(), exponent, mark)?));
    let (point, comma) = (value('.'), value(','));
    point.or(comma).map(|_| Readings { point, comma, rate })
}

/// `1E3` has an exponent, while in `1E` and `1Ei` the letter is a prefix.
fn exponent_length(text: &str) -> usize {
    let Some(rest) = text.strip_prefix(['e', 'E']) else { return 0 };
    let unsigned = rest.strip_prefix(['+', '-']).unwrap_or(rest);
    match unsigned.bytes().take_while(u8::is_ascii_digit).count() {
        0 => 0,
        digits => text.len() - unsigned.len() + digits,
    }
}

fn value(digits: &str, exponent: &str, mark: char) -> Option<f64> {
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    if !is_digits(fraction) || !(is_digits(whole) || is_grouped(whole)) {
        return None;
    }
    let mut number = String::with_capacity(digits.len() + exponent.len() + 1);
    number.extend(whole.chars().filter(char::is_ascii_digit));
    number.extend([".", fraction, exponent]);
    fast_float2::parse(number).ok()
}

/// Whether the digits are in groups of three, or in the Indian groups of two that end in three.
fn is_grouped(whole: &str) -> bool {
    let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()) else { return false };
    let groups: Vec<_> = whole.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else { return false };
    groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && last.len() == 3
        && (middle.iter().all(|group| group.len() == 3)
            || separator == ',' && middle.iter().all(|group| group.len() == 2))
}

/// Small prefixes divide, so that `300m` is exactly the number that `0.3` is.
#[derive(Clone, Copy)]
enum Scale {
    Times(f64),
    Over(f64),
}

impl Scale {
    fn apply(self, value: f64) -> f64 {
        match self {
            Self::Times(factor) => value * factor,
            Self::Over(divisor) => value / divisor,
        }
    }
}

/// Whether the text is a unit that a cell may carry.
pub(crate) fn is_unit(text: &str) -> bool {
    unit(text).is_some()
}

/// What this unit multiplies a number by.
pub(crate) fn unit_factor(text: &str) -> Option<f64> {
    Some(unit(text)?.0.apply(1.0))
}

fn unit(text: &str) -> Option<(Scale, Option<Rate>)> {
    let scale = match text {
        "" => Scale::Times(1.0),
        "%" => Scale::Over(100.0),
        "m" | "mCPU" | "mcores" | "millicores" => Scale::Over(1e3),
        "u" | "µ" | "μ" => Scale::Over(1e6),
        "n" => Scale::Over(1e9),
        "Mil" => Scale::Times(1e6),
        "Bil" => Scale::Times(1e9),
        "Tri" => Scale::Times(1e12),
        "e" | "p" | "b" | "mW" => return None,
        _ => return prefixed(text),
    };
    Some((scale, None))
}

fn prefixed(text: &str) -> Option<(Scale, Option<Rate>)> {
    if let Some(rate) = base(text) {
        return Some((Scale::Times(1.0), rate));
    }
    let mut letters = text.chars();
    let power = "KMGTPE".find(letters.next()?.to_ascii_uppercase())? as i32 + 1;
    let rest = letters.as_str().trim_start();
    if let Some(rate) = base(rest) {
        return Some((Scale::Times(1000_f64.powi(power)), rate));
    }
    Some((Scale::Times(1024_f64.powi(power)), base(rest.strip_prefix(['i', 'I'])?)?))
}

/// `Some` if the text is a unit with no prefix, holding what it counts if it is a data rate.
fn base(text: &str) -> Option<Option<Rate>> {
    match (text, text.to_ascii_lowercase().as_str()) {
        ("B/s" | "Bps", _) | (_, "byte/s" | "bytes/s") => Some(Some(Rate::Bytes)),
        (_, "b/s" | "bps" | "bit/s" | "bits/s" | "bit" | "bits") => Some(Some(Rate::Bits)),
        (_, "" | "b" | "byte" | "bytes" | "hz" | "w" | "core" | "cores" | "cpu" | "cpus")
        | (_, "vcpu" | "vcpus" | "iops" | "io/s" | "ops" | "ops/s" | "req/s" | "rps" | "qps")
        | (_, "/s" | "p/s" | "pps") => Some(None),
        _ => None,
    }
}

/// Why the text is not an amount.
pub(crate) fn complaint(text: &str) -> String {
    if text.trim().parse::<f64>().is_ok_and(f64::is_infinite) {
        return format!("{} is infinite; give a finite amount", quoted(text));
    }
    format!("{} is not a number; write it like 1.5, 500m or 2Gi", quoted(text))
}

/// Reads an amount in a flag, where the decimal mark is always a point.
pub(crate) fn flag_amount(text: &str) -> Result<(f64, Option<Rate>), String> {
    let readings = read(text).filter(|_| !text.contains(','));
    match readings.and_then(|readings| Some((readings.point?, readings.rate))) {
        Some((value, rate)) if (0.0..=limits::AMOUNT).contains(&value) => Ok((value.abs(), rate)),
        Some(_) => Err(format!("{} is outside 0 to {:e}", quoted(text), limits::AMOUNT)),
        None => Err(complaint(text)),
    }
}

/// Reads a share, written as a percentage or as a fraction. Its range is the caller's to check.
///
/// ```
/// assert_eq!(stochpack_io::parse_share("1%")?, 0.01);
/// assert_eq!(stochpack_io::parse_share("0.01")?, 0.01);
/// # Ok::<(), stochpack_io::Error>(())
/// ```
pub fn parse_share(text: &str) -> crate::Result<f64> {
    let text = text.trim();
    let (number, divisor) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    match number.trim().parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(value / divisor),
        _ => {
            Err(crate::error::invalid!("{} is not a share; write it like 1% or 0.01", quoted(text)))
        }
    }
}

//! Amounts as people write them: `1,234.5`, `1.234,5`, `500m`, `1.2 GiB`, `45%`.

pub(crate) use super::unit::Rate;
use super::{plain, unit};
use crate::Decimal;
use crate::error::quoted;
use crate::limits;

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
    const WORDS: [&str; 17] = [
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
        "<unknown>",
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
    let (scale, rate) = unit::read(rest.trim())?;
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

/// Whether the text is a unit that a cell may carry.
pub(crate) fn is_unit(text: &str) -> bool {
    unit::read(text).is_some()
}

/// What this unit multiplies a number by.
pub(crate) fn unit_factor(text: &str) -> Option<f64> {
    Some(unit::read(text)?.0.apply(1.0))
}

/// The first amount in `1.2GiB / 4GiB`.
pub(crate) fn before_slash(text: &str) -> Option<&str> {
    let (used, limit) = text.split_once(" / ")?;
    let is_amount = |part: &str| read(part).is_some() || is_missing(part);
    (is_amount(used) && is_amount(limit)).then_some(used.trim_end())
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

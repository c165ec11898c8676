//! Kubernetes' quantities, as whole millicores, bytes or devices.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

pub(super) const CPU: &str = "cpu";
pub(super) const MEMORY: &str = "memory";

/// An amount for each resource that is named. CPU is in millicores.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Amounts(pub(super) BTreeMap<String, u64>);

/// [`Amounts`] as the API writes them.
#[derive(Debug, Default)]
pub(super) struct Quantities(pub(super) Amounts);

impl Amounts {
    pub(super) fn get(&self, resource: &str) -> u64 {
        self.0.get(resource).copied().unwrap_or(0)
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.combine(other, u64::saturating_add);
    }

    pub(super) fn raise_to(&mut self, other: &Self) {
        self.combine(other, u64::max);
    }

    fn combine(&mut self, other: &Self, combined: fn(u64, u64) -> u64) {
        for (resource, &amount) in &other.0 {
            match self.0.get_mut(resource) {
                Some(own) => *own = combined(*own, amount),
                None => drop(self.0.insert(resource.clone(), amount)),
            }
        }
    }
}

impl<'de> Deserialize<'de> for Quantities {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let amount = |(resource, value): (String, Value)| {
            let decimals = if resource == CPU { 3 } else { 0 };
            let amount = match &value {
                Value::String(text) => parse(text, decimals),
                other => parse(&other.to_string(), decimals),
            };
            let fault = || format!("expected a quantity like 500m or 2Gi for {resource}");
            let amount = amount.ok_or_else(|| serde::de::Error::custom(fault()))?;
            Ok((resource, amount))
        };
        let written = BTreeMap::<String, Value>::deserialize(deserializer)?;
        Ok(Self(Amounts(written.into_iter().map(amount).collect::<Result<_, D::Error>>()?)))
    }
}

/// The quantity times 10 to the power of `decimals`, rounded up as Kubernetes does.
fn parse(text: &str, decimals: i32) -> Option<u64> {
    let text = text.trim().trim_start_matches('+');
    let (number, suffix) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u128 = [whole, fraction].concat().parse().ok()?;
    let (binary, decimal) = powers(suffix)?;
    let exponent = decimal.checked_add(decimals - fraction.len() as i32)?;
    let (scaled, ten) =
        (digits.checked_mul(1 << binary)?, 10_u128.checked_pow(exponent.unsigned_abs()));
    let amount = match (exponent < 0, ten) {
        (true, Some(ten)) => scaled.div_ceil(ten),
        (true, None) => scaled.min(1),
        (false, ten) => scaled.checked_mul(ten?)?,
    };
    amount.try_into().ok()
}

/// The powers of two and of ten that a suffix stands for. `E` is exa, but `E3` is a thousand.
fn powers(suffix: &str) -> Option<(u32, i32)> {
    const BINARY: [&str; 6] = ["Ki", "Mi", "Gi", "Ti", "Pi", "Ei"];
    const DECIMAL: [&str; 10] = ["n", "u", "m", "", "k", "M", "G", "T", "P", "E"];
    if let Some(index) = BINARY.iter().position(|known| *known == suffix) {
        return Some((10 * (index as u32 + 1), 0));
    }
    match DECIMAL.iter().position(|known| *known == suffix) {
        Some(index) => Some((0, 3 * index as i32 - 9)),
        None => Some((0, suffix.strip_prefix(['e', 'E'])?.parse().ok()?)),
    }
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn suffixes_and_exponents_are_exact() {
        let cases = [
            ("1E", 1_000_000_000_000_000_000),
            ("1E3", 1000),
            ("12e6", 12_000_000),
            ("1.5Gi", 3 << 29),
            ("1Ei", 1 << 60),
            ("129M", 129_000_000),
            (".5k", 500),
            ("1500m", 2),
            ("0", 0),
        ];
        for (text, bytes) in cases {
            assert_eq!(parse(text, 0), Some(bytes), "{text}");
        }
        assert_eq!(["0.1", "100m", "1e-1", "99999u"].map(|text| parse(text, 3)), [Some(100); 4]);
        assert_eq!(
            ["", "-1", "1K", "1.2.3", "Mi", "1e99", "99Ei"].map(|text| parse(text, 0)),
            [None; 7]
        );
    }
}

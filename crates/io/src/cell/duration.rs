//! Lengths of time: `500ms`, `10s`, `1h30m`, `14d`.

use std::time::Duration;

use crate::error::{Result, invalid, quoted};

/// Reads a duration of up to a thousand years. The units are `ms`, `s`, `m`, `h`, `d`, `w` and `y`.
///
/// ```
/// assert_eq!(stochpack_io::parse_duration("1h30m")?.as_secs(), 5400);
/// # Ok::<(), stochpack_io::Error>(())
/// ```
pub fn parse_duration(text: &str) -> Result<Duration> {
    seconds(text.trim())
        .filter(|&seconds| seconds <= 1000.0 * 365.0 * 86_400.0)
        .map(Duration::from_secs_f64)
        .ok_or_else(|| {
            invalid!("{} is not a duration; write it like 500ms, 10s, 5m or 14d", quoted(text))
        })
}

fn seconds(mut text: &str) -> Option<f64> {
    let mut total = 0.0;
    loop {
        let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
        let rest = rest.trim_start();
        let (unit, rest) =
            rest.split_at(rest.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(rest.len()));
        let length = match unit {
            "ms" => 0.001,
            "s" | "sec" | "second" | "seconds" => 1.0,
            "m" | "min" | "minute" | "minutes" => 60.0,
            "h" | "hour" | "hours" => 3600.0,
            "d" | "day" | "days" => 86_400.0,
            "w" | "week" | "weeks" => 7.0 * 86_400.0,
            "y" | "year" | "years" => 365.0 * 86_400.0,
            _ => return None,
        };
        total += number.parse::<f64>().ok()? * length;
        text = rest.trim_start();
        if text.is_empty() {
            return Some(total);
        }
    }
}

/// Writes seconds in the largest unit that divides them.
pub(crate) fn duration_text(seconds: f64) -> String {
    let units = [(86_400.0, "d"), (3600.0, "h"), (60.0, "m")];
    match units.iter().find(|(length, _)| seconds >= *length && seconds % length == 0.0) {
        Some((length, unit)) => format!("{}{unit}", seconds / length),
        None => format!("{seconds}s"),
    }
}

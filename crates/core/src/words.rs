//! Figures as people read them.

/// From here on, a number has too many digits to take in.
const SCIENTIFIC: f64 = 1e7;

/// Four significant digits, in scientific notation only when very large or small.
///
/// ```
/// use stochpack_core::words::number;
///
/// assert_eq!([number(1234.56), number(0.5), number(2e-9)], ["1235", "0.5", "2e-9"]);
/// ```
pub fn number(value: f64) -> String {
    let trimmed = |digits: &str| {
        let bare = if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.')
        } else {
            digits
        };
        bare.to_string()
    };
    if value == 0.0 {
        return "0".into();
    }
    if (1e-4..SCIENTIFIC).contains(&value.abs()) {
        let decimals = (3.0 - value.abs().log10().floor()).max(0.0) as usize;
        return trimmed(&format!("{value:.decimals$}"));
    }
    let text = format!("{value:.3e}");
    text.split_once('e')
        .map_or(text.clone(), |(digits, power)| format!("{}e{power}", trimmed(digits)))
}

/// An amount of a resource. A large amount of memory is written as it is in a table of bins.
///
/// ```
/// use stochpack_core::words::quantity;
///
/// assert_eq!([quantity("mem", 1.5 * 1073741824.0), quantity("mem", 64.0)], ["1.5Gi", "64"]);
/// assert_eq!([quantity("Memory", 5e7), quantity("traffic", 5e7)], ["47.68Mi", "5e7"]);
/// ```
pub fn quantity(resource: &str, amount: f64) -> String {
    const MEBI: f64 = (1 << 20) as f64;
    const GIBI: f64 = (1 << 30) as f64;
    match amount {
        _ if amount < SCIENTIFIC || !resource.to_ascii_lowercase().contains("mem") => {
            number(amount)
        }
        ..GIBI => format!("{}Mi", number(amount / MEBI)),
        _ => format!("{}Gi", number(amount / GIBI)),
    }
}

/// A share as a percentage with three significant digits; a tiny one stays a plain number.
///
/// ```
/// assert_eq!(stochpack_core::words::percent(0.012345), "1.23%");
/// ```
pub fn percent(share: f64) -> String {
    let rounded = |value: f64| format!("{value:.2e}").parse().unwrap_or(value);
    if share != 0.0 && share.abs() < 1e-6 {
        number(rounded(share))
    } else {
        format!("{}%", number(rounded(100.0 * share)))
    }
}

/// A count with its noun, such as `1 bin` or `3 bins`.
///
/// ```
/// assert_eq!(stochpack_core::words::counted(3, "bin"), "3 bins");
/// ```
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A length of time, given in seconds, in its largest fitting unit.
///
/// ```
/// use stochpack_core::words::duration;
///
/// assert_eq!([duration(604_800.0), duration(3600.0), duration(90.0)], ["7 days", "1 hour", "90 seconds"]);
/// ```
pub fn duration(seconds: f64) -> String {
    let fits = |&(length, _): &(f64, &str)| seconds >= 2.0 * length || seconds == length;
    let units = [(86_400.0, "day"), (3600.0, "hour"), (60.0, "minute")];
    let (length, unit) = units.into_iter().find(fits).unwrap_or((1.0, "second"));
    let count = (10.0 * seconds / length).round() / 10.0;
    format!("{} {unit}{}", number(count), if count == 1.0 { "" } else { "s" })
}

/// The time of day of a moment given in seconds since 1970.
///
/// ```
/// assert_eq!(stochpack_core::words::time_of_day(86_400.0 + 30_600.0), "08:30 UTC");
/// ```
pub fn time_of_day(moment: f64) -> String {
    let minutes = (moment / 60.0).round().rem_euclid(1440.0) as u32;
    format!("{:02}:{:02} UTC", minutes / 60, minutes % 60)
}

//! Figures as people read them.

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
    if (1e-4..1e7).contains(&value.abs()) {
        let decimals = (3.0 - value.abs().log10().floor()).max(0.0) as usize;
        return trimmed(&format!("{value:.decimals$}"));
    }
    let text = format!("{value:.3e}");
    text.split_once('e')
        .map_or(text.clone(), |(digits, power)| format!("{}e{power}", trimmed(digits)))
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

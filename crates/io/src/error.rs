//! What can go wrong, in words meant for the user.

/// The result of a call that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Why something was not read or written.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input is wrong. The text says where, and what to do.
    #[error("{0}")]
    Invalid(String),
    /// The system failed: a full disk, or a server that refuses or does not answer.
    #[error("{0}")]
    System(String),
}

impl From<stochpack_core::Error> for Error {
    fn from(error: stochpack_core::Error) -> Self {
        Self::Invalid(error.to_string())
    }
}

/// An [`Error::Invalid`] with the formatted text.
macro_rules! invalid {
    ($($text:tt)+) => { $crate::Error::Invalid(format!($($text)+)) };
}
pub(crate) use invalid;

/// Quotes a user's text, cut short if it is long.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("'{}…'", &text[..end]),
        None => format!("'{text}'"),
    }
}

/// Quotes the first few names and counts the rest.
pub fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    let mut names = names.into_iter();
    let shown: Vec<_> = names.by_ref().take(8).map(|name| quoted(name.as_ref())).collect();
    let rest = Some(names.count()).filter(|&more| more > 0);
    shown.join(", ") + &rest.map(|more| format!(" and {more} more")).unwrap_or_default()
}

/// `1 row`, `2 rows`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

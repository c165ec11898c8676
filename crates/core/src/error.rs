//! What can go wrong, in words meant for the user.

/// The result of a call that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Why no answer was given.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input is wrong. The text says where, and what to do.
    #[error("{0}")]
    Invalid(String),
    /// It is proven that no plan meets the rules or the target.
    #[error("impossible: {0}")]
    Impossible(String),
    /// The search found no plan that meets the rules or the target, though one may exist.
    #[error("none found: {0}")]
    NoneFound(String),
}

impl Error {
    /// The same kind of error, in other words.
    pub(crate) fn reworded(self, reword: impl FnOnce(String) -> String) -> Self {
        match self {
            Self::Invalid(text) => Self::Invalid(reword(text)),
            Self::Impossible(text) => Self::Impossible(reword(text)),
            Self::NoneFound(text) => Self::NoneFound(reword(text)),
        }
    }
}

/// Returns [`Error::Invalid`] with the formatted text unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($text:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::Invalid(format!($($text)+)));
        }
    }};
}
pub(crate) use ensure;

/// Quotes the first few names and counts the rest.
pub(crate) fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 6;
    let mut names = names.into_iter();
    let shown: Vec<_> = names.by_ref().take(SHOWN).map(|n| format!("'{}'", n.as_ref())).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

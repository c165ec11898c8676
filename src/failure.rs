//! Why a command failed, and the exit code that says so.

/// A failed command. The text is for the user.
#[derive(Debug)]
pub enum Failure {
    /// Bad usage or input.
    Input(String),
    /// The rules or the target cannot be met.
    Unmet(String),
    /// Anything else, such as a full disk or a server that does not answer.
    Other(String),
}

impl Failure {
    /// The exit code and the text.
    pub fn into_parts(self) -> (u8, String) {
        match self {
            Self::Other(text) => (1, text),
            Self::Input(text) => (2, text),
            Self::Unmet(text) => (3, text),
        }
    }
}

impl From<stochpack_core::Error> for Failure {
    fn from(error: stochpack_core::Error) -> Self {
        match error {
            stochpack_core::Error::Invalid(text) => Self::Input(text),
            unmet => Self::Unmet(unmet.to_string()),
        }
    }
}

impl From<stochpack_io::Error> for Failure {
    fn from(error: stochpack_io::Error) -> Self {
        match error {
            stochpack_io::Error::Invalid(text) => Self::Input(text),
            other => Self::Other(other.to_string()),
        }
    }
}

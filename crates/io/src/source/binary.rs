//! What the readers of binary formats share.

use std::cell::Cell;
use std::io::Read;
use std::panic::{self, AssertUnwindSafe};

use super::unreadable;
use crate::error::invalid;
use crate::{Result, limits};

/// All of the input. These formats keep their index at the end, so they cannot be streamed.
pub(crate) fn whole(name: &str, input: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = input.take(limits::DOCUMENT_BYTES + 1).read_to_end(&mut bytes);
    if read.map_err(|error| unreadable(name, &error))? as u64 > limits::DOCUMENT_BYTES {
        return Err(invalid!("{name}: over the limit of 1 GiB for this format; give it as CSV"));
    }
    Ok(bytes)
}

pub(crate) type Fault = Box<dyn std::error::Error>;

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

impl crate::Reader {
    /// Whether a panic on this thread is a decoder's, which will be returned as an error. A program
    /// can ask this in its panic hook, and print nothing.
    #[doc(hidden)]
    pub fn is_decoding() -> bool {
        DECODING.get()
    }
}

/// Runs another crate's decoder. Some panic on a damaged file, which is bad input and no bug of
/// ours, so such a panic becomes an error.
pub(crate) fn decode<T>(
    name: &str,
    format: &str,
    decoder: impl FnOnce() -> std::result::Result<T, Fault>,
) -> Result<T> {
    DECODING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decoder));
    DECODING.set(false);
    let fault = match outcome {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(fault)) => fault,
        Err(_) => "it is damaged".into(),
    };
    Err(match fault.downcast::<crate::Error>() {
        Ok(ours) => invalid!("{name}: {ours}"),
        Err(theirs) => invalid!(
            "{name}: this cannot be read as {format} ({theirs}); export it again, or as CSV"
        ),
    })
}

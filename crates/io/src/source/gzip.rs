//! Unpacks gzip as it is read, within the limits.

use std::io::{self, Read};

use flate2::read::MultiGzDecoder;

use crate::limits;

pub(super) const MAGIC: &[u8] = &[0x1f, 0x8b];

struct Counted<R> {
    input: R,
    bytes: u64,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.read(buffer).inspect(|&length| self.bytes += length as u64)
    }
}

pub(super) struct Unpacked<R>(Counted<MultiGzDecoder<Counted<R>>>);

impl<R: Read> Unpacked<R> {
    pub(super) fn new(input: R) -> Self {
        Self(Counted { input: MultiGzDecoder::new(Counted { input, bytes: 0 }), bytes: 0 })
    }
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer).map_err(|error| {
            io::Error::other(format!(
                "the gzip data is damaged or cut off ({error}); fetch it again"
            ))
        })?;
        let (packed, unpacked) = (self.0.input.get_ref().bytes, self.0.bytes);
        if unpacked > limits::UNPACKED_BYTES || limits::is_bomb(packed, unpacked) {
            return Err(io::Error::other(
                "it unpacks to over the limit of 16 GiB or 500 times its size; unpack it first",
            ));
        }
        Ok(length)
    }
}

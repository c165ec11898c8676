//! Reads input a chunk at a time. Past the first chunk a thread reads, and unpacks, ahead.

use std::io::{self, Read};
use std::sync::mpsc::{Receiver, Sender, channel};

pub(super) type Input = Box<dyn Read + Send>;

/// Small, because a folder may hold thousands of small files.
const FIRST_BYTES: usize = 256 << 10;
const BYTES: usize = 2 << 20;

/// Some bytes, and whether they are the last.
type Chunk = io::Result<(Vec<u8>, bool)>;

pub(super) enum Chunks {
    Unread(Input),
    Started(Input),
    /// Buffers go out empty and come back full. The thread ends when these are dropped.
    Ahead(Sender<Vec<u8>>, Receiver<Chunk>),
}

impl Chunks {
    /// The next chunk. `spare` is a buffer to use again.
    pub(super) fn next(&mut self, spare: Vec<u8>) -> Chunk {
        match std::mem::replace(self, Self::Started(Box::new(io::empty()))) {
            Self::Unread(mut input) => {
                let chunk = fill(&mut input, spare, FIRST_BYTES);
                *self = Self::Started(input);
                chunk
            }
            Self::Started(mut input) => {
                let ((empty, to_fill), (filled, full)) = (channel(), channel());
                let _ = empty.send(Vec::new());
                std::thread::Builder::new().spawn(move || {
                    for buffer in to_fill {
                        let chunk = fill(&mut input, buffer, BYTES);
                        let goes_on = matches!(chunk, Ok((_, false)));
                        if filled.send(chunk).is_err() || !goes_on {
                            break;
                        }
                    }
                })?;
                *self = Self::Ahead(empty, full);
                self.next(spare)
            }
            Self::Ahead(empty, full) => {
                // The thread is gone once it has sent the last chunk.
                let _ = empty.send(spare);
                let chunk = full.recv().map_err(io::Error::other)?;
                *self = Self::Ahead(empty, full);
                chunk
            }
        }
    }
}

fn fill(input: &mut Input, mut buffer: Vec<u8>, wanted: usize) -> Chunk {
    buffer.clear();
    buffer.reserve(wanted);
    let read = input.take(wanted as u64).read_to_end(&mut buffer)?;
    Ok((buffer, read < wanted))
}

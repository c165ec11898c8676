//! Reads kubectl's JSON as a stream. A large cluster's dump is gigabytes, so only a window of it
//! is in memory at a time.

use std::io::{BufRead, BufReader, Read};

use serde::de::{DeserializeOwned, IgnoredAny};

use super::inventory::{Inventory, Raw, complaint};

/// How much is read at a time. The objects in it are parsed side by side.
const CHUNK_BYTES: u64 = 4 << 20;
/// etcd holds no object above 1.5 MiB, which indenting makes a few times larger.
const OBJECT_BYTES: usize = 64 << 20;
const DUMP_BYTES: u64 = 16 << 30;
const CUT_OFF: &str = "it ends in the middle of the JSON";

/// Why a dump was refused, without its name.
type Fault = String;

struct Window<'a> {
    input: Box<dyn Read + 'a>,
    bytes: Vec<u8>,
    /// How many of those are dealt with.
    done: usize,
    /// How many lines and bytes lie before the window.
    lines_before: usize,
    bytes_before: u64,
}

/// Reads lists of objects, one after the other. They may be gzipped, or in PowerShell's UTF-16.
pub(super) fn read(input: impl Read) -> Result<Inventory, Fault> {
    let mut input = BufReader::new(input);
    let is_packed = input.fill_buf().map_err(unreadable)?.starts_with(&[0x1f, 0x8b]);
    let input: Box<dyn Read> = if is_packed {
        Box::new(flate2::bufread::MultiGzDecoder::new(input))
    } else {
        Box::new(input)
    };
    let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
    let input = Box::new(decoder.utf8_passthru(true).strip_bom(true).build(input));
    let mut window = Window { input, bytes: Vec::new(), done: 0, lines_before: 0, bytes_before: 0 };
    let mut inventory = Inventory::default();
    while let Some(first) = window.peek()? {
        match first {
            b'{' => window.list(&mut inventory)?,
            b'[' => drop(window.items(&mut inventory, Some(""))?),
            _ => return Err(window.at(0, "this is not JSON")),
        }
    }
    Ok(inventory)
}

fn unreadable(error: std::io::Error) -> Fault {
    format!("cannot read it: {error}")
}

fn lines(bytes: &[u8]) -> usize {
    memchr::memchr_iter(b'\n', bytes).count()
}

/// The value at the start of the bytes and its length; `None` if it goes on beyond them.
fn leading<'a, T: serde::Deserialize<'a>>(
    bytes: &'a [u8],
) -> serde_json::Result<Option<(T, usize)>> {
    let mut values = serde_json::Deserializer::from_slice(bytes).into_iter();
    match values.next() {
        // A number at the very end may have more digits.
        Some(Ok(value)) => {
            Ok(Some((value, values.byte_offset())).filter(|found| found.1 < bytes.len()))
        }
        Some(Err(error)) if !error.is_eof() && !is_at_end(&error, bytes) => Err(error),
        _ => Ok(None),
    }
}

/// A number that the window cuts after its sign or its point is an error of another kind.
fn is_at_end(error: &serde_json::Error, bytes: &[u8]) -> bool {
    let last_line = memchr::memrchr(b'\n', bytes).map_or(0, |end| end + 1);
    error.line() == lines(bytes) + 1 && error.column() >= bytes.len() - last_line
}

impl Window<'_> {
    /// Drops what is done and reads on; `false` at the end.
    fn extend(&mut self) -> Result<bool, Fault> {
        self.lines_before += lines(&self.bytes[..self.done]);
        self.bytes_before += self.done as u64;
        self.bytes.drain(..std::mem::take(&mut self.done));
        if self.bytes.len() > OBJECT_BYTES || self.bytes_before > DUMP_BYTES {
            return Err(
                self.at(0, "it is over the limit of 64 MiB for one object, or 16 GiB for all")
            );
        }
        let read = self.input.by_ref().take(CHUNK_BYTES).read_to_end(&mut self.bytes);
        Ok(read.map_err(unreadable)? > 0)
    }

    /// A fault this many lines past what is done.
    fn at(&self, further: usize, fault: &str) -> Fault {
        format!(
            "line {}: {fault}",
            self.lines_before + lines(&self.bytes[..self.done]) + further + 1
        )
    }

    fn refusal(&self, error: &serde_json::Error) -> Fault {
        self.at(error.line().saturating_sub(1), &complaint(error))
    }

    /// The next byte that is no space or comma.
    fn peek(&mut self) -> Result<Option<u8>, Fault> {
        loop {
            self.done += separators(&self.bytes[self.done..]);
            match self.bytes.get(self.done).copied() {
                None if self.extend()? => {}
                next => return Ok(next),
            }
        }
    }

    /// Moves past the next byte if it is this one.
    fn skip(&mut self, byte: u8) -> Result<bool, Fault> {
        let is_next = self.peek()?.ok_or(CUT_OFF)? == byte;
        self.done += usize::from(is_next);
        Ok(is_next)
    }

    fn value<T: DeserializeOwned>(&mut self) -> Result<T, Fault> {
        loop {
            let found = leading(&self.bytes[self.done..]).map_err(|error| self.refusal(&error))?;
            if let Some((value, length)) = found {
                self.done += length;
                return Ok(value);
            }
            if !self.extend()? {
                return Err(CUT_OFF.into());
            }
        }
    }

    /// An object with `items`. The API's own lists say the kind only once, maybe after them.
    fn list(&mut self, inventory: &mut Inventory) -> Result<(), Fault> {
        self.skip(b'{')?;
        let (mut kind, mut waiting) = (None::<String>, Vec::new());
        while !self.skip(b'}')? {
            let key: String = self.value()?;
            if !self.skip(b':')? {
                return Err(self.at(0, "expected `:`"));
            }
            match (&*key, self.peek()?) {
                ("items", Some(b'[')) => waiting = self.items(inventory, kind.as_deref())?,
                ("kind", Some(b'"')) => {
                    kind = Some(
                        self.value::<String>()?.strip_suffix("List").unwrap_or_default().into(),
                    );
                }
                _ => drop(self.value::<IgnoredAny>()?),
            }
        }
        let parse = |bytes| serde_json::from_slice(bytes).map_err(|error| complaint(&error));
        let batch =
            waiting.iter().map(|bytes: &Vec<u8>| parse(bytes)).collect::<Result<Vec<Raw>, _>>()?;
        inventory.add(&batch, kind.as_deref().unwrap_or_default())?;
        inventory.kinds.extend(kind);
        Ok(())
    }

    /// An array of objects. Gives back those that must wait for their list's kind.
    fn items(
        &mut self,
        inventory: &mut Inventory,
        kind: Option<&str>,
    ) -> Result<Vec<Vec<u8>>, Fault> {
        self.skip(b'[')?;
        let mut waiting = Vec::new();
        while !self.skip(b']')? {
            let mut batch = Vec::new();
            while self.bytes.get(self.done).is_some_and(|&byte| byte != b']') {
                let rest = &self.bytes[self.done..];
                let found = leading::<Raw>(rest).map_err(|error| self.refusal(&error))?;
                let Some((raw, length)) = found else { break };
                if raw.kind.is_none() && kind.is_none() {
                    waiting.push(rest[..length].to_vec());
                } else {
                    batch.push(raw);
                }
                self.done += length + separators(&rest[length..]);
            }
            inventory.add(&batch, kind.unwrap_or_default())?;
            if self.bytes.get(self.done) != Some(&b']') && !self.extend()? {
                return Err(CUT_OFF.into());
            }
        }
        Ok(waiting)
    }
}

fn separators(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|byte| byte.is_ascii_whitespace() || **byte == b',').count()
}

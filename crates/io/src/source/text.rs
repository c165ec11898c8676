//! Turns bytes in any encoding into text, a chunk at a time.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::chunks::{Chunks, Input};
use super::unreadable;
use crate::context::Context;
use crate::error::invalid;
use crate::{Result, limits};

pub(super) struct Text<'a> {
    context: &'a Context,
    pub(super) name: String,
    chunks: Chunks,
    bytes: Vec<u8>,
    /// `None` while every byte has been ASCII, which says nothing about the encoding.
    decoder: Option<Decoder>,
    started: bool,
    /// The text decoded so far, less what was discarded.
    pub(super) buffer: String,
    /// The line that the buffer starts on.
    pub(super) first_line: u64,
    pub(super) ended: bool,
}

impl<'a> Text<'a> {
    pub(super) fn new(context: &'a Context, name: &str, input: Input) -> Result<Self> {
        let mut text = Self {
            context,
            name: name.to_string(),
            chunks: Chunks::Unread(input),
            bytes: Vec::new(),
            decoder: None,
            started: false,
            buffer: String::new(),
            first_line: 1,
            ended: false,
        };
        text.extend()?;
        Ok(text)
    }

    /// All of the text, for a format that cannot be streamed.
    pub(super) fn whole(mut self) -> Result<String> {
        while !self.ended {
            if self.buffer.len() as u64 > limits::DOCUMENT_BYTES {
                return Err(invalid!(
                    "{}: over the limit of 1 GiB for this format; give it as CSV",
                    self.name
                ));
            }
            self.extend()?;
        }
        Ok(self.buffer)
    }

    /// The encoding, if it is known by now and is not UTF-8.
    pub(super) fn unusual_encoding(&self) -> Option<&'static str> {
        self.decoder
            .as_ref()
            .map(Decoder::encoding)
            .filter(|&found| found != UTF_8)
            .map(Encoding::name)
    }

    /// Decodes one more chunk onto the end of the buffer.
    pub(super) fn extend(&mut self) -> Result<()> {
        let chunk = self.chunks.next(std::mem::take(&mut self.bytes));
        (self.bytes, self.ended) = chunk.map_err(|error| unreadable(&self.name, &error))?;
        if !std::mem::replace(&mut self.started, true) {
            let marked = Encoding::for_bom(&self.bytes).map(|(encoding, _)| encoding);
            let known = marked.or(self.context.encoding).or_else(|| unmarked_utf16(&self.bytes));
            self.decoder = known.map(Encoding::new_decoder_with_bom_removal);
        }
        if self.decoder.is_none() && !self.bytes.is_ascii() {
            self.decoder = Some(self.guess().new_decoder_without_bom_handling());
        }
        let mut ascii = UTF_8.new_decoder_without_bom_handling();
        let decoder = self.decoder.as_mut().unwrap_or(&mut ascii);
        self.buffer.reserve(3 * self.bytes.len() + 16);
        let (result, _) =
            decoder.decode_to_string_without_replacement(&self.bytes, &mut self.buffer, self.ended);
        if result != DecoderResult::InputEmpty {
            let line = self.first_line + self.buffer.matches('\n').count() as u64;
            return Err(invalid!(
                "{}, line {line}: this is not {} text; save the file as UTF-8, \
                 or name its encoding with --encoding",
                self.name,
                decoder.encoding().name()
            ));
        }
        Ok(())
    }

    fn guess(&self) -> &'static Encoding {
        // A stray byte in UTF-8 is reported, not taken as proof of a code page.
        let (mut valid, mut invalid) = (0, 0);
        for chunk in self.bytes.utf8_chunks() {
            valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
            invalid += usize::from(!chunk.invalid().is_empty());
        }
        let cut_short =
            !self.ended && str::from_utf8(&self.bytes).is_err_and(|e| e.error_len().is_none());
        if cut_short || valid >= 2 * invalid {
            return UTF_8;
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&self.bytes, self.ended);
        // Accents that stand alone among ASCII letters are too little to tell code pages apart.
        let lone = !self.bytes.windows(2).any(|pair| !pair[0].is_ascii() && !pair[1].is_ascii());
        let few = self.bytes.iter().filter(|byte| !byte.is_ascii()).count() < 4;
        let encoding =
            if lone && few { WINDOWS_1252 } else { detector.guess(None, Utf8Detection::Deny) };
        self.context.warn(format!(
            "{} is not UTF-8 and was read as {}; if names look wrong, pass --encoding",
            self.name,
            encoding.name()
        ));
        encoding
    }
}

/// In UTF-16, digits and separators put a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(1024)];
    let zeros = |from| start.iter().skip(from).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > start.len() / 4 && even < odd / 4 => Some(UTF_16LE),
        (even, odd) if even > start.len() / 4 && odd < even / 4 => Some(UTF_16BE),
        _ => None,
    }
}

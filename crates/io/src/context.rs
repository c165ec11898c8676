//! What every table of one run shares: the options, the frames and the warnings.

use std::cell::{Cell, RefCell};

use encoding_rs::Encoding;
use foldhash::HashMap;
use jiff::tz::TimeZone;

use crate::cell::number::Rate;
use crate::error::{invalid, quoted};
use crate::table::units::Units;
use crate::{Frame, Options, Result};

/// A folder of a thousand files must not print a thousand warnings.
const WARNINGS_SHOWN: usize = 30;

#[derive(Debug, Default)]
pub(crate) struct Context {
    pub(crate) options: Options,
    pub(crate) encoding: Option<&'static Encoding>,
    pub(crate) timezone: Option<TimeZone>,
    pub(crate) frames: HashMap<String, Frame>,
    pub(crate) stdin_taken: Cell<bool>,
    /// Those of the last demand.
    pub(crate) units: RefCell<Units>,
    warnings: RefCell<Vec<String>>,
    warnings_left_out: Cell<usize>,
    rate: Cell<Option<Rate>>,
    rates_differ: Cell<bool>,
}

impl Context {
    pub(crate) fn new(options: Options) -> Result<Self> {
        let encoding = options.encoding.as_deref().map(|label| {
            Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                invalid!(
                    "--encoding {} is unknown; name one like utf-8 or windows-1252",
                    quoted(label)
                )
            })
        });
        let timezone = options.timezone.as_deref().map(|name| {
            TimeZone::get(name).map_err(|_| {
                invalid!("--timezone {} is unknown; name one like Europe/Berlin", quoted(name))
            })
        });
        if options.separator.is_some_and(|c| !c.is_ascii() || matches!(c, '"' | '\r' | '\n')) {
            return Err(invalid!("--separator must be one ASCII character, such as ';'"));
        }
        let (encoding, timezone) = (encoding.transpose()?, timezone.transpose()?);
        Ok(Self { options, encoding, timezone, ..Self::default() })
    }

    pub(crate) fn warn(&self, warning: String) {
        let mut warnings = self.warnings.borrow_mut();
        if warnings.len() == WARNINGS_SHOWN {
            self.warnings_left_out.update(|count| count + 1);
        } else if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    pub(crate) fn note_rate(&self, rate: Option<Rate>) {
        let Some(rate) = rate else { return };
        if self.rate.replace(Some(rate)).is_some_and(|last| last != rate) {
            self.rates_differ.set(true);
        }
    }

    pub(crate) fn take_warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.take();
        if let more @ 1.. = self.warnings_left_out.take() {
            warnings.push(format!("{more} more warnings are left out"));
        }
        if self.rates_differ.take() {
            let text = "some rates are in bits and some in bytes, and neither is converted; \
                        write each resource in one of the two";
            warnings.push(text.to_string());
        }
        warnings
    }
}

//! Shows an import's events on standard error.

use std::collections::HashSet;
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use stochpack_io::import::Event;

use crate::output::print_labelled;

/// How often a log, which cannot redraw a line, gets one.
const LOG_EVERY: Duration = Duration::from_secs(10);

/// Runs an import, and prints its progress and each of its warnings once.
pub fn shown<T>(import: impl FnOnce(&mut dyn FnMut(Event)) -> T) -> T {
    let is_terminal = io::stderr().is_terminal();
    let redraw = |text: &str| {
        if is_terminal {
            let _ = write!(io::stderr(), "\r{text:<16}\r");
        }
    };
    let (mut warned, mut logged) = (HashSet::new(), Instant::now());
    let outcome = import(&mut |event| match event {
        Event::Progress(share) if is_terminal => {
            redraw(&format!("fetching: {:.0}%", share * 100.0))
        }
        Event::Progress(share) if logged.elapsed() >= LOG_EVERY => {
            logged = Instant::now();
            print_labelled("fetching", &format!("{:.0}%", share * 100.0));
        }
        Event::Retry(text) => print_labelled("retrying", &text),
        Event::Warning(text) if warned.insert(text.clone()) => print_labelled("warning", &text),
        _ => {}
    });
    redraw("");
    outcome
}

//! Where results go, and in what form.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use serde::Serialize;
use stochpack_io::terminal_safe;

use crate::failure::Failure;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Csv,
    Json,
}

/// The forms of a plan.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum PlanFormat {
    #[default]
    Table,
    Csv,
    Json,
    #[value(alias = "prom")]
    Prometheus,
}

/// The values that a command's `--format` takes. The default is for people.
pub trait Formats: clap::ValueEnum + Default + Copy + Send + Sync + 'static {}
impl Formats for Format {}
impl Formats for PlanFormat {}

#[derive(Debug, Clone, Default, clap::Args)]
pub struct Output<F: Formats = Format> {
    /// The form of the result [default: by the ending of --output, else table]
    #[arg(long)]
    format: Option<F>,
    /// Write the result to this file, whole or not at all
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl<F: Formats> Output<F> {
    pub fn format(&self) -> F {
        let ending = self.output.as_deref().and_then(|path| path.extension()?.to_str());
        self.format.or_else(|| F::from_str(ending?, true).ok()).unwrap_or_default()
    }

    /// Whether the result goes to a terminal whose user has not asked for plain text.
    pub fn is_coloured(&self) -> bool {
        let choice = anstream::AutoStream::choice(&io::stdout());
        self.output.is_none() && choice != anstream::ColorChoice::Never
    }

    /// Hands `write` the output file, or standard output.
    pub fn write(
        &self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Failure> {
        write_to(self.output.as_deref(), write)
    }
}

/// Hands `write` a buffer for the file, which is replaced atomically, or for standard output,
/// where a closed pipe is no failure.
pub fn write_to(
    path: Option<&std::path::Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    if let Some(path) = path.filter(|&path| path != "-") {
        return Ok(stochpack_io::write_atomically(path, write)?);
    }
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::Other(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes indented JSON and a line end, with every control character escaped.
pub fn write_json(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    // The buffer passes on whole writes, so it never cuts a character in two.
    let mut escaped = BufWriter::new(Escaping(out));
    serde_json::to_writer_pretty(&mut escaped, value)?;
    writeln!(escaped).and_then(|()| escaped.flush())
}

/// JSON allows raw DEL, C1 and direction controls, and terminals act on them. They can stand only
/// inside strings, which the serializer writes in whole characters.
struct Escaping<'a>(&'a mut dyn Write);

impl Write for Escaping<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let unusual = !bytes.is_ascii() || bytes.contains(&0x7f);
        let Some(text) = unusual.then(|| str::from_utf8(bytes).ok()).flatten() else {
            return self.0.write_all(bytes).map(|()| bytes.len());
        };
        for c in text.chars() {
            let mut buffer = [0; 4];
            let character = &*c.encode_utf8(&mut buffer);
            // A raw line end is the serializer's own, between values.
            if c == '\n' || terminal_safe(character) == character {
                self.0.write_all(character.as_bytes())?;
            } else {
                write!(self.0, "\\u{:04x}", u32::from(c))?;
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Prints each warning to standard error.
pub fn print_warnings(warnings: &[String]) {
    warnings.iter().for_each(|warning| print_labelled("warning", warning));
}

/// Prints one line to standard error, with any control character escaped.
pub fn print_labelled(label: &str, text: &str) {
    // With standard error closed there is no one left to tell.
    let _ = writeln!(io::stderr(), "{label}: {}", terminal_safe(text));
}

//! The planning commands, run as a user runs them.

mod ahead;
mod contract;
mod manual;
mod report;

use std::path::Path;
use std::process::{Command, Output};

use tempfile::TempDir;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const USAGE: &str = "cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --effort 0.05";

/// A scratch folder with a copy of the examples.
struct Scratch(TempDir);

impl Scratch {
    fn new() -> Self {
        let scratch = Self(TempDir::new().unwrap());
        std::fs::create_dir(scratch.path().join("examples")).unwrap();
        for entry in std::fs::read_dir(Path::new(ROOT).join("examples")).unwrap().flatten() {
            if entry.path().is_file() {
                std::fs::copy(
                    entry.path(),
                    scratch.path().join("examples").join(entry.file_name()),
                )
                .unwrap();
            }
        }
        scratch
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stochpack"));
        command.current_dir(self.path()).args(words.split_whitespace());
        command
    }

    #[track_caller]
    fn exits(&self, code: i32, words: &str) -> Output {
        let output = self.command(words).output().unwrap();
        assert_eq!(
            output.status.code(),
            Some(code),
            "{words}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        output
    }

    #[track_caller]
    fn ok(&self, words: &str) -> String {
        String::from_utf8(self.exits(0, words).stdout).unwrap()
    }

    #[track_caller]
    fn fails(&self, code: i32, words: &str) -> String {
        String::from_utf8(self.exits(code, words).stderr).unwrap()
    }

    #[track_caller]
    fn json(&self, words: &str) -> serde_json::Value {
        serde_json::from_str(&self.ok(&format!("{words} --format json"))).unwrap()
    }
}

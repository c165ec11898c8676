//! `stochpack import`, against servers that these tests start on loopback.

mod folder;
#[cfg(unix)]
mod hourly;
mod k8s;
mod kubernetes;
mod kubernetes_plans;
mod kubernetes_random;
mod kubernetes_rules;
mod mock;
mod prometheus;
mod prometheus_pods;
mod prometheus_real;
mod proxmox;
#[cfg(unix)]
mod proxmox_moves;
mod proxmox_rules;
mod pve;
#[cfg(unix)]
mod pve_node;
mod servers;
mod vmware;

use std::collections::HashMap;
use std::io::Write;
use std::process::{Command, Stdio};

use tempfile::TempDir;

/// Whether these programs are there. Only `.ci/run` insists on them.
fn are_installed(tools: &[&str]) -> bool {
    let found = tools.iter().all(|tool| Command::new(tool).arg("--version").output().is_ok());
    if !found {
        let is_required =
            std::env::var_os("STOCHPACK_REQUIRE_TOOLS").is_some_and(|value| value == "1");
        assert!(!is_required, "install {tools:?}");
        // Written directly, because the test harness hides what a passing test prints.
        #[allow(clippy::explicit_write)]
        writeln!(std::io::stderr(), "SKIPPED: a test that needs {tools:?}").unwrap();
    }
    found
}

/// The rows of a table, by the names of their columns.
fn table(csv: &str) -> Vec<HashMap<String, String>> {
    let cells = |line: &str| {
        let mut is_quoted = false;
        let is_separator = |c: char| {
            is_quoted ^= c == '"';
            c == ',' && !is_quoted
        };
        line.split(is_separator).map(|cell| cell.trim_matches('"').to_string()).collect::<Vec<_>>()
    };
    let header = cells(csv.lines().next().unwrap());
    csv.lines().skip(1).map(|line| header.iter().cloned().zip(cells(line)).collect()).collect()
}

/// A folder in which to run the command.
struct Shell {
    folder: TempDir,
    environment: Vec<(&'static str, &'static str)>,
}

#[derive(Debug)]
struct Run {
    code: Option<i32>,
    out: String,
    err: String,
}

impl Shell {
    fn new() -> Self {
        Self::with(&[])
    }

    fn with(environment: &[(&'static str, &'static str)]) -> Self {
        Self { folder: TempDir::new().unwrap(), environment: environment.to_vec() }
    }

    /// The command, which prints nothing, with the words of another program in front.
    fn command_under(&self, front: &[&str], arguments: &[&str]) -> Command {
        let words = [front, &[env!("CARGO_BIN_EXE_stochpack")], arguments].concat();
        let mut command = Command::new(words[0]);
        for secret in
            ["PROMETHEUS_TOKEN", "PROMETHEUS_PASSWORD", "PROXMOX_TOKEN", "KUBERNETES_TOKEN"]
        {
            command.env_remove(format!("STOCHPACK_{secret}"));
        }
        command.args(&words[1..]).envs(self.environment.clone()).current_dir(self.folder.path());
        command.stdout(Stdio::null()).stderr(Stdio::null());
        command
    }

    fn command(&self, arguments: &[&str]) -> Command {
        self.command_under(&[], arguments)
    }

    fn run(&self, arguments: &[&str]) -> Run {
        let mut command = self.command(arguments);
        let output = command.stdout(Stdio::piped()).stderr(Stdio::piped()).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Run { code: output.status.code(), out, err }
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.folder.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(name)).unwrap()
    }

    fn table(&self, name: &str) -> Vec<HashMap<String, String>> {
        table(&self.read(name))
    }

    fn file_count(&self) -> usize {
        std::fs::read_dir(self.folder.path()).unwrap().count()
    }
}

impl Run {
    #[track_caller]
    fn succeeded(self) -> Self {
        assert_eq!(self.code, Some(0), "{self:?}");
        self
    }

    #[track_caller]
    fn json(self) -> serde_json::Value {
        self.succeeded().out.parse().unwrap()
    }

    #[track_caller]
    fn assert_says(&self, parts: &[&str]) {
        assert!(
            parts.iter().all(|part| self.err.contains(part)),
            "not all of {parts:?} in {self:?}"
        );
    }

    #[track_caller]
    fn assert_failed(&self, code: i32, parts: &[&str]) {
        assert_eq!((self.code, &*self.out), (Some(code), ""), "{self:?}");
        self.assert_says(parts);
    }
}

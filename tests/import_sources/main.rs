//! `stochpack import`, against servers that these tests start on loopback.

mod mock;
mod prometheus;
mod prometheus_real;
mod proxmox;

use std::process::Command;

use tempfile::TempDir;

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

    fn run(&self, arguments: &[&str]) -> Run {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stochpack"));
        for secret in ["PROMETHEUS_TOKEN", "PROMETHEUS_PASSWORD", "PROXMOX_TOKEN"] {
            command.env_remove(format!("STOCHPACK_{secret}"));
        }
        command.args(arguments).envs(self.environment.clone()).current_dir(self.folder.path());
        let output = command.output().unwrap();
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

//! The manual says what the program does.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::{ROOT, Scratch};

/// Runs a line as a shell would, with the program under test on the path.
fn shell(scratch: &Scratch, line: &str) -> String {
    let folder = Path::new(env!("CARGO_BIN_EXE_stochpack")).parent().unwrap();
    let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
    let output = Command::new("sh")
        .args(["-c", line])
        .env("PATH", path)
        .current_dir(scratch.path())
        .output()
        .unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Runs every `$` line of the `console` blocks. Each line shown below it must be in its output.
#[cfg(unix)]
#[test]
fn the_commands_in_the_docs_run_and_print_what_is_shown() {
    let docs = std::fs::read_dir(Path::new(ROOT).join("docs"))
        .unwrap()
        .flatten()
        .map(|entry| entry.path());
    let pages: Vec<PathBuf> = docs
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"))
        .chain([Path::new(ROOT).join("README.md")])
        .collect();
    let mut commands = 0;
    for page in pages {
        let (scratch, text) =
            (Scratch::new(), std::fs::read_to_string(&page).unwrap().replace("\\\n", ""));
        for block in
            text.split("```console\n").skip(1).map(|rest| rest.split("```").next().unwrap())
        {
            let mut output = String::new();
            for line in block.lines().filter(|&line| line != "...") {
                if let Some(command) = line.strip_prefix("$ ") {
                    output = shell(&scratch, command);
                    commands += 1;
                } else {
                    assert!(
                        output.contains(line),
                        "{} shows\n{line}\nbut the output is\n{output}",
                        page.display()
                    );
                }
            }
        }
    }
    assert!(commands > 10);
}

#[test]
fn every_help_has_an_example_and_the_planning_examples_run() {
    let scratch = Scratch::new();
    for command in [
        "",
        "place",
        "evaluate",
        "backtest",
        "rebalance",
        "size",
        "fit",
        "generate",
        "experiment",
        "import",
        "import prometheus",
        "import proxmox",
        "import vmware",
        "import kubernetes",
    ] {
        let help = scratch.ok(&format!("{command} --help"));
        let examples =
            help.split_once("Example").unwrap_or_else(|| panic!("{command} has no example")).1;
        // Help is wrapped to the terminal, so an example may go on over several lines.
        for example in examples.split("\n\n").next().unwrap().split("  stochpack ").skip(1) {
            if !command.starts_with("import") && command != "experiment" {
                scratch.ok(example);
            }
        }
    }
}

#[test]
fn the_published_schema_is_current() {
    let published = std::fs::read_to_string(Path::new(ROOT).join("docs/schema.json")).unwrap();
    assert!(
        Scratch::new().ok("generate schema") == published,
        "run: stochpack generate schema --output docs/schema.json"
    );
}

#[test]
fn completions_and_the_man_page_know_the_flags() {
    let scratch = Scratch::new();
    for what in ["bash", "zsh", "fish", "man"] {
        assert!(
            scratch.ok(&format!("generate {what}")).replace('\\', "").contains("max-moves"),
            "{what}"
        );
    }
}

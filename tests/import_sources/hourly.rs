//! The systemd units and the script that they run, in `examples/hourly`.

use std::path::Path;
use std::process::Command;

use crate::pve::Pve;

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/hourly");

#[test]
fn systemd_accepts_the_units() {
    if !crate::are_installed(&["systemd-analyze"]) {
        return;
    }
    // It also checks that the program exists, so the copy names the one here.
    let shell = crate::Shell::new();
    let units = ["stochpack.service", "stochpack.timer"];
    for unit in units {
        let text = std::fs::read_to_string(Path::new(EXAMPLES).join(unit)).unwrap();
        shell.write(unit, &text.replace("/usr/local/bin", EXAMPLES));
    }
    let paths = units.map(|unit| shell.folder.path().join(unit));
    let output = Command::new("systemd-analyze").arg("verify").args(paths).output().unwrap();
    assert!(
        output.status.success() && !String::from_utf8_lossy(&output.stderr).contains("stochpack"),
        "{output:?}"
    );
}

#[test]
fn the_hourly_run_moves_nothing_unless_it_is_told_to() {
    let mut pve = Pve { version: "8", load: |_, _| 0.9, ..Pve::new(2) };
    (100..104).for_each(|id| pve.add("qemu", id, "a", 4, serde_json::json!({})));
    let cluster = pve.serve();
    let folder = cluster.shell.folder.path();
    // In place of the shell that would run the moves.
    cluster.shell.write("sh", "#!/bin/sh\necho \"ran $1\"\n");
    assert!(Command::new("chmod").arg("+x").arg(folder.join("sh")).status().unwrap().success());
    cluster.shell.write("token", crate::pve::TOKEN);
    let programs = Path::new(env!("CARGO_BIN_EXE_stochpack")).parent().unwrap();
    let path =
        format!("{}:{}:{}", folder.display(), programs.display(), std::env::var("PATH").unwrap());
    let run = |apply: &str| {
        let mut command = Command::new(Path::new(EXAMPLES).join("stochpack-hourly"));
        command.envs([("PATH", &*path), ("URL", &cluster.mock.url), ("APPLY", apply)]);
        command.envs([
            ("IMPORT_FLAGS", "--token-file token"),
            ("PLAN_FLAGS", "--effort 0.05"),
            ("METRICS", "plan.prom"),
        ]);
        let output = command.current_dir(folder).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let logged = run("");
    assert!(logged.contains("qm migrate") && !logged.contains("ran "), "{logged}");
    assert!(
        cluster.shell.read("plan.prom").contains("\nstochpack_bin_forecast_overflow_probability{")
    );
    assert!(run("yes").ends_with("ran moves.sh\n"));
}

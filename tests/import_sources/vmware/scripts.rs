//! `--script`, where no tool is needed to judge it.

use super::HOSTS;
use crate::Shell;

/// A script that moves a VM of this name off a host in maintenance.
fn script(name: &str, id: &str, kind: &str) -> String {
    let shell = Shell::new();
    shell.write(
        "vInfo.csv",
        &format!("VM,CPUs,Memory,Host,VM ID\n\"{}\",1,1024,esx1,{id}\n", name.replace('"', "\"\"")),
    );
    shell.write("vHost.csv", &HOSTS.replacen("False", "True", 1));
    shell.line("import vmware . -o c").succeeded();
    shell.line(&format!("rebalance --cluster c --script {kind}")).succeeded().out
}

#[test]
fn powercli_gets_ids_and_literal_names() {
    let last = |name, id| script(name, id, "powercli").lines().last().unwrap().to_string();
    assert_eq!(
        last("web[01]*", "vm-7"),
        "Move-Planned -Id 'VirtualMachine-vm-7' -Name 'web[01]*' -From 'esx1' -To 'esx2'"
    );
    assert_eq!(
        last("it's \u{2018}x\u{201b} $(y)", ""),
        "Move-Planned -Name 'it''s \u{2018}\u{2018}x\u{201b}\u{201b} $(y)' -From 'esx1' -To 'esx2'"
    );
    assert!(
        last("a\nRemove-VM", "").starts_with("Move-Planned -Name ('a' + [char]10 + 'Remove-VM')")
    );
    assert!(script("café", "", "powercli").starts_with('\u{feff}'));
}

#[test]
fn a_name_never_starts_a_line() {
    for kind in ["govc", "powercli"] {
        let text = script("a\nreboot\r\u{1b}[2J", "vm-7", kind);
        assert!(!text.contains(['\r', '\u{1b}']) && !text.contains("\nreboot"), "{text}");
    }
}

#[test]
fn a_script_needs_the_folder() {
    let shell = Shell::new();
    shell.write("demand.csv", "vm,mean,sd\na,1,0\n");
    shell.write("now.csv", "vm,host\na,bin1\n");
    shell
        .line("rebalance demand.csv --bins 2x4 --current now.csv --script govc")
        .assert_failed(2, &["--cluster", "import vmware"]);
}

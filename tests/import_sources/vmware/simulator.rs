//! From import to moves on vcsim, govmomi's simulated vCenter. `.ci/vcsim` builds it and govc.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Output, Stdio};

use crate::Shell;

/// Names that a shell or govc would take for more than a name. Each has a neighbour that its
/// pattern would match.
const NAMES: [&str; 8] =
    ["web[01]", "web0", "db*", "db", "it's \"$(x)\" `y`", "what?", "-flag", "whats"];

struct Simulator {
    process: Child,
    /// With the login, for govc.
    url: String,
    shell: Shell,
}

impl Drop for Simulator {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Simulator {
    /// Two datacenters, so that govc has no default one. In the first, the cluster's VMs get the
    /// [`NAMES`], a resource pool below the root, and the first host.
    fn start() -> Option<Self> {
        let flags = "-l 127.0.0.1:0 -tls=false -dc 2 -standalone-host 0 -pool 1 -vm 8";
        let spawned = Command::new("vcsim").args(flags.split(' ')).stdout(Stdio::piped()).spawn();
        let Ok(mut process) = spawned else {
            // Written directly, because the test harness hides what a passing test prints.
            #[allow(clippy::explicit_write)]
            writeln!(std::io::stderr(), "SKIPPED: a test that needs vcsim; .ci/vcsim builds it")
                .unwrap();
            return None;
        };
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let line = lines.next().unwrap().unwrap();
        let url = line.split(['=', ' ']).find(|word| word.starts_with("http")).unwrap().to_string();
        let simulator =
            Self { process, url, shell: Shell::with(&[("STOCHPACK_VMWARE_PASSWORD", "pass")]) };
        simulator.sh(
            "govc vm.migrate -dc DC0 -host DC0_C0_H0 -pool DC0_C0/Resources/DC0_C0_RP1 'DC0_C0_*'
             rule() { govc cluster.rule.create -dc DC0 -cluster DC0_C0 -enable \"$@\"; }
             group() { govc cluster.group.create -dc DC0 -cluster DC0_C0 \"$@\"; }
             v=DC0_C0_RP0_VM
             rule -name db -anti-affinity ${v}0 ${v}1 ${v}2
             rule -name pair -affinity ${v}4 ${v}5
             group -name licensed -vm ${v}0 ${v}2 ${v}4 ${v}6
             group -name right -host DC0_C0_H1 DC0_C0_H2
             rule -name must -vm-host -mandatory -vm-group licensed -host-affine-group right",
        );
        for (number, name) in NAMES.iter().enumerate() {
            simulator.sh(&format!(
                "govc object.rename /DC0/vm/DC0_C0_RP0_VM{number} {}",
                shlex::try_quote(name).unwrap()
            ));
        }
        Some(simulator)
    }

    fn try_sh(&self, script: &str) -> Output {
        let mut command = Command::new("sh");
        command
            .args(["-ec", script])
            .env("GOVC_URL", &self.url)
            .env("GOVC_PERSIST_SESSION", "false");
        command.current_dir(self.shell.folder.path()).output().unwrap()
    }

    #[track_caller]
    fn sh(&self, script: &str) -> String {
        let output = self.try_sh(script);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// Imports the first cluster, and gives where its VMs run.
    fn import(&self) -> BTreeMap<String, String> {
        let url = self.url.replace("user:pass@", "");
        self.shell
            .line(&format!("import vmware {url} --user user --cluster DC0_C0 -o c"))
            .succeeded();
        let rows = self.shell.table("c/current.csv").into_iter();
        rows.map(|row| {
            (row["service"].trim_start_matches('\'').replace("\"\"", "\""), row["bin"].clone())
        })
        .collect()
    }

    /// Writes `moves.sh`, and gives where the VMs will run.
    fn plan(&self) -> BTreeMap<String, String> {
        self.shell.write(
            "moves.sh",
            &self.shell.line("rebalance --cluster c --script govc").succeeded().out,
        );
        let plan = self.shell.line("rebalance --cluster c --format json").json();
        serde_json::from_value(plan["placement"].clone()).unwrap()
    }

    fn pools(&self) -> String {
        self.sh("for vm in $(govc find -i /DC0 -type m); do govc object.collect -s $vm resourcePool; done")
    }

    #[track_caller]
    fn assert_stops(&self, script: &str, reason: &str) {
        let output = self.try_sh(script);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains(reason), "{said}");
    }
}

#[test]
fn the_script_repairs_the_rules_and_keeps_the_pools() {
    let Some(simulator) = Simulator::start() else { return };
    let (before, pools) = (simulator.import(), simulator.pools());
    assert!(before.len() == 8 && before.values().all(|host| host == "DC0_C0_H0"), "{before:?}");
    assert!(simulator.shell.table("c/cpu.csv").len() >= 336);
    let planned = simulator.plan();
    simulator.sh("sh moves.sh");
    let after = simulator.import();
    assert_eq!(after, planned);
    let host = |number: usize| &*after[NAMES[number]];
    assert!(host(0) != host(1) && host(1) != host(2) && host(0) != host(2), "{after:?}");
    assert_eq!(host(4), host(5));
    assert!([0, 2, 4, 6].iter().all(|&number| host(number) != "DC0_C0_H0"), "{after:?}");
    assert_eq!(simulator.pools(), pools);
    assert!(!simulator.sh("govc session.ls").contains("stochpack"));
    simulator.assert_stops("sh moves.sh", "is no longer on");
}

#[test]
fn the_script_finds_vms_by_name_and_stops_where_the_cluster_has_changed() {
    let Some(simulator) = Simulator::start() else { return };
    let (before, planned) = (simulator.import(), simulator.plan());
    simulator.assert_stops("sed 's/^expires=[0-9]*/expires=1/' moves.sh | sh", "too old");
    simulator.assert_stops(
        "sed 's/^move VirtualMachine:[^ ]*/move HostSystem:host-0/' moves.sh | sh",
        "is not called",
    );
    simulator.sh("govc host.maintenance.enter -dc DC0 DC0_C0_H1 DC0_C0_H2");
    simulator.assert_stops("sh moves.sh", "is in maintenance mode");
    simulator.sh("govc host.maintenance.exit -dc DC0 DC0_C0_H1 DC0_C0_H2");
    assert_eq!(simulator.import(), before);
    // As from an old export, which has no ids.
    simulator.sh(r#"sed -E "/^move /s/(VirtualMachine|HostSystem):[^ ]*/''/g" moves.sh | sh"#);
    assert_eq!(simulator.import(), planned);
}

#[test]
fn the_printed_govc_command_fetches_a_history_that_joins() {
    let Some(simulator) = Simulator::start() else { return };
    let id = simulator.sh("govc find -i / -type m -name web0");
    let sheets =
        [("vInfo", &*format!("VM;CPUs;Memory;VM ID\nweb0;1;32;{}", id.split_once(':').unwrap().1))];
    let advice = simulator.shell.import_sheets(&sheets, "").succeeded().out;
    simulator.sh(advice.lines().find(|line| line.contains("govc find")).unwrap());
    simulator.shell.import_sheets(&sheets, "--history history.json").succeeded();
    assert_eq!(simulator.shell.samples("cpu", "web0").into_iter().flatten().count(), 336);
}

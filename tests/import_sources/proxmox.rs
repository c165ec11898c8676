//! `import proxmox` against a made-up cluster.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::mock::{Answer, Mock};
use crate::{Run, Shell};

const TOKEN: &str = "audit@pve!stochpack=0000-s3cret";
const GIB: u64 = 1 << 30;
const START: u64 = 1_736_812_800;

/// Four busy guests crowd `pve1`, while `pve2` is nearly idle.
fn resources() -> Value {
    let node = |name: &str| json!({"id": format!("node/{name}"), "type": "node", "node": name, "status": "online", "maxcpu": 8, "maxmem": 32 * GIB});
    let guest = |id: &str, name: &str, node: &str, more: Value| {
        let kind = id.split('/').next();
        let mut row = json!({"id": id, "type": kind, "name": name, "node": node, "status": "running", "template": 0, "maxcpu": 4, "maxmem": 4 * GIB, "cpu": 0.5, "mem": GIB});
        row.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        row
    };
    json!([
        guest("lxc/103", "cache", "pve1", json!({"tags": "together-shop"})),
        guest("qemu/100", "db1", "pve1", json!({"tags": "prod;apart-db,pinned"})),
        guest("qemu/101", "db2", "pve1", json!({"tags": "apart-db"})),
        guest("qemu/102", "web", "pve1", json!({"tags": "together-shop prod"})),
        guest("qemu/104", "new", "pve2", json!({"maxcpu": 1, "maxmem": GIB})),
        guest("qemu/105", "spare", "pve2", json!({"status": "stopped"})),
        guest("qemu/106", "lost", "pve3", json!({"status": "unknown"})),
        guest("qemu/900", "base", "pve1", json!({"template": 1, "status": "stopped"})),
        node("pve2"),
        node("pve1"),
        {"id": "node/pve3", "type": "node", "node": "pve3", "status": "offline"},
        {"id": "storage/pve1/local", "type": "storage", "node": "pve1"},
        {"id": "/pool/shop", "type": "pool"},
    ])
}

/// A week in half-hours. The guest 104 has no known value yet.
fn rrddata(id: u64) -> Value {
    let point = |slot: u64| match id {
        104 => json!({"time": START + 1800 * slot, "maxcpu": 1}),
        _ => {
            json!({"time": START + 1800 * slot, "maxcpu": 4, "cpu": 0.5 + ((slot + id) % 3) as f64 / 8.0, "mem": 3 * GIB})
        }
    };
    (0..336).map(point).collect()
}

fn cluster() -> Mock {
    Mock::start(|request, _| {
        let data = match request.path.split('/').collect::<Vec<_>>()[..] {
            _ if request.headers["authorization"] != format!("PVEAPIToken={TOKEN}") => {
                return Answer::Reply(401, String::new());
            }
            ["", "api2", "json", "cluster", "resources"] => resources(),
            ["", "api2", "json", "nodes", _, _, id, "rrddata"] => rrddata(id.parse().unwrap()),
            _ => return Answer::Reply(501, String::new()),
        };
        Answer::Reply(200, json!({"data": data}).to_string())
    })
}

fn import(source: &str, more: &[&str]) -> (Shell, Run) {
    let shell = Shell::with(&[("STOCHPACK_PROXMOX_TOKEN", TOKEN)]);
    let run = shell.run(&[&["import", "proxmox", source, "--output=cluster"], more].concat());
    (shell, run)
}

fn saved(histories: &[(u64, Value)]) -> (Shell, Run) {
    let dump = Shell::new();
    dump.write("resources.json", &resources().to_string());
    histories
        .iter()
        .for_each(|(id, points)| dump.write(&format!("{id}.json"), &points.to_string()));
    let (shell, run) = import(dump.folder.path().to_str().unwrap(), &[]);
    (shell, run.succeeded())
}

#[test]
fn the_api_gives_history_bins_placement_and_rules() {
    let mock = cluster();
    let (shell, run) = import(&mock.url, &["--reserve-mem=2Gi"]);
    run.succeeded().assert_says(&[
        "not online, and their guests: 'pve3'",
        "stopped: 'qemu/105/spare'\n",
        "full size: 'qemu/104/new'",
        "up to 30m, which hide bursts",
    ]);
    assert!(shell.read("cluster/cpu.csv").starts_with("time,qemu/100/db1,qemu/101/db2,qemu/102/web,lxc/103/cache\n2025-01-14T00:00:00Z,2.5,3,2,2.5\n"));
    assert!(
        shell
            .read("cluster/mem.csv")
            .ends_with("2025-01-20T23:30:00Z,4294967296,4294967296,4294967296,3221225472\n")
    );
    assert_eq!(
        shell.read("cluster/bins.csv"),
        "bin,cpu,mem,reserve_mem\npve1,8,34359738368,2147483648\npve2,8,34359738368,2147483648\n"
    );
    assert!(shell.read("cluster/current.csv").ends_with("lxc/103/cache,pve1\nqemu/104/new,pve2\n"));
    let rules = "service,pin,together,apart,move_cost,cpu,mem,reason
qemu/100/db1,pve1,,db,4,4,4294967296,\"tag apart-db; tag pinned\"
qemu/101/db2,,,db,4,4,4294967296,tag apart-db
qemu/102/web,,shop,,4,4,4294967296,tag together-shop
lxc/103/cache,,shop,,4,4,4294967296,tag together-shop
qemu/104/new,,,,1,1,1073741824,
";
    assert_eq!(shell.read("cluster/rules.csv"), rules);
    assert!(mock.requests().iter().all(|request| request.method == "GET"));
}

#[test]
fn peaks_are_asked_for_and_need_no_warning() {
    let mock = cluster();
    let (_, run) = import(&mock.url, &["--peaks", "--timeframe=month"]);
    assert!(!run.succeeded().err.contains("hide bursts"));
    let mut asked = mock.requests();
    asked.retain(|request| request.path.ends_with("rrddata"));
    let is_right =
        |form: &HashMap<String, String>| [&form["timeframe"], &form["cf"]] == ["month", "MAX"];
    assert!(asked.len() == 5 && asked.iter().all(|request| is_right(&request.form)));
}

#[test]
fn a_reserve_is_an_amount_or_a_share_of_each_node() {
    let mock = cluster();
    let (shell, run) = import(&mock.url, &["--reserve-mem=25%"]);
    run.succeeded();
    assert!(shell.read("cluster/bins.csv").ends_with(&format!(",{}\n", 8 * GIB)));
    import(&mock.url, &["--reserve-mem=4"]).1.assert_failed(2, &["only 4 bytes", "4Gi or 10%"]);
    import(&mock.url, &["--reserve-mem=101%"]).1.assert_failed(2, &["all the memory of 'pve1'"]);
}

#[test]
fn peaks_cannot_be_had_from_saved_averages() {
    let dump = Shell::new();
    dump.write("resources.json", &resources().to_string());
    dump.write("100.json", &rrddata(100).to_string());
    for flags in [&["--peaks"][..], &[]] {
        let (_, run) = import(dump.folder.path().to_str().unwrap(), flags);
        run.succeeded().assert_says(&["hide bursts", "--cf MAX"]);
    }
}

#[test]
fn saved_output_gives_the_same_files_as_the_api() {
    let (live, _) = import(&cluster().url, &[]);
    let (offline, _) = saved(&[100, 101, 102, 103].map(|id| (id, rrddata(id))));
    for name in ["cpu", "mem", "bins", "current", "rules"].map(|name| format!("cluster/{name}.csv"))
    {
        assert_eq!(offline.read(&name), live.read(&name));
    }
}

#[test]
fn coarse_samples_from_before_an_upgrade_cover_their_slots() {
    let points = [(3, 0.25), (6, 0.5), (9, 0.5), (10, 1.0), (11, 1.0), (12, 1.0)];
    let points =
        points.map(|(hour, cpu)| json!({"time": START + 3600 * hour, "cpu": cpu, "mem": 1}));
    let (shell, run) = saved(&[(100, json!(points))]);
    run.assert_says(&["up to 3h"]);
    let cores: Vec<_> =
        shell.read("cluster/cpu.csv").lines().skip(1).map(|line| line[21..].to_string()).collect();
    assert_eq!(cores, ["1", "1", "1", "2", "2", "2", "", "", "2", "4", "4", "4"]);
}

#[test]
fn with_no_history_the_present_usage_is_written() {
    let (shell, run) = saved(&[]);
    run.assert_says(&["only the present usage"]);
    assert!(shell.read("cluster/cpu.csv").ends_with("Z,2,2,2,2,0.5\n"));
}

#[test]
fn a_failure_leaves_no_file() {
    let mock = Mock::start(|_, before| match before {
        0 => Answer::Reply(200, json!({"data": resources()}).to_string()),
        1 => Answer::Reply(200, json!({"data": rrddata(100)}).to_string()),
        _ => Answer::Reply(403, "0000-s3cret lacks VM.Audit".into()),
    });
    let (shell, run) = import(&mock.url, &[]);
    run.assert_failed(1, &["HTTP 403 (*** lacks VM.Audit)"]);
    assert_eq!(shell.file_count(), 0);
    Shell::new()
        .run(&["import", "proxmox", &mock.url, "-o", "x"])
        .assert_failed(2, &["STOCHPACK_PROXMOX_TOKEN"]);
}

/// Stand-ins for a node's tools, which print what they are asked to do. As under HA, a guest
/// arrives only some time after the command has returned.
#[cfg(unix)]
const NODE: &str = r#"hostname() { echo pve1; }
qm() { echo qm "$@"; pending=pve/nodes/$3/qemu-server/$2.conf; }
pct() { echo pct "$@"; pending=pve/nodes/$3/lxc/$2.conf; }
ssh() { echo ssh "$@"; while [ "$1" != qm ] && [ "$1" != pct ]; do shift; done; "$@"; }
sleep() { echo sleep; mkdir -p "${pending%/*}"; : > "$pending"; }
"#;

/// Runs a script with those stand-ins, and a folder in place of `/etc/pve`.
#[cfg(unix)]
fn run_script(script: &str, overrides: &str) -> std::process::Output {
    let shell = Shell::new();
    std::fs::create_dir_all(shell.folder.path().join("pve/nodes/pve2")).unwrap();
    shell.write("pve/nodes/pve2/ssh_known_hosts", "");
    let members = r#"{"nodelist": {
  "pve2": { "id": 2, "online": 1, "ip": "192.0.2.2"},
  "pve22": { "id": 3, "online": 1, "ip": "192.0.2.22"}
}}"#;
    shell.write("pve/.members", members);
    let script = [NODE, overrides, &script.replace("/etc/pve", "pve")].concat();
    let mut command = std::process::Command::new("sh");
    command.arg("-c").arg(script).current_dir(shell.folder.path()).output().unwrap()
}

#[test]
#[cfg(unix)]
fn the_script_reaches_nodes_as_proxmox_does_and_waits_for_each_guest() {
    let moves = [("qemu/100", "pve2", "pve1", ""), ("lxc/101", "pve3", "pve2", "")];
    let script = stochpack_io::migration_script(moves).unwrap();
    let commands = "ssh -n -o BatchMode=yes -o HostKeyAlias=pve2 \
        -o UserKnownHostsFile=pve/nodes/pve2/ssh_known_hosts -o GlobalKnownHostsFile=none \
        root@192.0.2.2 qm migrate 100 pve1 --online
qm migrate 100 pve1 --online
sleep
ssh -n -o BatchMode=yes -o HostKeyAlias=pve3 root@pve3 pct migrate 101 pve2 --restart
pct migrate 101 pve2 --restart
sleep
";
    assert_eq!(String::from_utf8(run_script(&script, "").stdout).unwrap(), commands);
    for (overrides, words) in [("sleep() { :; }\n", "has not arrived"), ("qm() { false; }\n", "")] {
        let stuck = run_script(&script, overrides);
        assert!(!stuck.status.success() && String::from_utf8_lossy(&stuck.stderr).contains(words));
        assert!(!String::from_utf8_lossy(&stuck.stdout).contains("pct"));
    }
}

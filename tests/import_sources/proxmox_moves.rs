//! Plans and scripts, carried out on the simulated Proxmox cluster.

use serde_json::json;

use crate::pve::{Change, GIB, HOUR, Pve, Served};

/// Four busy VMs crowd `a`, and `b` is empty.
fn crowded() -> Pve {
    let mut pve = Pve { load: |_, _| 0.9, ..Pve::new(2) };
    (100..104).for_each(|id| pve.add("qemu", id, "a", 4, json!({})));
    pve
}

fn script(cluster: &Served, more: &[&str]) -> String {
    cluster.import(&["--timeframe=week"]).succeeded();
    cluster.plan("rebalance", &[&["--script=proxmox"], more].concat()).succeeded().out
}

#[test]
fn the_printed_command_leads_to_the_moves_and_drains_a_node_in_maintenance() {
    let mut pve = crowded();
    pve.nodes[0].in_maintenance = true;
    let cluster = pve.serve();
    let advice = cluster.import(&["--timeframe=week"]).succeeded().out;
    let words: Vec<_> = advice.split_once("stochpack ").unwrap().1.split_whitespace().collect();
    assert_eq!(words.join(" "), "rebalance --cluster cluster --drain a --script proxmox");
    let log = cluster.run_script(&cluster.shell.run(&words).succeeded().out, |_| {});
    assert!(log.succeeded && cluster.pve().guests.iter().all(|guest| guest.node == "b"), "{log:?}");
}

#[test]
fn a_guest_that_cannot_leave_a_node_in_maintenance_does_not_hold_the_others() {
    let mut pve = crowded();
    pve.nodes[0].in_maintenance = true;
    pve.guest(100).config = json!({"hostpci0": "01:00"});
    let cluster = pve.serve();
    cluster.import(&["--timeframe=week"]).succeeded();
    let run = cluster.plan("rebalance", &["--script=proxmox"]).succeeded();
    run.assert_says(&["cannot leave it", "'qemu/100/g100'"]);
    assert_eq!(cluster.run_script(&run.out, |_| {}).commands.len(), 3);
    cluster.pve().nodes[0].in_maintenance = false;
    cluster.import(&["--timeframe=week"]).succeeded();
    cluster.plan("rebalance", &["--drain=a"]).assert_failed(3, &["hostpci0 passes a device"]);
}

#[test]
fn the_script_stops_before_a_move_that_no_longer_fits_the_cluster() {
    let changes: [Change; 4] = [
        (|pve| pve.guests.iter_mut().for_each(|guest| guest.node = "b".into()), "no longer on a"),
        (|pve| pve.nodes[1].is_online = false, "b is not online"),
        (|pve| pve.nodes[1].in_maintenance = true, "b is in maintenance"),
        (
            |pve| pve.guests.iter_mut().for_each(|guest| guest.lock = Some("backup")),
            "still locked (backup)",
        ),
    ];
    for (change, message) in changes {
        let cluster = crowded().serve();
        let script = script(&cluster, &["--patience=20s"]);
        change(&mut cluster.pve());
        let log = cluster.run_script(&script, |_| {});
        assert!(!log.succeeded && log.commands.is_empty() && log.err.contains(message), "{log:?}");
    }
}

#[test]
fn the_script_waits_for_a_lock_to_go() {
    let cluster = crowded().serve();
    let script = script(&cluster, &[]);
    cluster.pve().guests.iter_mut().for_each(|guest| guest.lock = Some("snapshot"));
    let log = cluster.run_script(&script, |pve| pve.guests.iter_mut().for_each(|g| g.lock = None));
    assert!(log.succeeded && (log.sleeps, log.commands.len()) == (1, 2), "{log:?}");
}

#[test]
fn the_script_refuses_a_plan_from_an_old_import() {
    let cluster = crowded().serve();
    let fresh = script(&cluster, &[]);
    let later = format!("date() {{ echo $(($(command date +%s) + 3700)); }}\n{fresh}");
    let mut manifest: serde_json::Value =
        cluster.shell.read("cluster/cluster.json").parse().unwrap();
    manifest["imported"] = "2025-01-01T00:00:00Z".into();
    cluster.shell.write("cluster/cluster.json", &manifest.to_string());
    let stale = cluster.plan("rebalance", &["--script=proxmox"]).succeeded().out;
    for script in [later, stale] {
        let log = cluster.run_script(&script, |_| {});
        assert!(
            !log.succeeded && log.commands.is_empty() && log.err.contains("too old"),
            "{log:?}"
        );
    }
    let patient = cluster.plan("rebalance", &["--script=proxmox", "--max-age=30000d"]).succeeded();
    assert!(cluster.run_script(&patient.out, |_| {}).succeeded);
}

#[test]
fn guests_that_ha_keeps_together_move_with_one_command() {
    let mut pve = crowded();
    pve.manage(&[100, 101]);
    let rule = json!({"rule": "shop", "type": "resource-affinity", "affinity": "positive", "resources": "vm:100,vm:101"});
    pve.reply("/cluster/ha/rules", json!([rule]));
    (102..104).for_each(|id| pve.guest(id).config = json!({"hostpci0": "01:00"}));
    let cluster = pve.serve();
    let log = cluster.run_script(&script(&cluster, &[]), |_| {});
    assert!(log.succeeded && log.commands.len() == 1, "{log:?}");
    assert!(cluster.pve().guests[..2].iter().all(|guest| guest.node == "b"));
}

#[test]
fn local_disks_are_copied_only_as_far_as_they_fit_together() {
    let mut pve = crowded();
    pve.guests.iter_mut().for_each(|guest| guest.config = json!({"scsi0": "local:d,size=60G"}));
    let cluster = pve.serve();
    let log = cluster.run_script(&script(&cluster, &[]), |_| {});
    assert!(log.succeeded && log.commands.len() == 1, "{log:?}");
    assert!(log.commands[0].ends_with("b --online --with-local-disks"));
}

/// A cluster with one of everything that Proxmox refuses, and load that wanders through the day.
fn awkward() -> Pve {
    let mut pve = Pve::new(4);
    pve.load =
        |id, time| if (time / (3 * HOUR) + id * id / 3).is_multiple_of(4) { 0.95 } else { 0.15 };
    pve.nodes[3].processor = "Xeon";
    pve.nodes[1].storages.insert("local", 45 * GIB);
    pve.nodes[..2].iter_mut().for_each(|node| node.bridges.push("dmz"));
    for id in 100..118 {
        let config = match id % 6 {
            0 => json!({"scsi0": "local:d,size=30G"}),
            1 if id < 104 => json!({"hostpci0": "01:00"}),
            2 => json!({"cpu": "host"}),
            3 if id < 112 => json!({"net0": "virtio,bridge=dmz"}),
            _ => json!({"scsi0": "ceph:d,size=30G"}),
        };
        let node = ["a", "b", "c"][(id as usize - 100) / 6];
        pve.add(if id % 9 == 7 { "lxc" } else { "qemu" }, id, node, 6 + id % 3 * 4, config);
    }
    pve.manage(&[100, 101, 107, 112, 113, 117]);
    let rules = json!([
        {"rule": "pair", "type": "resource-affinity", "affinity": "positive", "resources": "vm:112,vm:113"},
        {"rule": "split", "type": "resource-affinity", "affinity": "negative", "resources": "vm:100,vm:107,vm:117"},
        {"rule": "near", "type": "node-affinity", "strict": 1, "nodes": "a,d", "resources": "vm:101"},
    ]);
    pve.reply("/cluster/ha/rules", rules);
    pve
}

#[test]
fn a_day_of_hourly_runs_has_no_refused_move() {
    let (cluster, mut commands) = (awkward().serve(), Vec::new());
    for hour in 0..24 {
        {
            let mut pve = cluster.pve();
            pve.now += HOUR;
            pve.nodes[2].in_maintenance = (14..17).contains(&hour);
            for guest in &mut pve.guests {
                guest.lock = (guest.id % 8 == hour).then_some("backup");
            }
        }
        cluster.import(&[]).succeeded();
        let script = cluster.plan("rebalance", &["--every=1h", "--script=proxmox"]).succeeded().out;
        let log =
            cluster.run_script(&script, |pve| pve.guests.iter_mut().for_each(|g| g.lock = None));
        assert!(log.succeeded && log.refusals.is_empty(), "at {hour}: {log:?}\n{script}");
        commands.extend(log.commands);
    }
    assert!(commands.len() >= 6, "{commands:?}");
}

/// Without this, the day above would prove nothing.
#[test]
fn the_simulated_cluster_refuses_what_the_real_one_does() {
    let cases = [
        ("a qm migrate 103 d --online", "local devices"),
        ("a qm migrate 102 d --online", "local disks"),
        ("a qm migrate 104 d --online", "processor"),
        ("a qm migrate 105 d --online", "bridge"),
        ("b qm migrate 109 d --online", "is locked"),
        ("b qm migrate 110 a --online", "memory"),
        ("a qm migrate 101 c --online", "HA forbids"),
        ("a qm migrate 100 c --online", "apart"),
    ];
    for (command, reason) in cases {
        let mut pve = awkward();
        pve.guest(109).lock = Some("backup");
        pve.nodes[2].memory *= 2;
        let log = pve.serve().run_script(&format!("ask {command}"), |_| {});
        assert!(log.refusals.iter().any(|refusal| refusal.contains(reason)), "{command}: {log:?}");
    }
}

#[test]
fn under_every_a_container_moves_only_for_a_rule_a_drain_or_a_flag() {
    let mut pve = crowded();
    pve.guests.iter_mut().for_each(|guest| guest.kind = "lxc");
    let cluster = pve.serve();
    cluster.import(&["--timeframe=week"]).succeeded();
    let moves = |more: &[&str]| {
        let plan = cluster.plan("rebalance", &[&["--every=1h", "--format=json"], more].concat());
        plan.json()["moves"].as_array().unwrap().len()
    };
    assert_eq!([moves(&[]), moves(&["--move-containers"]), moves(&["--drain=a"])], [0, 2, 4]);
    for rules in ["service,pin\nlxc/100,b\n", "service,apart\nlxc/100,x\nlxc/101,x\n"] {
        cluster.shell.write("cluster/my-rules.csv", rules);
        assert_eq!(moves(&[]), 1, "{rules}");
    }
}

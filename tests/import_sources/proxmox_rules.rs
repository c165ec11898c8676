//! What pins or limits a Proxmox guest.

use serde_json::{Value, json};

use crate::mock::{Answer, Mock};
use crate::pve::{Change, GIB, Pve, Served};

/// Where a guest may go, as `pin`, `any` or its allow list, and a part of the reason.
#[track_caller]
fn assert_limited(cluster: &Served, id: u64, places: &str, reason: &str) {
    let found = match (cluster.rule(id, "pin"), cluster.rule(id, "allow")) {
        (pin, _) if !pin.is_empty() => "pin".into(),
        (_, allow) if allow.is_empty() => "any".into(),
        (_, allow) => allow,
    };
    let said = cluster.rule(id, "reason");
    assert!(found == places && said.contains(reason), "{id}: {found}, because: {said}");
}

fn imported(pve: Pve) -> Served {
    let cluster = pve.serve();
    cluster.import(&["--timeframe=hour"]).succeeded();
    cluster
}

#[test]
fn three_vms_of_30_gib_do_not_share_a_node_of_64() {
    for version in ["8", "9.1"] {
        let mut pve = Pve { version, load: |_, _| 0.1, ..Pve::new(2) };
        (100..103).for_each(|id| pve.add("qemu", id, "a", 30, json!({"balloon": "1024"})));
        pve.add("lxc", 103, "b", 3, json!({}));
        let cluster = imported(pve);
        let last = cluster.shell.table("cluster/mem.csv").pop().unwrap();
        assert_eq!(last["qemu/100/g100"], (30 * GIB).to_string());
        assert_eq!(last["lxc/103/g103"], GIB.to_string());
        cluster.plan("evaluate", &[]).assert_says(&["breaks 1 rule"]);
        let moves = cluster.plan("rebalance", &["--format=json"]).json()["moves"].clone();
        assert_eq!(moves.as_array().unwrap().len(), 1);
    }
}

#[test]
fn memhost_is_used_on_request_where_there_is_one() {
    for (version, gib) in [("9.1", 15), ("8", 30)] {
        let mut pve = Pve { version, ..Pve::new(1) };
        pve.add("qemu", 100, "a", 30, json!({}));
        let cluster = pve.serve();
        cluster.import(&["--timeframe=hour", "--memhost"]).succeeded();
        assert!(cluster.shell.read("cluster/mem.csv").ends_with(&format!(",{}\n", gib * GIB)));
    }
}

#[test]
fn the_configuration_pins_or_limits() {
    let cases = [
        ("qemu", json!({"hostpci0": "0000:01:00.0,pcie=1"}), "pin", "hostpci0"),
        ("qemu", json!({"usb1": "host=1-2"}), "pin", "usb1"),
        ("qemu", json!({"usb1": "mapping=dongle"}), "pin", "usb1"),
        (
            "qemu",
            json!({"usb0": "spice", "usb1": "host=spice,usb3=1", "serial0": "socket"}),
            "any",
            "",
        ),
        ("qemu", json!({"serial0": "/dev/ttyS0"}), "pin", "serial0"),
        ("qemu", json!({"parallel0": "/dev/parport0"}), "pin", "parallel0"),
        ("qemu", json!({"virtiofs0": "share"}), "pin", "virtiofs0"),
        ("qemu", json!({"ivshmem": "size=32"}), "pin", "ivshmem"),
        ("qemu", json!({"amd-sev": "type=std"}), "pin", "amd-sev"),
        ("qemu", json!({"intel-tdx": "tdx"}), "pin", "intel-tdx"),
        ("qemu", json!({"hostpci0": "mapping=vgpu"}), "a|c", "vgpu"),
        ("qemu", json!({"hostpci0": "mapping=nic"}), "pin", "hostpci0"),
        ("qemu", json!({"ide2": "local:iso/debian.iso,media=cdrom"}), "pin", "local cdrom image"),
        (
            "qemu",
            json!({"ide2": "ceph:iso/debian.iso,media=cdrom", "ide0": "none,media=cdrom"}),
            "any",
            "",
        ),
        ("qemu", json!({"ide2": "local:vm-1-cloudinit,media=cdrom"}), "any", ""),
        ("qemu", json!({"ide2": "cdrom,media=cdrom"}), "pin", "ide2"),
        ("qemu", json!({"scsi1": "/dev/disk/by-id/ata-1,size=4T"}), "pin", "scsi1"),
        (
            "qemu",
            json!({"scsihw": "virtio-scsi-pci", "cpu": "x86-64-v2-AES", "cores": 4}),
            "any",
            "",
        ),
        ("qemu", json!({"cpu": "host,flags=+aes"}), "a|b", "processor"),
        ("qemu", json!({"cpu": "cputype=host"}), "a|b", "processor"),
        ("qemu", json!({"net0": "virtio=AA:BB:CC:DD:EE:FF,bridge=dmz,tag=4"}), "a|c", "bridge dmz"),
        ("qemu", json!({"net0": "virtio,bridge=dmz", "cpu": "host"}), "a", "processor"),
        ("qemu", json!({"scsi0": "fast:vm-1-disk-0,size=8G"}), "a|b", "storage fast"),
        (
            "qemu",
            json!({"scsi0": "local:vm-1-disk-0,size=30G", "efidisk0": "local:x,size=30G"}),
            "a|c",
            "60 GiB free",
        ),
        (
            "qemu",
            json!({"scsi0": "local:vm-1-disk-0,size=8G", "parent": "before"}),
            "pin",
            "snapshot",
        ),
        ("qemu", json!({"scsi0": "ceph:vm-1-disk-0,size=8G", "parent": "before"}), "any", ""),
        ("lxc", json!({"mp0": "/srv/data,mp=/data"}), "pin", "mp0"),
        (
            "lxc",
            json!({"mp0": "/mnt/nfs,mp=/data,shared=1", "rootfs": "ceph:vm-1,size=8G"}),
            "any",
            "",
        ),
        ("lxc", json!({"dev0": "/dev/dri/renderD128"}), "pin", "dev0"),
        ("lxc", json!({"net0": "name=eth0,bridge=dmz,ip=dhcp"}), "a|c", "bridge dmz"),
    ];
    let mut pve = Pve::new(3);
    pve.nodes[2].processor = "Xeon";
    pve.nodes[1].storages.insert("local", 50 * GIB);
    [0, 2].into_iter().for_each(|node| pve.nodes[node].bridges.push("dmz"));
    pve.nodes[..2].iter_mut().for_each(|node| node.storages.extend([("fast", 100 * GIB)]));
    let map = ["node=a,path=0000:01:00.0,id=10de:1", "id=10de:1,node=c,path=0000:02:00.0"];
    let mappings =
        json!([{"id": "vgpu", "live-migration-capable": 1, "map": map}, {"id": "nic", "map": map}]);
    pve.reply("/cluster/mapping/pci", mappings);
    (100..).zip(&cases).for_each(|(id, case)| pve.add(case.0, id, "a", 1, case.1.clone()));
    let cluster = imported(pve);
    (100..).zip(cases).for_each(|(id, case)| assert_limited(&cluster, id, case.2, case.3));
    assert_eq!([cluster.rule(122, "move_cost"), cluster.rule(125, "move_cost")], ["9", "1"]);
}

#[test]
fn a_replicated_vm_goes_only_to_its_targets() {
    let mut pve = Pve::new(4);
    (100..103).for_each(|id| pve.add("qemu", id, "a", 1, json!({"scsi0": "local:d,size=500G"})));
    pve.add("lxc", 103, "a", 1, json!({}));
    let jobs = json!([
        {"guest": 100, "target": "b"}, {"guest": 100, "target": "c", "disable": 1},
        {"guest": 101, "target": "b", "remove_job": "full"}, {"guest": "101", "target": "d"},
        {"guest": 102, "target": "b", "remove_job": "local"}, {"guest": 103, "target": "b"},
    ]);
    pve.reply("/cluster/replication", jobs);
    let cluster = imported(pve);
    for (id, places) in [(100, "a|b|c"), (101, "a|d"), (102, "a")] {
        assert_limited(&cluster, id, places, "replication target");
    }
    assert_limited(&cluster, 103, "any", "");
}

#[test]
fn ha_node_affinity_follows_failback_and_strictness() {
    // The node `d` is offline, and `e` is in maintenance.
    let cases = [
        ("a:2,b:2,c", false, true, "a|b"),
        ("a:2,b:2,c", true, true, "a|b"),
        ("a:2,b", true, false, "a|b"),
        ("a:2,b", false, false, "any"),
        ("d:3,e:2,b:1,a", false, true, "b"),
        ("d", false, true, "any"),
        ("d", true, true, "pin"),
    ];
    for version in ["8", "9.1"] {
        let mut pve = Pve { version, ..Pve::new(5) };
        (pve.nodes[3].is_online, pve.nodes[4].in_maintenance) = (false, true);
        let (mut resources, mut rules) = (Vec::new(), Vec::new());
        for (id, (nodes, strict, failback, _)) in (100..).zip(cases) {
            pve.add("qemu", id, "a", 1, json!({}));
            let (sid, name) = (format!("vm:{id}"), format!("r{id}"));
            let [strict, failback, nofailback] = [strict, failback, !failback].map(u8::from);
            let (resource, rule) = match version {
                "8" => (
                    json!({"sid": sid, "group": name}),
                    json!({"group": name, "nodes": nodes, "restricted": strict, "nofailback": nofailback}),
                ),
                _ => (
                    json!({"sid": sid, "failback": failback}),
                    json!({"rule": name, "type": "node-affinity", "resources": sid, "nodes": nodes, "strict": strict}),
                ),
            };
            resources.push(resource);
            rules.push(rule);
        }
        pve.reply("/cluster/ha/resources", resources.into());
        pve.reply(
            if version == "8" { "/cluster/ha/groups" } else { "/cluster/ha/rules" },
            rules.into(),
        );
        let cluster = imported(pve);
        for (id, (.., places)) in (100..).zip(cases) {
            let reason = if places == "any" { String::new() } else { format!("r{id}") };
            assert_limited(&cluster, id, places, &reason);
        }
    }
}

#[test]
fn ha_rules_bind_unless_they_are_off() {
    let mut pve = Pve::new(3);
    (100..108)
        .for_each(|id| pve.add(if id == 101 { "lxc" } else { "qemu" }, id, "a", 1, json!({})));
    let sid = |id: u64| format!("{}:{id}", if id == 101 { "ct" } else { "vm" });
    let state = |id| if id == 107 { "ignored" } else { "started" };
    pve.reply(
        "/cluster/ha/resources",
        (100..108).map(|id| json!({"sid": sid(id), "state": state(id)})).collect(),
    );
    let rules = json!([
        {"rule": "shop", "type": "resource-affinity", "affinity": "positive", "resources": "vm:100,ct:101"},
        {"rule": "db", "type": "resource-affinity", "affinity": "negative", "resources": "vm:102,vm:103"},
        {"rule": "avoid", "type": "node-affinity", "affinity": "negative", "resources": "vm:104", "nodes": "b"},
        {"rule": "off", "type": "node-affinity", "resources": "vm:105", "nodes": "a", "disable": 1},
        {"rule": "bad", "type": "node-affinity", "resources": "vm:106", "nodes": "a", "errors": {"resources": "twice"}},
        {"rule": "unmanaged", "type": "node-affinity", "resources": "vm:107", "nodes": "a"},
    ]);
    pve.reply("/cluster/ha/rules", rules);
    let cluster = imported(pve);
    assert_eq!([cluster.rule(100, "together"), cluster.rule(101, "together")], ["ha:shop"; 2]);
    assert_eq!([cluster.rule(102, "apart"), cluster.rule(103, "apart")], ["ha:db"; 2]);
    assert_limited(&cluster, 104, "a|c", "HA rule avoid");
    (105..108).for_each(|id| assert_limited(&cluster, id, "any", ""));
}

#[test]
fn guests_that_proxmox_rebalances_itself_are_pinned() {
    let on =
        [json!({"ha": "dynamic", "ha-auto-rebalance": 1}), json!("ha=static,ha-auto-rebalance=1")];
    let off =
        [json!({"ha": "basic", "ha-auto-rebalance": 1}), json!({"ha": "dynamic"}), Value::Null];
    for scheduler in on.iter().chain(&off) {
        let mut pve = Pve::new(2);
        (100..103).for_each(|id| pve.add("qemu", id, "a", 1, json!({})));
        pve.reply("/cluster/options", json!({"crs": scheduler}));
        pve.reply(
            "/cluster/ha/resources",
            json!([{"sid": "vm:100"}, {"sid": "vm:101", "auto-rebalance": 0}]),
        );
        let (cluster, is_on) = (pve.serve(), on.contains(scheduler));
        let run = cluster.import(&["--timeframe=hour"]).succeeded();
        assert_eq!(run.err.contains("ha-auto-rebalance is on"), is_on);
        assert_limited(&cluster, 100, if is_on { "pin" } else { "any" }, "");
        (101..103).for_each(|id| assert_limited(&cluster, id, "any", ""));
    }
}

#[test]
fn proxmoxs_own_check_is_used_where_the_token_may_ask() {
    let mut pve = Pve::new(3);
    (100..103).for_each(|id| pve.add("qemu", id, "a", 1, json!({})));
    pve.guest(102).lock = Some("backup");
    let refused = json!({"c": {"unavailable_storages": ["fast"]}});
    pve.reply(
        "/nodes/a/qemu/100/migrate",
        json!({"allowed_nodes": ["b"], "not_allowed_nodes": refused}),
    );
    pve.reply("/nodes/a/qemu/101/migrate", json!({"local_resources": ["hostusb0"]}));
    let cluster = pve.serve();
    cluster
        .import(&["--timeframe=hour"])
        .succeeded()
        .assert_says(&["locked", "'qemu/102/g102 (backup)'"]);
    assert_limited(&cluster, 100, "a|b", "c (unavailable storages)");
    assert_limited(&cluster, 101, "pin", "hostusb0");
    assert!(cluster.mock.requests().iter().all(|request| !request.path.ends_with("102/migrate")));
}

#[test]
fn what_the_token_may_not_read_names_the_privilege() {
    let cases: [Change; 9] = [
        (|pve| pve.failures.push(("/ha/resources", 403)), "Sys.Audit"),
        (|pve| pve.failures.push(("/ha/rules", 403)), "Sys.Audit"),
        (|pve| pve.failures.push(("/a/status", 403)), "Sys.Audit"),
        (|pve| pve.failures.push(("/config", 403)), "VM.Audit"),
        (|pve| pve.failures.push(("/replication", 403)), "VM.Audit"),
        (|pve| pve.failures.push(("/mapping/pci", 403)), "Mapping.Audit"),
        // These two lists come back with rows left out.
        (|pve| pve.nodes[0].bridges.clear(), "SDN.Audit"),
        (|pve| pve.nodes[0].storages.clear(), "Datastore.Audit"),
        (|_| {}, ""),
    ];
    for (restrict, privilege) in cases {
        let mut pve = Pve::new(2);
        pve.add(
            "qemu",
            100,
            "a",
            1,
            json!({"net0": "virtio,bridge=vmbr0", "scsi0": "ceph:d,size=8G"}),
        );
        restrict(&mut pve);
        let run = pve.serve().import(&["--timeframe=hour"]).succeeded();
        assert!(
            run.err.contains(privilege) && run.err.is_empty() == privilege.is_empty(),
            "{run:?}"
        );
    }
}

#[test]
fn rules_that_are_out_of_reach_fail_the_import() {
    let mut pve = Pve::new(2);
    pve.add("qemu", 100, "a", 1, json!({}));
    pve.failures.push(("/ha/rules", 503));
    pve.serve().import(&["--retries=0"]).assert_failed(1, &["HTTP 503"]);
}

#[test]
fn a_node_that_the_proxy_cannot_reach_is_asked_again() {
    let resources = json!({"data": [
        {"id": "node/a", "type": "node", "maxcpu": 8, "maxmem": GIB},
        {"id": "lxc/100", "type": "lxc", "node": "a", "maxcpu": 1, "maxmem": 9, "cpu": 1, "mem": 1},
    ]});
    for status in 595..=597 {
        let resources = resources.to_string();
        let mock = Mock::start(move |_, before| match before {
            0 => Answer::Reply(status, String::new()),
            1 => Answer::Reply(200, resources.clone()),
            _ => Answer::Reply(404, String::new()),
        });
        let shell = crate::Shell::with(&[("STOCHPACK_PROXMOX_TOKEN", "a@b!c=secret")]);
        let run = shell.run(&["import", "proxmox", &mock.url, "-o=cluster"]).succeeded();
        run.assert_says(&[&format!("HTTP {status}; trying again")]);
    }
}

#[test]
fn saved_replies_give_rules_too() {
    let shell = crate::Shell::new();
    let resources = json!([
        {"id": "node/a", "type": "node", "maxcpu": 8, "maxmem": GIB},
        {"id": "qemu/100", "type": "qemu", "node": "a", "maxcpu": 1, "maxmem": 9, "cpu": 1},
    ]);
    shell.write("resources.json", &resources.to_string());
    shell.write("nodes_a_qemu_100_config.json", r#"{"hostpci0": "01:00"}"#);
    shell.run(&["import", "proxmox", ".", "-o=cluster"]).succeeded();
    assert_eq!(shell.table("cluster/rules.csv")[0]["pin"], "a");
}

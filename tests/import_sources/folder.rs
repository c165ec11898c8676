//! A cluster's folder: updating it, protecting it, and planning on it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

use serde_json::json;

use crate::pve::{Change, GIB, HOUR, MIDNIGHT, Pve, Served};

const HALF_HOUR: u64 = 1800;
const DAY: u64 = 24 * HOUR;

fn small(version: &'static str) -> Pve {
    let mut pve = Pve { version, ..Pve::new(3) };
    (100..103).for_each(|id| pve.add("qemu", id, "a", 4, json!({})));
    pve
}

fn cores(cluster: &Served, service: &str) -> Vec<f64> {
    let rows = cluster.shell.table("cluster/cpu.csv");
    rows.iter().map(|row| row[service].parse().unwrap_or(f64::NAN)).collect()
}

/// Checks the last slots of the history against the load, minute by minute.
#[track_caller]
fn assert_true_to_load(cluster: &Served, slots: usize, peak: bool) {
    let pve = cluster.pve();
    let ends = (0..).map(|back| pve.now.next_multiple_of(HALF_HOUR) - back * HALF_HOUR);
    for (end, found) in ends.zip(cores(cluster, "qemu/101/g101").into_iter().rev()).take(slots) {
        let expected = 4.0 * pve.true_load(101, end - HALF_HOUR, end.min(pve.now), peak);
        assert!((found - expected).abs() < 1e-9, "{found} for {expected}, {} s ago", pve.now - end);
    }
}

#[test]
fn the_first_import_joins_the_finest_archives_of_each_version() {
    let cases = [
        ("9.1", vec!["day", "month"], 1441, 1441),
        ("9.0", vec!["day", "month", "week"], 337, 337),
        ("8", vec!["day", "hour", "week"], 421, 67),
    ];
    for (version, archives, slots, exact) in cases {
        for flags in [&[][..], &["--peaks"]] {
            let mut pve = Pve { now: MIDNIGHT + 600, ..small(version) };
            pve.guests.retain(|guest| guest.id == 101);
            let cluster = pve.serve();
            cluster.import(flags).succeeded();
            assert_eq!(cluster.archives_asked(), archives);
            assert_eq!(cores(&cluster, "qemu/101/g101").len(), slots);
            assert_true_to_load(&cluster, exact, !flags.is_empty());
        }
    }
}

#[test]
fn an_hourly_update_asks_each_guest_once_and_stays_exact() {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() / 60 * 60;
    for (version, flags) in [("9.1", &[][..]), ("8", &[]), ("8", &["--peaks"])] {
        let cluster = Pve { now: now - 55 * 60, ..small(version) }.serve();
        cluster.import(flags).succeeded();
        cluster.archives_asked();
        cluster.pve().now = now;
        cluster.import(&[]).succeeded();
        assert_eq!(cluster.archives_asked(), ["hour"; 3]);
        assert_true_to_load(&cluster, 60, !flags.is_empty());
    }
}

#[test]
fn the_history_grows_finer_and_longer_than_the_platforms_up_to_keep() {
    let cluster = small("8").serve();
    cluster.import(&["--keep=11d"]).succeeded();
    for _ in 0..12 {
        cluster.archives_asked();
        cluster.pve().now += DAY;
        cluster.import(&[]).succeeded();
        assert_eq!(cluster.archives_asked(), ["day"; 3]);
    }
    // After a pause, the coarse week fills the gap and replaces nothing.
    assert_true_to_load(&cluster, 11 * 48, false);
    let before = cores(&cluster, "qemu/101/g101");
    cluster.pve().now += 3 * DAY;
    cluster.import(&[]).succeeded();
    let after = cores(&cluster, "qemu/101/g101");
    assert_eq!((after.len(), &after[..8 * 48]), (11 * 48, &before[3 * 48..]));
    assert!(after.iter().all(|value| !value.is_nan()));
}

#[test]
fn a_guest_keeps_its_history_through_a_stop_a_renaming_and_a_resize() {
    let cluster = small("8").serve();
    cluster.import(&[]).succeeded();
    let before = cores(&cluster, "qemu/101/g101");
    cluster.pve().guest(101).is_running = false;
    cluster.import(&[]).succeeded();
    assert!(!cluster.plan("place", &["--format=csv"]).succeeded().out.contains("101"));
    {
        let mut pve = cluster.pve();
        let guest = pve.guest(101);
        (guest.is_running, guest.name, guest.memory) = (true, "renamed".into(), 2 * GIB);
    }
    cluster.import(&[]).succeeded();
    assert_eq!(cores(&cluster, "qemu/101/renamed"), before);
    assert_eq!(
        cluster.shell.table("cluster/mem.csv")[0]["qemu/101/renamed"],
        (2 * GIB).to_string()
    );
}

#[test]
fn an_own_pin_to_a_node_that_takes_nothing_keeps_the_guest_where_it_is() {
    let cluster = small("8").serve();
    cluster.import(&[]).succeeded();
    cluster.shell.write("cluster/my-rules.csv", "service,pin\nqemu/100,gone\nqemu/101,b\n");
    let manifest = cluster.shell.read("cluster/cluster.json");
    let mut manifest: serde_json::Value = serde_json::from_str(&manifest).unwrap();
    manifest["drain"] = json!(["b"]);
    cluster.shell.write("cluster/cluster.json", &manifest.to_string());
    let run = cluster.plan("rebalance", &["--every=1h", "--format=csv"]).succeeded();
    run.assert_says(&["my-rules.csv: 'qemu/100' must be on 'gone'", "'qemu/101' must be on 'b'"]);
    assert!(run.out.contains("g100,a\nqemu/101/g101,a\n"), "{}", run.out);
}

#[test]
fn slips_in_own_rules_are_named() {
    let cluster = small("8").serve();
    cluster.import(&[]).succeeded();
    let with = |rules: &str| {
        cluster.shell.write("cluster/my-rules.csv", rules);
        cluster.plan("rebalance", &[])
    };
    with("service,pin\n101,b\n").succeeded().assert_says(&["for '101' write 'qemu/101'"]);
    with("service,apart\nqemu/100,qemu/101\n").succeeded().assert_says(&["not another service"]);
    with("service,apart\nqemu/100,dns\nqemu/101,DNS\n")
        .succeeded()
        .assert_says(&["spell them alike"]);
    let sound = with("service,apart\nqemu/100,dns\nqemu/101,dns\n").succeeded();
    assert!(!sound.err.contains("my-rules.csv"), "{}", sound.err);
    with("service,pin\nqemu/101,a\nqemu/101/g101,b\n").assert_failed(2, &["line 3", "'qemu/101'"]);
    with("service,cpu,mem\nnew,2,8\n").assert_failed(2, &["my-rules.csv", "like 8Gi"]);
    with("service,pin,cpu,mem\nnew,x,2,8Gi\n")
        .assert_failed(2, &["my-rules.csv", "choose from 'a'"]);
}

#[test]
fn own_rules_survive_imports_and_add_to_the_clusters() {
    let mut pve = small("8");
    pve.guest(102).config = json!({"hostpci0": "01:00"});
    let cluster = pve.serve();
    cluster.import(&[]).succeeded();
    let own = "service,pin,allow,reason\nqemu/100,c,,licence\nqemu/101/g101,,b|gone,\nqemu/102,b,,\nqemu/999,a,,\n";
    cluster.shell.write("cluster/my-rules.csv", own);
    let edited = cluster.shell.read("cluster/rules.csv").replace("g100,,", "g100,b,");
    cluster.shell.write("cluster/rules.csv", &edited);
    cluster.import(&[]).succeeded().assert_says(&["rules.csv was edited", "rules-edited.csv"]);
    assert_eq!(cluster.shell.read("cluster/my-rules.csv"), own);
    assert_eq!(cluster.shell.read("cluster/rules-edited.csv"), edited);
    let run = cluster.plan("rebalance", &["--format=csv"]).succeeded();
    run.assert_says(&["'gone'", "place for 'qemu/102/g102' is not used", "runs now: 'qemu/999'"]);
    assert_eq!(run.out, "service,bin\nqemu/100/g100,c\nqemu/101/g101,b\nqemu/102/g102,a\n");
}

fn contents(cluster: &Served) -> BTreeMap<String, String> {
    let names = ["cpu.csv", "mem.csv", "bins.csv", "current.csv", "rules.csv", "my-rules.csv"];
    names.map(|name| (name.to_string(), cluster.shell.read(&format!("cluster/{name}")))).into()
}

#[test]
fn another_clusters_data_is_refused() {
    let changes: [Change; 3] = [
        (|pve| pve.name = "production", "it holds 'lab', and this is 'production'"),
        (|pve| pve.guests.iter_mut().for_each(|guest| guest.id += 50), "none of its services"),
        (
            |pve| {
                pve.failures.push(("/cluster/status", 403));
                pve.guests.iter_mut().for_each(|guest| guest.name = "other".into());
            },
            "none of its services",
        ),
    ];
    for (change, message) in changes {
        let cluster = small("8").serve();
        cluster.import(&[]).succeeded();
        let before = contents(&cluster);
        change(&mut cluster.pve());
        cluster.import(&[]).assert_failed(2, &["holds another cluster", message]);
        assert_eq!(contents(&cluster), before);
    }
}

/// Adds a guest, so that every table must change, and lets an hour pass.
fn grow(cluster: &Served) -> usize {
    let mut pve = cluster.pve();
    let count = pve.guests.len();
    pve.add("qemu", 100 + count as u64, "b", 1, json!({}));
    pve.now += HOUR;
    count + 1
}

/// The number of guests, which all tables and `--cluster` must agree on.
#[track_caller]
fn whole_count(cluster: &Served) -> usize {
    let count = |text: &str| text.matches("qemu/").count();
    let tables = contents(cluster);
    let counts =
        ["cpu.csv", "mem.csv", "current.csv", "rules.csv"].map(|name| count(&tables[name]));
    assert_eq!(counts, [counts[0]; 4]);
    cluster.plan("evaluate", &[]).succeeded();
    counts[0]
}

#[test]
fn imports_at_once_and_kills_at_any_moment_leave_a_whole_folder() {
    let cluster = small("8").serve();
    let began = Instant::now();
    cluster.import(&[]).succeeded();
    let took = began.elapsed();
    let start = || cluster.shell.command(&cluster.import_words()).spawn().unwrap();
    for tenth in 0..12 {
        grow(&cluster);
        let mut import = start();
        std::thread::sleep(Duration::from_secs_f64(took.as_secs_f64() * f64::from(tenth) / 10.0));
        import.kill().and_then(|()| import.wait()).unwrap();
        whole_count(&cluster);
    }
    let expected = grow(&cluster);
    for mut import in [start(), start(), start()] {
        assert!(import.wait().unwrap().success());
    }
    assert_eq!((whole_count(&cluster), cluster.shell.file_count()), (expected, 1));
    assert_true_to_load(&cluster, 60, false);
}

/// Kills the import as it is about to make each of its renames in turn.
#[test]
fn a_kill_between_any_two_renames_leaves_the_old_folder_or_the_new() {
    if !crate::are_installed(&["strace"]) {
        return;
    }
    let cluster = small("8").serve();
    cluster.import(&[]).succeeded();
    let mut kills = 0;
    for call in ["?rename", "?renameat", "renameat2"] {
        for nth in 1.. {
            let (old, new) = (whole_count(&cluster), grow(&cluster));
            let injection = format!("--inject={call}:signal=KILL:when={nth}");
            let tracer = ["strace", "-qq", "--output=/dev/null", &injection];
            let status =
                cluster.shell.command_under(&tracer, &cluster.import_words()).status().unwrap();
            assert!([old, new].contains(&whole_count(&cluster)));
            cluster.import(&[]).succeeded();
            assert_eq!((whole_count(&cluster), cluster.shell.file_count()), (new, 1));
            if status.success() {
                break;
            }
            kills += 1;
        }
    }
    assert!(kills >= 8, "only {kills} kills");
}

#[test]
fn files_that_a_killed_import_had_not_yet_moved_are_read_and_then_moved() {
    let cluster = small("8").serve();
    cluster.import(&[]).succeeded();
    for folder in ["cluster/.ready", "cluster/notes"] {
        std::fs::create_dir(cluster.shell.folder.path().join(folder)).unwrap();
    }
    let moved = cluster.shell.read("cluster/current.csv").replace(",a", ",c");
    cluster.shell.write("cluster/.ready/current.csv", &moved);
    cluster.shell.write("cluster/notes/mine.txt", "kept");
    assert_eq!(cluster.plan("evaluate", &["--format=csv"]).succeeded().out, moved);
    cluster.import(&[]).succeeded();
    assert_eq!(cluster.shell.read("cluster/notes/mine.txt"), "kept");
    assert!(!cluster.plan("evaluate", &["--format=csv"]).succeeded().out.contains(",c"));
}

/// A folder as the first release wrote it, in which the user has pinned a guest.
fn write_first_release(cluster: &Served) {
    std::fs::create_dir(cluster.shell.folder.path().join("cluster")).unwrap();
    let history = |value: u64| {
        let rows =
            (0..8).map(|slot| format!("2025-02-01T{:02}:00:00Z,{value},{value}\n", 3 * slot));
        format!("time,qemu/100/g100,qemu/101/g101\n{}", rows.collect::<String>())
    };
    let bins = "bin,cpu,mem,reserve_mem\na,8,68719476736,0\nb,8,68719476736,0\n";
    let rules = "service,pin,together,apart,move_cost,cpu,mem
qemu/100/g100,a,,,4,4,4294967296
qemu/101/g101,,,,4,4,4294967296
qemu/102/g102,,,,4,4,4294967296
";
    let current = "service,bin\nqemu/100/g100,a\nqemu/101/g101,a\nqemu/102/g102,a\n";
    let (cpu, mem) = (history(3), history(40 * GIB));
    for (name, text) in
        [("cpu", &*cpu), ("mem", &mem), ("bins", bins), ("rules", rules), ("current", current)]
    {
        cluster.shell.write(&format!("cluster/{name}.csv"), text);
    }
}

#[test]
fn a_folder_of_the_first_release_opens_and_is_updated() {
    let cluster = small("8").serve();
    write_first_release(&cluster);
    let flags = "rebalance cpu=cluster/cpu.csv mem=cluster/mem.csv --bins cluster/bins.csv --current \
                 cluster/current.csv --rules cluster/rules.csv --hard mem --format json";
    let by_flags = || cluster.shell.run(&flags.split_whitespace().collect::<Vec<_>>()).json();
    let by_folder =
        || cluster.shell.run(&["rebalance", "--cluster=cluster", "--format=json"]).json();
    assert_eq!(by_flags(), by_folder());
    assert_eq!(by_folder()["placement"]["qemu/101/g101"], "b");

    cluster
        .import(&[])
        .succeeded()
        .assert_says(&["now in cluster/my-rules.csv", "'qemu/100/g100'"]);
    assert_eq!(cluster.shell.table("cluster/my-rules.csv")[0]["pin"], "a");
    assert_eq!(cores(&cluster, "qemu/101/g101")[..48], [3.0; 48]);
    assert_eq!(by_flags()["current_cost"], by_folder()["current_cost"]);
}

#[test]
fn every_command_takes_the_folder_and_flags_override_it() {
    let cluster = small("8").serve();
    cluster.import(&[]).succeeded();
    for (command, more) in [("place", &[][..]), ("backtest", &[]), ("size", &["--risk=1%"])] {
        cluster.plan(command, more).succeeded();
    }
    assert_eq!(
        cluster.shell.run(&["fit", "--cluster=cluster", "--format=json"]).json()["resources"],
        json!(["cpu", "mem"])
    );
    let count = |more| {
        cluster.plan("size", &["--risk=1%", "--format=json", more]).json()["bin_count"].clone()
    };
    assert_eq!([count("--capacity=64,8Gi"), count("--capacity=64,12Gi")], [2, 1]);
    cluster.plan("place", &["--bins=1x64,8Gi"]).assert_failed(3, &["mem"]);
    cluster.plan("place", &["--bins=1x64,8Gi", "--hard=cpu"]).succeeded();
    cluster.plan("place", &["--bins=1x64,8Gi", "--limit=mem"]).assert_failed(3, &["mem"]);
    cluster.shell.write("pins.csv", "service,pin\nqemu/100/g100,c\n");
    let run =
        cluster.plan("rebalance", &["--rules=pins.csv", "--drain=a", "--format=csv"]).succeeded();
    assert!(run.out.contains("g100,c") && !run.out.contains(",a"), "{run:?}");
}

#[test]
fn a_folder_that_cannot_be_used_is_refused_with_the_next_step() {
    let cluster = small("8").serve();
    cluster.plan("place", &[]).assert_failed(2, &["no such folder", "stochpack import"]);
    cluster.import(&[]).succeeded();
    let manifest = cluster.shell.read("cluster/cluster.json");
    for (old, new, message) in [
        ("\"version\": 1", "\"version\": 2", "upgrade stochpack"),
        ("\"platform\": \"proxmox\"", "\"platform\": \"xen\"", "'xen' is none of"),
        ("\"limit\": []", "\"limit\": [\"gpu\"]", "no resource 'gpu'"),
        ("\"limit\": []", "\"limit\": [", "cluster.json: it cannot be read"),
    ] {
        cluster.shell.write("cluster/cluster.json", &manifest.replace(old, new));
        cluster.plan("place", &[]).assert_failed(2, &[message]);
        assert_eq!(cluster.import(&[]).code, Some(2));
    }
    cluster.shell.write("cluster/cluster.json", &manifest.replacen('{', "{\"later\": null,", 1));
    cluster.plan("place", &[]).succeeded();
}

#[test]
fn metrics_hold_the_risk_and_the_moves_and_pass_promtool() {
    let mut pve = Pve { load: |_, _| 0.9, ..small("8") };
    pve.guests.iter_mut().for_each(|guest| guest.name = "a\"b\\c".into());
    let cluster = pve.serve();
    cluster.import(&[]).succeeded();
    cluster.plan("rebalance", &["--output=plan.prom"]).succeeded();
    let metrics = cluster.shell.read("plan.prom");
    let moves = cluster.plan("rebalance", &["--format=json"]).json()["moves"].clone();
    for line in [
        &*format!("stochpack_moves_proposed {}", moves.as_array().unwrap().len()),
        r#"stochpack_bin_overflow_probability{bin="a",placement="current"} 1"#,
        r#"stochpack_bin_overflow_probability{bin="a",placement="planned"} 0"#,
    ] {
        assert!(metrics.lines().any(|found| found == line), "{line} is not in {metrics}");
    }
    if crate::are_installed(&["promtool"]) {
        let file = std::fs::File::open(cluster.shell.folder.path().join("plan.prom")).unwrap();
        let mut promtool = std::process::Command::new("promtool");
        let checked = promtool.args(["check", "metrics"]).stdin(file).output().unwrap();
        assert!(checked.status.success(), "{checked:?}");
    }
}

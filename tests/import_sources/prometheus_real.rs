//! `import prometheus` against a real Prometheus, loaded with samples made here.

use std::ops::Range;

use crate::Shell;
use crate::pve::Pve;
use crate::servers::{START, Samples, Server};

const STEPS: u64 = 11_500;
/// A label value that would break out of a query, or match everything, if it were not kept as text.
const ODD_NAMESPACE: &str = r#"a"} or .* \"#;

fn load(second: u64) -> f64 {
    (second * 7919 % 10_007) as f64 / 8.0 + 0.1
}

fn samples() -> Samples {
    let mut all = Samples::default();
    all.add("load", r#"tenant="=a""#, 1, 0..STEPS, load);
    all.add("load", r#"tenant="late""#, 1, 10_500..STEPS, |second| second as f64);

    // The pod is replaced half-way, in a rollout. Its names do not show its Deployment.
    for (pod, set, seconds) in [("one", "first", 0..1815), ("two", "second", 1815..4200)] {
        all.container("shop", pod, r#"container="app""#, seconds.clone(), 2.0);
        all.container("shop", pod, r#"container="proxy""#, seconds.clone(), 0.5);
        all.container("shop", pod, r#"id="the whole pod""#, seconds.clone(), 2.5);
        all.container("shop", pod, r#"container="POD""#, seconds.clone(), 0.25);
        all.owner("shop", "kube_pod_owner", &format!(r#"pod="{pod}""#), "ReplicaSet", set, seconds);
        all.owner(
            "shop",
            "kube_replicaset_owner",
            &format!(r#"replicaset="{set}""#),
            "Deployment",
            "web",
            0..4200,
        );
    }
    // The counter starts again from zero.
    let db = r#"namespace="shop",pod="db-0",container="db""#;
    all.add("container_cpu_usage_seconds_total", db, 15, 0..4200, |second| {
        (if second > 1950 { second - 1950 } else { second }) as f64
    });
    all.level("container_memory_working_set_bytes", db, 0..4200, 1000.0);
    all.owner("shop", "kube_pod_owner", r#"pod="db-0""#, "StatefulSet", "db", 0..4200);
    // After a restart the container is there twice. Only its pod's name tells its workload.
    all.container("shop", "cache-7d9f8b6c5d-x2x9z", r#"container="cache",id="old""#, 0..2400, 4.0);
    all.container(
        "shop",
        "cache-7d9f8b6c5d-x2x9z",
        r#"container="cache",id="new""#,
        1200..4200,
        4.0,
    );
    let odd = format!(r#"namespace={ODD_NAMESPACE:?},pod="solo",container="c""#);
    all.add("container_cpu_usage_seconds_total", &odd, 15, 0..4200, |second| second as f64);
    all.level("container_memory_working_set_bytes", &odd, 0..4200, 7.0);
    // Memory peaks for one scrape, between two steps and between two minutes.
    let spiky = r#"namespace="batch",pod="spiky",container="c""#;
    all.add("container_cpu_usage_seconds_total", spiky, 15, 0..4200, |second| second as f64);
    all.add("container_memory_working_set_bytes", spiky, 15, 0..4200, |second| {
        if second == 735 { 9.0 } else { 1.0 }
    });

    // Later, two clusters use one id.
    for (cluster, cores) in [("a", 2.0), ("b", 16.0)] {
        let labels = format!(r#"id="qemu/200",instance="{cluster}""#);
        all.level("pve_cpu_usage_ratio", &labels, 6000..7800, 0.5);
        all.level("pve_cpu_usage_limit", &labels, 6000..7800, cores);
        all.level("pve_memory_usage_bytes", &labels, 6000..7800, 64.0);
        all.level("pve_guest_info", &format!(r#"{labels},name="of-{cluster}""#), 6000..7800, 1.0);
    }

    // Two exporters report every guest. The first guest is renamed and migrated.
    for (id, exporter) in ["qemu/100", "qemu/101", "qemu/102", "lxc/103", "node/a"]
        .into_iter()
        .flat_map(|id| [(id, 0), (id, 1)])
    {
        let labels = format!(r#"id="{id}",instance="{exporter}""#);
        for (metric, value) in [
            ("pve_cpu_usage_ratio", 0.25),
            ("pve_cpu_usage_limit", 8.0),
            ("pve_memory_usage_bytes", 512.0),
            ("pve_memory_size_bytes", 2048.0),
        ] {
            all.level(metric, &labels, 0..4200, value);
        }
        all.level("pve_up", &labels, 0..4200, if id == "qemu/101" { 0.0 } else { 1.0 });
        let template = u8::from(id == "qemu/102");
        for (name, seconds) in
            [("old", 0..1800), ("web", 1800..4200)].into_iter().filter(|_| id != "node/a")
        {
            all.level(
                "pve_guest_info",
                &format!(r#"{labels},name="{name}",node="{name}",template="{template}""#),
                seconds,
                1.0,
            );
        }
    }
    all
}

fn rows(csv: &str) -> Vec<Vec<&str>> {
    csv.lines().skip(1).map(|line| line.split(',').collect()).collect()
}

#[test]
fn a_real_prometheus_gives_back_what_was_loaded() {
    if !crate::are_installed(&["prometheus", "promtool"]) {
        return;
    }
    let shell = Shell::new();
    let server = Server::prometheus(&samples(), &["--query.max-samples=9000"]);
    let attempt = |seconds: Range<u64>, more: &[&str]| {
        let (since, until) = (
            format!("--since={}", START + seconds.start),
            format!("--until={}", START + seconds.end),
        );
        shell.run(&[&["import", "prometheus", &server.url, &since, &until], more].concat())
    };
    let import = |seconds, more: &[&str]| attempt(seconds, more).succeeded().out;

    let csv = import(0..STEPS - 1, &["--query=load", "--label=tenant", "--step=1s"]);
    assert!(csv.starts_with("time,'=a,late\n2025-01-14T00:00:00Z,"));
    assert_eq!(rows(&csv).len() as u64, STEPS);
    for (second, row) in (0..).zip(rows(&csv)) {
        assert_eq!(
            (row[1].parse().ok(), row[2].parse().ok()),
            (Some(load(second)), (second >= 10_500).then_some(second))
        );
    }

    for (step, slots) in [("--step=5m", 11), ("--step=10m", 6)] {
        let csv = import(600..3600, &["--preset=kubernetes", "--match=namespace=shop", step]);
        assert_eq!(rows(&csv).len(), 3 * slots, "{csv}");
        for (row, (name, cores)) in rows(&csv)
            .iter()
            .zip([("shop/cache", 4.0), ("shop/db", 1.0), ("shop/web", 2.5)].iter().cycle())
        {
            let [cpu, mem] = [row[2], row[3]].map(|cell| cell.parse::<f64>().unwrap());
            // What is used between the old pod's last scrape and the new one's first is unknown.
            let error =
                if *name == "shop/web" && row[0].contains("T00:35") || row[0].contains("T00:40") {
                    0.051
                } else {
                    1e-9
                };
            assert!(
                row[1] == *name && (cpu / cores - 1.0).abs() < error && mem == cores * 1000.0,
                "{row:?}"
            );
        }
    }

    shell.write(
        "odd.csv",
        &import(600..900, &["--preset=kubernetes", &format!("--match=namespace={ODD_NAMESPACE}")]),
    );
    let fit: serde_json::Value =
        serde_json::from_str(&shell.run(&["fit", "odd.csv", "--format=json"]).succeeded().out)
            .unwrap();
    let solo = serde_json::json!({"service": format!("{ODD_NAMESPACE}/solo"), "mean": [1.0, 7.0], "variance": [0.0, 0.0], "coverage": 1.0});
    assert_eq!(fit["services"], serde_json::json!([solo]));

    let csv = import(600..3600, &["--preset=pve"]);
    assert_eq!(
        rows(&csv).iter().map(|row| &row[1..]).collect::<Vec<_>>(),
        [["lxc/103/web", "2", "512"], ["qemu/100/web", "2", "2048"]].repeat(11)
    );
    adds_to_a_folder(&server);
    attempt(6600..7500, &["--preset=pve"])
        .assert_failed(2, &["'qemu/200'", "'of-a', 'of-b'", "--match instance="]);
    let csv = import(6600..7500, &["--preset=pve", "--match=instance=a"]);
    assert_eq!(rows(&csv)[0][1..], ["qemu/200/of-a", "1", "64"]);

    let csv = import(600..1200, &["--preset=kubernetes", "--match=namespace=batch"]);
    assert_eq!(rows(&csv).iter().map(|row| row[3]).collect::<Vec<_>>(), ["1", "9", "1"]);
}

/// The folder ends at the start of the samples, in half-hours.
fn adds_to_a_folder(server: &Server) {
    let mut pve = Pve { version: "8", now: START, load: |_, _| 0.25, ..Pve::new(1) };
    pve.add("qemu", 100, "a", 1, serde_json::json!({}));
    pve.guest(100).name = "web".into();
    let cluster = pve.serve();
    cluster.import(&[]).succeeded();
    let add = |until: u64, more: &[&str]| {
        let until = format!("--until={}", START + until);
        cluster
            .shell
            .run(&[&["import", "prometheus", &server.url, "-o=cluster", &until], more].concat())
    };
    let cores = || -> Vec<_> {
        let rows = cluster.shell.table("cluster/cpu.csv");
        rows.iter().map(|row| row["qemu/100/web"].clone()).collect()
    };
    add(2700, &["--preset=pve", "--since=40m"]).succeeded();
    add(3600, &["--preset=pve"]).succeeded();
    assert_eq!(cores(), [vec!["1"; 420 * 6], vec!["2"; 12]].concat());
    let query = r#"--query=label_replace(vector(3), "vm", "qemu/100/web", "", "")"#;
    add(3900, &[query, "--resource=cpu", "--since=5m"]).succeeded();
    assert!(cores().ends_with(&["2", "3", "3"].map(String::from)));
    cluster.plan("evaluate", &[]).succeeded();
    add(3900, &[query]).assert_failed(2, &["--resource"]);
    add(3900, &["--preset=kubernetes"]).assert_failed(2, &["not for a cluster from 'proxmox'"]);
    add(7500, &["--preset=pve", "--match=instance=a", "--since=10m"])
        .assert_failed(2, &["another cluster"]);
}

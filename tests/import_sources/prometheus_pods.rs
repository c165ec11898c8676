//! The Kubernetes presets on real servers, through rollouts, restarts, jobs and outages.

use std::collections::BTreeMap;

use crate::servers::{CPU, MEMORY, START, Samples, Server};
use crate::{Run, Shell};

const GIB: f64 = (1_u64 << 30) as f64;
/// Scrapes come 10 and 40 seconds past each minute, from before the range until after it.
const ALWAYS: std::ops::Range<u64> = 10..8400;
const SLOTS: usize = 24;

/// Each scenario has a namespace of its own.
fn samples() -> Samples {
    let mut all = Samples::default();
    all.scrape = 30;
    let mut deployment = |namespace: &str, set: &str, name: &str| {
        let child = format!(r#"replicaset="{set}""#);
        all.owner(namespace, "kube_replicaset_owner", &child, "Deployment", name, ALWAYS);
    };
    [("ten", "one"), ("ten", "two"), ("replaced", "one"), ("scaled", "one")]
        .into_iter()
        .for_each(|(namespace, set)| deployment(namespace, set, "web"));
    deployment("twins", "one", "db");
    // A rollout in which each new pod runs for a minute beside the old, some across two steps.
    for number in 0..10 {
        let handover = 3010 + 90 * number;
        all.pod(&format!("ten/old{number}"), "ReplicaSet/one", "n0", 10..handover + 60, 0.5);
        all.pod(&format!("ten/new{number}"), "ReplicaSet/two", "n0", handover..8400, 0.5);
    }
    all.pod("twins/first", "ReplicaSet/one", "n0", ALWAYS, 1.0);
    all.pod("twins/db-3", "StatefulSet/db", "n0", ALWAYS, 1.0);
    for node in ["n0", "n1", "n2"] {
        all.pod(&format!("system/agent-of-{node}"), "DaemonSet/agent", node, ALWAYS, 0.1);
    }
    all.pod("system/etcd", "Node/n1", "n1", ALWAYS, 0.25);
    for (job, start) in [("a", 1210), ("b", 4810)] {
        all.pod(&format!("cron/{job}"), &format!("Job/{job}"), "n0", start..start + 601, 2.0);
        all.owner(
            "cron",
            "kube_job_owner",
            &format!(r#"job_name="{job}""#),
            "CronJob",
            "report",
            ALWAYS,
        );
    }
    all.pod("once/blink", "Job/blink", "n0", 2260..2261, 3.0);
    all.pod("replaced/before", "ReplicaSet/one", "n0", 10..2860, 1.0);
    all.pod("replaced/after", "ReplicaSet/one", "n0", 2860..8400, 1.0);
    all.pod("scaled/steady", "ReplicaSet/one", "n0", ALWAYS, 1.0);
    all.pod("scaled/extra", "ReplicaSet/one", "n0", 2410..4200, 1.0);
    containers(&mut all);
    all
}

/// What happens inside one pod.
fn containers(all: &mut Samples) {
    all.container("restart", "app", r#"container="c",id="/first""#, 10..2860, 1.0);
    all.container("restart", "app", r#"container="c",id="/second""#, 2860..8400, 1.0);
    for (id, seconds) in [("/first", 10..2860), ("/second", 2860..8400)] {
        let labels = format!(r#"namespace="oom",pod="app",container="c",id="{id}""#);
        all.add(CPU, &labels, 30, seconds.clone(), |second| (second - seconds.start) as f64);
        all.add(
            MEMORY,
            &labels,
            30,
            seconds,
            |second| if second == 2830 { 4.0 * GIB } else { GIB },
        );
    }
    let labels = r#"namespace="outage",pod="app",container="c",id="/only""#;
    for seconds in [10..2400, 3730..8400] {
        all.add(CPU, labels, 30, seconds.clone(), |second| second as f64);
        all.level(MEMORY, labels, seconds, GIB);
    }
}

/// Each service's cores and bytes, in the slots in which it has them.
type Usage = BTreeMap<String, [Vec<f64>; 2]>;

fn usage(run: &Run) -> Usage {
    let mut found = Usage::new();
    for row in crate::table(&run.out) {
        let series = found.entry(row["service"].clone()).or_default();
        series[0].extend(row["cpu"].parse::<f64>());
        series[1].extend(row["mem"].parse::<f64>());
    }
    found
}

fn mean(series: &[f64]) -> f64 {
    series.iter().sum::<f64>() / series.len() as f64
}

fn highest(series: &[f64]) -> f64 {
    series.iter().copied().fold(0.0, f64::max)
}

/// Every slot has about these cores, and exactly a thousand bytes for each.
#[track_caller]
fn assert_steady([cpu, mem]: &[Vec<f64>; 2], cores: f64, tolerance: f64) {
    let is_near = |found: &f64| (found / cores - 1.0).abs() <= tolerance;
    assert!(cpu.len() == SLOTS && cpu.iter().all(is_near), "{cpu:?} for {cores}");
    assert!(mem.iter().all(|bytes| (bytes - 1000.0 * cores).abs() < 1e-6), "{mem:?} for {cores}");
}

fn check_replicas(found: &Usage) {
    let names = |namespace: &str| -> Vec<_> {
        found.keys().filter_map(|name| name.strip_prefix(namespace)).collect()
    };
    assert_eq!(names("ten/Deployment/web/"), ["0", "1", "2", "3", "4", "5", "6", "7", "8", "9"]);
    (0..10).for_each(|number| {
        assert_steady(&found[&format!("ten/Deployment/web/{number}")], 0.5, 0.21)
    });
    assert_eq!(names("twins/"), ["Deployment/db/0", "StatefulSet/db/3"]);
    assert_steady(&found["twins/Deployment/db/0"], 1.0, 1e-9);
    assert_steady(&found["twins/StatefulSet/db/3"], 1.0, 1e-9);
    assert_steady(&found["system/DaemonSet/agent/n2"], 0.1, 1e-9);
    assert_eq!(names("replaced/"), ["Deployment/web/0"]);
    let extra = &found["scaled/Deployment/web/1"][0];
    assert!(extra.len() == SLOTS && (mean(extra) - 0.25).abs() < 0.01, "{extra:?}");
}

/// What holds for a lone pod under either preset.
fn check_lone_pods(found: &Usage) {
    let only =
        |namespace: &str| found.iter().find(|(name, _)| name.starts_with(namespace)).unwrap().1;
    assert_steady(only("restart/"), 1.0, 0.11);
    assert_steady(only("replaced/"), 1.0, 0.11);
    assert_eq!(highest(&only("oom/")[1]), 4.0 * GIB);
    let [cpu, mem] = only("cron/");
    assert!(cpu.len() >= SLOTS - 2 && mem.len() == SLOTS && mem[SLOTS - 1] == 0.0, "{cpu:?}");
    assert!((cpu.iter().sum::<f64>() / SLOTS as f64 - 1.0 / 3.0).abs() < 0.02, "{cpu:?}");
    assert_eq!(highest(&only("once/")[1]), 3000.0);
    let cpu = &only("outage/")[0];
    assert!(cpu.len() < SLOTS && highest(cpu) <= 1.0 + 1e-9 && mean(cpu) > 0.9, "{cpu:?}");
}

fn check(server: &Server) {
    let shell = Shell::new();
    let attempt = |first: u64, more: &[&str]| {
        let last = first + 300 * (SLOTS as u64 - 1);
        let [since, until] = [first, last].map(|second| (START + second).to_string());
        shell.run(
            &[&["import", "prometheus", &server.url, "--since", &since, "--until", &until], more]
                .concat(),
        )
    };
    let run =
        attempt(600, &["--preset=kubernetes-replicas", "--rules-output=pins.csv"]).succeeded();
    run.assert_says(&["CPU is unknown", "of: 'once/Job/blink/0'\n"]);
    check_replicas(&usage(&run));
    check_lone_pods(&usage(&run));
    let pins = "service,pin\nsystem/DaemonSet/agent/n0,n0\nsystem/DaemonSet/agent/n1,n1\n\
                system/DaemonSet/agent/n2,n2\nsystem/Node/etcd/n1,n1\n";
    assert_eq!(shell.read("pins.csv"), pins);
    shell.write("usage.csv", &run.out);
    shell.write("nodes.csv", "bin,cpu,mem\nn0,6,8Gi\nn1,6,8Gi\nn2,6,8Gi\n");
    shell
        .run(&["place", "usage.csv", "--bins=nodes.csv", "--rules=pins.csv", "--effort=0.05"])
        .succeeded();

    let sums = usage(&attempt(600, &["--preset=kubernetes"]).succeeded());
    check_lone_pods(&sums);
    assert_steady(&sums["ten/web"], 5.0, 0.1);
    assert_steady(&sums["twins/db"], 2.0, 1e-9);
    assert_steady(&sums["system/agent"], 0.3, 1e-9);

    // With only a job matched, the other namespaces still show when the cluster was scraped.
    let job = usage(&attempt(3000, &["--preset=kubernetes", "--match=namespace=cron"]).succeeded());
    assert_eq!(job["cron/report"][1].len(), 19);

    let clock = attempt(700, &["--query=time()", "--step=1m"]).succeeded();
    assert!(clock.out.contains(&format!("\n2025-01-14T00:11:40Z,{}\n", START + 700)), "{clock:?}");
    attempt(600, &["--query=sum("]).assert_failed(2, &["check the query"]);
}

#[test]
fn prometheus_gives_the_right_values() {
    if crate::are_installed(&["prometheus", "promtool"]) {
        check(&Server::prometheus(&samples(), &[]));
    }
}

#[test]
fn victoria_metrics_gives_the_right_values() {
    if crate::are_installed(&["victoria-metrics"]) {
        check(&Server::victoria_metrics(&samples()));
    }
}

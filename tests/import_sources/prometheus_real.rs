//! `import prometheus` against a real Prometheus, loaded with samples made here.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::ops::Range;
use std::process::{Child, Command, Stdio};

use crate::Shell;

/// 2025-01-14T00:00:00Z.
const START: u64 = 1_736_812_800;
const STEPS: u64 = 11_500;
/// A label value that would break out of a query, or match everything, if it were not kept as text.
const ODD_NAMESPACE: &str = r#"a"} or .* \"#;

/// OpenMetrics text, by metric.
#[derive(Default)]
struct Samples(BTreeMap<&'static str, String>);

impl Samples {
    fn add(
        &mut self,
        metric: &'static str,
        labels: &str,
        every: usize,
        seconds: Range<u64>,
        value: impl Fn(u64) -> f64,
    ) {
        for second in seconds.step_by(every) {
            writeln!(
                self.0.entry(metric).or_default(),
                "{metric}{{{labels}}} {} {}",
                value(second),
                START + second
            )
            .unwrap();
        }
    }

    fn level(&mut self, metric: &'static str, labels: &str, seconds: Range<u64>, value: f64) {
        self.add(metric, labels, 15, seconds, |_| value);
    }

    /// A container that uses these cores, and a thousand bytes for each.
    fn container(&mut self, pod: &str, labels: &str, seconds: Range<u64>, cores: f64) {
        let (labels, born) = (format!(r#"namespace="shop",pod="{pod}",{labels}"#), seconds.start);
        self.add("container_cpu_usage_seconds_total", &labels, 15, seconds.clone(), |second| {
            cores * (second - born) as f64
        });
        self.level("container_memory_working_set_bytes", &labels, seconds, cores * 1000.0);
    }

    fn owner(
        &mut self,
        metric: &'static str,
        child: &str,
        kind: &str,
        name: &str,
        seconds: Range<u64>,
    ) {
        // Two copies of kube-state-metrics.
        for copy in 0..2 {
            let labels = format!(
                r#"namespace="shop",{child},owner_kind="{kind}",owner_name="{name}",instance="{copy}""#
            );
            self.level(metric, &labels, seconds.clone(), 1.0);
        }
    }
}

fn load(second: u64) -> f64 {
    (second * 7919 % 10_007) as f64 / 8.0 + 0.1
}

fn samples() -> String {
    let mut all = Samples::default();
    all.add("load", r#"tenant="=a""#, 1, 0..STEPS, load);
    all.add("load", r#"tenant="late""#, 1, 10_500..STEPS, |second| second as f64);

    // The pod is replaced half-way, in a rollout. Its names do not show its Deployment.
    for (pod, set, seconds) in [("one", "first", 0..1815), ("two", "second", 1815..4200)] {
        all.container(pod, r#"container="app""#, seconds.clone(), 2.0);
        all.container(pod, r#"container="proxy""#, seconds.clone(), 0.5);
        all.container(pod, r#"id="the whole pod""#, seconds.clone(), 2.5);
        all.container(pod, r#"container="POD""#, seconds.clone(), 0.25);
        all.owner("kube_pod_owner", &format!(r#"pod="{pod}""#), "ReplicaSet", set, seconds);
        all.owner(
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
    all.owner("kube_pod_owner", r#"pod="db-0""#, "StatefulSet", "db", 0..4200);
    // After a restart the container is there twice. Only its pod's name tells its workload.
    all.container("cache-7d9f8b6c5d-x2x9z", r#"container="cache",id="old""#, 0..2400, 4.0);
    all.container("cache-7d9f8b6c5d-x2x9z", r#"container="cache",id="new""#, 1200..4200, 4.0);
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
    for (id, exporter) in
        ["qemu/100", "qemu/101", "qemu/102", "node/a"].into_iter().flat_map(|id| [(id, 0), (id, 1)])
    {
        let labels = format!(r#"id="{id}",instance="{exporter}""#);
        for (metric, value) in [
            ("pve_cpu_usage_ratio", 0.25),
            ("pve_cpu_usage_limit", 8.0),
            ("pve_memory_usage_bytes", 512.0),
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
    all.0.into_values().collect::<String>() + "# EOF\n"
}

struct Prometheus {
    process: Child,
    url: String,
}

impl Prometheus {
    fn start(shell: &Shell) -> Self {
        shell.write("samples.txt", &samples());
        shell.write("prometheus.yml", "");
        let mut promtool = Command::new("promtool");
        promtool.args(["tsdb", "create-blocks-from", "openmetrics", "samples.txt", "data"]);
        let loaded = promtool.current_dir(shell.folder.path()).output().unwrap();
        assert!(loaded.status.success(), "{loaded:?}");
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let mut command = Command::new("prometheus");
        command.args([
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--storage.tsdb.retention.time=100y",
        ]);
        command.args([&format!("--web.listen-address={address}"), "--query.max-samples=9000"]);
        let process =
            command.current_dir(shell.folder.path()).stderr(Stdio::piped()).spawn().unwrap();
        let mut server = Self { process, url: format!("http://{address}") };
        let mut log =
            BufReader::new(server.process.stderr.take().unwrap()).lines().map_while(Result::ok);
        let mut said = String::new();
        assert!(
            log.any(|line| {
                said += &line;
                line.contains("Server is ready")
            }),
            "Prometheus did not start: {said}"
        );
        std::thread::spawn(move || log.for_each(drop));
        server
    }
}

impl Drop for Prometheus {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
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
    let server = Prometheus::start(&shell);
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
        [["qemu/100/web", "2", "512"]; 11]
    );
    attempt(6600..7500, &["--preset=pve"])
        .assert_failed(2, &["'qemu/200'", "'of-a', 'of-b'", "--match instance="]);
    let csv = import(6600..7500, &["--preset=pve", "--match=instance=a"]);
    assert_eq!(rows(&csv)[0][1..], ["qemu/200/of-a", "1", "64"]);

    let csv = import(600..1200, &["--preset=kubernetes", "--match=namespace=batch"]);
    assert_eq!(rows(&csv).iter().map(|row| row[3]).collect::<Vec<_>>(), ["1", "9", "1"]);
}

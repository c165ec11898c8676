//! A real Prometheus or VictoriaMetrics on loopback, loaded with samples that a test makes.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::Shell;

/// 2025-01-14T00:00:00Z. Samples are timed in seconds after this.
pub const START: u64 = 1_736_812_800;
pub const CPU: &str = "container_cpu_usage_seconds_total";
pub const MEMORY: &str = "container_memory_working_set_bytes";

/// OpenMetrics text, by metric.
pub struct Samples {
    metrics: BTreeMap<&'static str, String>,
    /// The seconds between scrapes.
    pub scrape: usize,
}

impl Default for Samples {
    fn default() -> Self {
        Self { metrics: BTreeMap::new(), scrape: 15 }
    }
}

impl Samples {
    pub fn add(
        &mut self,
        metric: &'static str,
        labels: &str,
        every: usize,
        seconds: Range<u64>,
        value: impl Fn(u64) -> f64,
    ) {
        let text = self.metrics.entry(metric).or_default();
        for second in seconds.step_by(every) {
            writeln!(text, "{metric}{{{labels}}} {} {}", value(second), START + second).unwrap();
        }
    }

    pub fn level(&mut self, metric: &'static str, labels: &str, seconds: Range<u64>, value: f64) {
        self.add(metric, labels, self.scrape, seconds, |_| value);
    }

    /// A container that uses these cores, and a thousand bytes for each.
    pub fn container(
        &mut self,
        namespace: &str,
        pod: &str,
        labels: &str,
        seconds: Range<u64>,
        cores: f64,
    ) {
        let (labels, born) =
            (format!(r#"namespace="{namespace}",pod="{pod}",{labels}"#), seconds.start);
        self.add(CPU, &labels, self.scrape, seconds.clone(), |second| {
            cores * (second - born) as f64
        });
        self.level(MEMORY, &labels, seconds, cores * 1000.0);
    }

    pub fn owner(
        &mut self,
        namespace: &str,
        metric: &'static str,
        child: &str,
        kind: &str,
        name: &str,
        seconds: Range<u64>,
    ) {
        // Two copies of kube-state-metrics.
        for copy in 0..2 {
            let labels = format!(
                r#"namespace="{namespace}",{child},owner_kind="{kind}",owner_name="{name}",instance="{copy}""#
            );
            self.level(metric, &labels, seconds.clone(), 1.0);
        }
    }

    /// A pod of one container on a node, with its direct owner as `KIND/NAME`.
    pub fn pod(&mut self, path: &str, owner: &str, node: &str, seconds: Range<u64>, cores: f64) {
        let ((namespace, pod), (kind, name)) =
            path.split_once('/').zip(owner.split_once('/')).unwrap();
        self.container(
            namespace,
            pod,
            &format!(r#"container="c",id="/{pod}""#),
            seconds.clone(),
            cores,
        );
        self.owner(
            namespace,
            "kube_pod_owner",
            &format!(r#"pod="{pod}""#),
            kind,
            name,
            seconds.clone(),
        );
        self.level(
            "kube_pod_info",
            &format!(r#"namespace="{namespace}",pod="{pod}",node="{node}""#),
            seconds,
            1.0,
        );
    }

    fn text(&self) -> String {
        self.metrics.values().cloned().collect::<String>() + "# EOF\n"
    }
}

pub struct Server {
    pub url: String,
    address: SocketAddr,
    process: Child,
    shell: Shell,
}

impl Server {
    pub fn prometheus(samples: &Samples, flags: &[&str]) -> Self {
        let shell = Shell::new();
        shell.write("samples.txt", &samples.text());
        shell.write("prometheus.yml", "");
        let mut promtool = Command::new("promtool");
        promtool.args(["tsdb", "create-blocks-from", "openmetrics", "samples.txt", "data"]);
        let loaded = promtool.current_dir(shell.folder.path()).output().unwrap();
        assert!(loaded.status.success(), "{loaded:?}");
        let own = [
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--storage.tsdb.retention.time=100y",
        ];
        let server =
            Self::start(shell, "prometheus", "--web.listen-address", &[&own, flags].concat());
        server.wait_for("GET /-/ready", "200 OK");
        server
    }

    pub fn victoria_metrics(samples: &Samples) -> Self {
        let flags = ["-storageDataPath=data", "-retentionPeriod=100y"];
        let server = Self::start(Shell::new(), "victoria-metrics", "-httpListenAddr", &flags);
        server.wait_for("GET /health", "200 OK");
        let loaded = server.http("POST /api/v1/import/prometheus", &samples.text()).unwrap();
        assert!(loaded.contains(" 204 "), "{loaded}");
        // It takes in samples in the background, and its index shows them a little later.
        for _ in 0..2 {
            server.wait_for("GET /internal/force_flush", "200 OK");
            std::thread::sleep(Duration::from_secs(2));
        }
        server
    }

    fn start(shell: Shell, program: &str, address_flag: &str, flags: &[&str]) -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let log = std::fs::File::create(shell.folder.path().join("log")).unwrap();
        let mut command = Command::new(program);
        command
            .arg(format!("{address_flag}={address}"))
            .args(flags)
            .current_dir(shell.folder.path());
        let process = command.stdout(Stdio::null()).stderr(log).spawn().unwrap();
        Self { url: format!("http://{address}"), address, process, shell }
    }

    fn http(&self, request: &str, body: &str) -> std::io::Result<String> {
        let (mut stream, mut reply) = (TcpStream::connect(self.address)?, String::new());
        write!(stream, "{request} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len())?;
        stream.read_to_string(&mut reply).map(|_| reply)
    }

    fn wait_for(&self, request: &str, expected: &str) {
        let has_come = (0..400).any(|_| {
            std::thread::sleep(Duration::from_millis(50));
            self.http(request, "").is_ok_and(|reply| reply.contains(expected))
        });
        assert!(has_come, "no answer to {request}: {}", self.shell.read("log"));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

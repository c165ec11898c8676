//! A simulated Proxmox VE cluster: its API, its archives, and the moves that it refuses.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use serde_json::{Value, json};

use crate::mock::{Answer, Mock, Request};
use crate::{Run, Shell};

pub const GIB: u64 = 1 << 30;
pub const HOUR: u64 = 3600;
/// 2025-02-20T00:00:00Z.
pub const MIDNIGHT: u64 = 1_740_009_600;
pub const TOKEN: &str = "audit@pve!stochpack=0000-s3cret";

/// A change to a cluster, and what a command must then say.
pub type Change = (fn(&mut Pve), &'static str);

pub struct Node {
    pub name: String,
    pub memory: u64,
    pub is_online: bool,
    pub in_maintenance: bool,
    pub processor: &'static str,
    pub bridges: Vec<&'static str>,
    /// The free bytes of each storage. `ceph` is shared.
    pub storages: BTreeMap<&'static str, u64>,
}

pub struct Guest {
    pub kind: &'static str,
    pub id: u64,
    pub name: String,
    pub node: String,
    pub memory: u64,
    pub is_running: bool,
    pub lock: Option<&'static str>,
    pub config: Value,
}

pub struct Pve {
    pub name: &'static str,
    /// `8`, `9.0` (whose month is coarse) or `9.1`.
    pub version: &'static str,
    pub now: u64,
    pub nodes: Vec<Node>,
    pub guests: Vec<Guest>,
    /// The data at further paths, such as `/cluster/ha/rules`.
    pub replies: BTreeMap<String, Value>,
    /// The status for every path that ends so.
    pub failures: Vec<(&'static str, u16)>,
    /// The share of its four cores that a guest uses in the minute up to a time.
    pub load: fn(u64, u64) -> f64,
}

impl Pve {
    /// Nodes `a`, `b`, … of 8 cores and 64 GiB, with no guest.
    pub fn new(nodes: usize) -> Self {
        let node = |name: char| Node {
            name: name.into(),
            memory: 64 * GIB,
            is_online: true,
            in_maintenance: false,
            processor: "EPYC",
            bridges: vec!["vmbr0"],
            storages: [("ceph", 999 * GIB), ("local", 100 * GIB)].into(),
        };
        Self {
            name: "lab",
            version: "9.1",
            now: MIDNIGHT,
            nodes: ('a'..).take(nodes).map(node).collect(),
            guests: Vec::new(),
            replies: [("/cluster/ha/resources".into(), json!([]))].into(),
            failures: Vec::new(),
            load: |id, time| ((time / 60 * 7 + id * 13) % 32) as f64 / 32.0,
        }
    }

    pub fn add(&mut self, kind: &'static str, id: u64, node: &str, gib: u64, config: Value) {
        let (name, node, memory) = (format!("g{id}"), node.into(), gib * GIB);
        self.guests.push(Guest {
            kind,
            id,
            name,
            node,
            memory,
            is_running: true,
            lock: None,
            config,
        });
    }

    pub fn guest(&mut self, id: u64) -> &mut Guest {
        self.guests.iter_mut().find(|guest| guest.id == id).unwrap()
    }

    pub fn reply(&mut self, path: &str, data: Value) {
        self.replies.insert(path.into(), data);
    }

    /// Puts these guests under HA.
    pub fn manage(&mut self, ids: &[u64]) {
        let rows = ids.iter().map(|id| json!({"sid": format!("vm:{id}"), "state": "started"}));
        self.reply("/cluster/ha/resources", rows.collect());
    }

    pub fn serve(self) -> Served {
        let state = Arc::new(Mutex::new(self));
        let shared = state.clone();
        let mock = Mock::start(move |request, _| shared.lock().unwrap().answer(request));
        Served { state, mock, shell: Shell::with(&[("STOCHPACK_PROXMOX_TOKEN", TOKEN)]) }
    }

    fn answer(&self, request: &Request) -> Answer {
        let path = request.path.trim_start_matches("/api2/json");
        if request.method != "GET"
            || request.headers["authorization"] != format!("PVEAPIToken={TOKEN}")
        {
            return Answer::Reply(401, String::new());
        }
        if let Some((_, status)) = self.failures.iter().find(|(end, _)| path.ends_with(end)) {
            return Answer::Reply(*status, json!({"data": null}).to_string());
        }
        let node = |name: &str| self.nodes.iter().find(|node| node.name == name).unwrap();
        let guest = |id: &str| self.guests.iter().find(|guest| guest.id.to_string() == id).unwrap();
        let data = match path.split('/').skip(1).collect::<Vec<_>>()[..] {
            _ if self.replies.contains_key(path) => self.replies[path].clone(),
            ["version"] => json!({"version": self.version}),
            ["cluster", "resources"] => self.resources(),
            ["cluster", "status"] => json!([{"type": "cluster", "name": self.name}]),
            ["cluster", "options"] => json!({}),
            ["cluster", "ha", "rules"] if self.version == "8" => {
                return Answer::Reply(501, "".into());
            }
            ["cluster", "ha", "groups"] if self.version != "8" => {
                return Answer::Reply(500, json!({"data": null}).to_string());
            }
            ["cluster", ..] => json!([]),
            ["nodes", name, "status"] => json!({"cpuinfo": {"model": node(name).processor}}),
            ["nodes", name, "network"] => {
                node(name).bridges.iter().map(|bridge| json!({"iface": bridge})).collect()
            }
            ["nodes", _, _, id, "config"] if request.form["current"] == "1" => {
                guest(id).config.clone()
            }
            ["nodes", _, _, id, "rrddata"] => {
                self.archive(guest(id), &request.form["timeframe"], request.form["cf"] == "MAX")
            }
            _ => return Answer::Reply(403, json!({"data": null}).to_string()),
        };
        Answer::Reply(200, json!({"data": data}).to_string())
    }

    fn resources(&self) -> Value {
        let mut rows = Vec::new();
        for node in &self.nodes {
            rows.push(json!({
                "id": format!("node/{}", node.name), "type": "node", "node": node.name,
                "status": if node.is_online { "online" } else { "offline" },
                "hastate": node.in_maintenance.then_some("maintenance"),
                "maxcpu": 8, "maxmem": node.memory,
            }));
            rows.extend(node.storages.iter().map(|(storage, free)| {
                json!({
                    "id": format!("storage/{}/{storage}", node.name), "type": "storage",
                    "storage": storage, "node": node.name, "status": "available",
                    "shared": u8::from(*storage == "ceph"), "maxdisk": 1000 * GIB, "disk": 1000 * GIB - free,
                })
            }));
        }
        rows.extend(self.guests.iter().map(|guest| {
            json!({
                "id": format!("{}/{}", guest.kind, guest.id), "type": guest.kind, "name": guest.name,
                "node": guest.node, "status": if guest.is_running { "running" } else { "stopped" },
                "lock": guest.lock, "maxcpu": 4, "maxmem": guest.memory, "mem": guest.memory / 3,
            })
        }));
        rows.into()
    }

    /// The mean or the peak of a guest's load over the minutes after `start` and up to `end`.
    pub fn true_load(&self, id: u64, start: u64, end: u64, peak: bool) -> f64 {
        let minutes = (start + 60..=end).step_by(60).map(|time| (self.load)(id, time));
        if peak {
            minutes.fold(0.0, f64::max)
        } else {
            minutes.sum::<f64>() / ((end - start) / 60) as f64
        }
    }

    fn archive(&self, guest: &Guest, timeframe: &str, peak: bool) -> Value {
        let (rows, minutes) = match (self.version, timeframe) {
            ("8", "hour") => (70, 1),
            ("8", "day") => (70, 30),
            ("8", "week") => (70, 180),
            ("8", _) => (70, 720),
            (_, "hour") => (60, 1),
            (_, "day") => (1440, 1),
            (_, "week") => (336, 30),
            ("9.0", _) => (121, 360),
            _ => (1440, 30),
        };
        let step = 60 * minutes;
        let row = |back: u64| {
            let time = (self.now / step - back) * step;
            let memhost = (guest.kind == "qemu" && self.version != "8").then_some(guest.memory / 2);
            json!({
                "time": time, "cpu": self.true_load(guest.id, time - step, time, peak), "maxcpu": 4,
                "mem": guest.memory / 3, "maxmem": guest.memory, "memhost": memhost,
            })
        };
        (0..rows).rev().map(row).collect()
    }
}

/// A cluster behind its API, and a folder to run commands in.
pub struct Served {
    state: Arc<Mutex<Pve>>,
    pub mock: Mock,
    pub shell: Shell,
}

impl Served {
    pub fn pve(&self) -> MutexGuard<'_, Pve> {
        self.state.lock().unwrap()
    }

    pub fn import_words(&self) -> [&str; 4] {
        ["import", "proxmox", &self.mock.url, "--output=cluster"]
    }

    pub fn import(&self, more: &[&str]) -> Run {
        self.shell.run(&[&self.import_words(), more].concat())
    }

    /// Runs a planning command on the folder.
    pub fn plan(&self, command: &str, more: &[&str]) -> Run {
        let words = [command, "--cluster=cluster", "--since=2d", "--effort=0.05"];
        self.shell.run(&[&words, more].concat())
    }

    /// The archives asked for since the last call.
    pub fn archives_asked(&self) -> Vec<String> {
        let requests = self.mock.take_requests().into_iter();
        requests.filter_map(|request| request.form.get("timeframe").cloned()).collect()
    }

    /// A cell of the imported rules.
    pub fn rule(&self, id: u64, column: &str) -> String {
        let rules = self.shell.table("cluster/rules.csv");
        let row = rules.into_iter().find(|row| row["service"].contains(&format!("/{id}/")));
        row.unwrap().remove(column).unwrap_or_default()
    }
}

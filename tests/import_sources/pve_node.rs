//! Runs a migration script on a node of the simulated cluster, which refuses what Proxmox does.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::pve::{GIB, Guest, Pve, Served};

/// Stand-ins for a node's tools. Each tells the test what it is asked, and waits for the verdict.
const TOOLS: &str = r#"here=a
hostname() { echo a; }
ask() { echo "$@"; read -r verdict; [ "$verdict" = ok ]; }
qm() { ask "$here" qm "$@"; }
pct() { ask "$here" pct "$@"; }
sleep() { ask sleep; }
ssh() { while [ "${1#root@}" = "$1" ]; do shift; done; (here=${1#root@ip-}; shift; "$@"); }
"#;

/// What happened when a script ran.
#[derive(Debug, Default)]
pub struct Log {
    pub succeeded: bool,
    pub commands: Vec<String>,
    pub refusals: Vec<String>,
    pub sleeps: usize,
    pub err: String,
}

impl Served {
    /// Runs a script. `meanwhile` changes the cluster whenever the script sleeps.
    pub fn run_script(&self, script: &str, mut meanwhile: impl FnMut(&mut Pve)) -> Log {
        let (folder, mut pve) = (tempfile::tempdir().unwrap(), self.pve());
        pve.write_files(folder.path());
        let mut shell = Command::new("sh");
        shell.arg("-c").arg([TOOLS, &script.replace("/etc/pve", ".")].concat());
        shell.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut shell = shell.current_dir(folder.path()).spawn().unwrap();
        let (mut log, mut queued) = (Log::default(), Vec::<(u64, String)>::new());
        for line in BufReader::new(shell.stdout.take().unwrap()).lines().map(Result::unwrap) {
            let mut verdict = "ok";
            if line == "sleep" {
                log.sleeps += 1;
                queued.drain(..).for_each(|(id, node)| pve.relocate(id, &node));
                meanwhile(&mut pve);
            } else {
                if let Err(reason) = pve.migrate(&line, &mut queued) {
                    log.refusals.push(format!("{line}: {reason}"));
                    verdict = "refused";
                }
                log.commands.push(line);
            }
            pve.write_files(folder.path());
            writeln!(shell.stdin.as_ref().unwrap(), "{verdict}").unwrap();
        }
        let output = shell.wait_with_output().unwrap();
        (log.succeeded, log.err) =
            (output.status.success(), String::from_utf8(output.stderr).unwrap());
        log
    }
}

impl Guest {
    fn settings(&self) -> impl Iterator<Item = (&String, &str)> {
        self.config.as_object().unwrap().iter().map(|(key, value)| (key, value.as_str().unwrap()))
    }

    fn local_bytes(&self) -> u64 {
        let local = self.settings().filter(|(_, value)| value.starts_with("local:"));
        let gib = local.filter_map(|(_, value)| value.split_once("size=")?.1.strip_suffix('G'));
        gib.map(|gib| gib.parse::<u64>().unwrap() * GIB).sum()
    }
}

impl Pve {
    fn write_files(&self, folder: &Path) {
        let _ = std::fs::remove_dir_all(folder.join("nodes"));
        let write = |name: String, text: String| {
            let path = folder.join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        };
        let (mut members, mut states) = (Vec::new(), Vec::new());
        for node in &self.nodes {
            let (name, online) = (&node.name, u8::from(node.is_online));
            members
                .push(format!(r#""{name}": {{ "id": 1, "online": {online}, "ip": "ip-{name}"}}"#));
            let state = if node.in_maintenance { "maintenance" } else { "online" };
            states.push(format!(r#""{name}":"{state}""#));
        }
        write(
            ".members".into(),
            format!("{{\n\"nodelist\": {{\n  {}\n  }}\n}}\n", members.join(",\n  ")),
        );
        write("ha/manager_status".into(), format!(r#"{{"node_status":{{{}}}}}"#, states.join(",")));
        for guest in &self.guests {
            let kind = if guest.kind == "qemu" { "qemu-server" } else { "lxc" };
            let lock = guest.lock.map(|lock| format!("lock: {lock}\n")).unwrap_or_default();
            let text = format!("cores: 4\n{lock}\n[before-upgrade]\nlock: snapshot\n");
            write(format!("nodes/{}/{kind}/{}.conf", guest.node, guest.id), text);
        }
    }

    fn rows(&self, path: &str) -> Vec<Value> {
        self.replies.get(path).map(|rows| rows.as_array().unwrap().clone()).unwrap_or_default()
    }

    /// The HA rules that name a guest, each with all that it names.
    fn ha_rules(&self, id: u64) -> Vec<(Value, Vec<u64>)> {
        let with_members = |rule: Value| {
            let members = rule["resources"].as_str().unwrap().split(',');
            let members: Vec<_> = members.map(|sid| sid[3..].parse().unwrap()).collect();
            members.contains(&id).then_some((rule, members))
        };
        self.rows("/cluster/ha/rules").into_iter().filter_map(with_members).collect()
    }

    /// Carries out `NODE qm migrate ID TARGET FLAGS`. HA only queues its moves.
    fn migrate(&mut self, line: &str, queued: &mut Vec<(u64, String)>) -> Result<(), &'static str> {
        let words: Vec<_> = line.split(' ').collect();
        let (id, target) = (words[3].parse().unwrap(), words[4]);
        if self.guest(id).node != words[0] || self.guest(id).node == target {
            return Err("the guest is not here, or is there already");
        }
        let rules = self.ha_rules(id);
        let together = rules.iter().find(|(rule, _)| rule["affinity"] == "positive");
        let ids = together.map_or(vec![id], |(_, members)| members.clone());
        let movers =
            self.guests.iter().filter(|guest| ids.contains(&guest.id) && guest.node != target);
        let movers: Vec<_> = movers.collect();
        self.check_room(&movers, target)?;
        movers.iter().try_for_each(|guest| self.check_guest(guest, target))?;
        if words[1] == "qm"
            && self.guest(id).local_bytes() > 0
            && !line.contains("--with-local-disks")
        {
            return Err("can't live migrate attached local disks");
        }
        if rules.is_empty() {
            self.relocate(id, target);
        } else {
            queued.extend(ids.into_iter().map(|id| (id, target.to_string())));
        }
        Ok(())
    }

    fn check_room(&self, movers: &[&Guest], target: &str) -> Result<(), &'static str> {
        let node = self.nodes.iter().find(|node| node.name == target).unwrap();
        let residents = self.guests.iter().filter(|guest| guest.node == target && guest.is_running);
        let held =
            |guest: &Guest| if guest.kind == "qemu" { guest.memory } else { guest.memory / 3 };
        match () {
            () if !node.is_online || node.in_maintenance => Err("the target is not available"),
            () if residents.chain(movers.iter().copied()).map(held).sum::<u64>() > node.memory => {
                Err("cannot allocate memory")
            }
            () if movers.iter().map(|guest| guest.local_bytes()).sum::<u64>()
                > node.storages["local"] =>
            {
                Err("no space left on device")
            }
            () => Ok(()),
        }
    }

    fn check_guest(&self, guest: &Guest, target: &str) -> Result<(), &'static str> {
        let node = |name: &str| self.nodes.iter().find(|node| node.name == name).unwrap();
        let refuse = |is_refused: bool, reason| if is_refused { Err(reason) } else { Ok(()) };
        refuse(guest.lock.is_some(), "is locked")?;
        for (key, value) in guest.settings() {
            refuse(key.starts_with("hostpci"), "can't migrate VM which uses local devices")?;
            let is_other_model = node(target).processor != node(&guest.node).processor;
            refuse(value == "host" && is_other_model, "the processor lacks features")?;
            let bridge = value.split_once("bridge=").map(|(_, bridge)| bridge);
            refuse(
                bridge.is_some_and(|name| !node(target).bridges.contains(&name)),
                "no such bridge",
            )?;
        }
        for (rule, members) in self.ha_rules(guest.id) {
            let nodes = rule["nodes"].as_str();
            refuse(
                nodes.is_some_and(|all| !all.split(',').any(|n| n == target)),
                "HA forbids the node",
            )?;
            let meets_one = self.guests.iter().any(|g| members.contains(&g.id) && g.node == target);
            refuse(rule["affinity"] == "negative" && meets_one, "HA keeps them apart")?;
        }
        Ok(())
    }

    /// Disks are thin, so the node that is left gains no room.
    fn relocate(&mut self, id: u64, target: &str) {
        if self.guest(id).node != target {
            let bytes = self.guest(id).local_bytes();
            let node = self.nodes.iter_mut().find(|node| node.name == target).unwrap();
            *node.storages.get_mut("local").unwrap() -= bytes;
            self.guest(id).node = target.into();
        }
    }
}

//! The scripts: draining nodes with kubectl, and migrating KubeVirt VMs. Neither moves a pod to a
//! node, since only the scheduler can.

use std::fmt::Write;

use foldhash::HashMap;

use super::details::Details;
use crate::cluster::Script;
use crate::error::{invalid, listed, quoted};
use crate::{Result, terminal_safe};

const DRAINING: &str = include_str!("kubectl.sh");
const MIGRATING: &str = include_str!("kubevirt.sh");
/// The longest that an evicted pod may be Pending, in seconds.
const SETTLING: u64 = 300;

pub(super) fn write(script: &Script, details: &Details) -> Result<String> {
    if details.nodes.is_empty() {
        return Err(invalid!(
            "--script {} needs the folder of `import kubernetes`; pass --cluster",
            script.kind
        ));
    }
    let (opening, body) = match script.kind {
        "kubectl" => (DRAINING, drains(script, details)?),
        _ => (MIGRATING, migrations(script, details)?),
    };
    let settling = format!("settling={}", SETTLING.min(script.patience.as_secs()));
    let opening =
        script.with_patience(opening).replacen(&format!("settling={SETTLING}"), &settling, 1);
    Ok(if body.is_empty() {
        opening + "\n# There is nothing to do.\n"
    } else {
        opening + &script.age_check() + &body
    })
}

/// A name that Kubernetes accepts needs no quotes in a shell or in JSON, and is no flag.
fn name(text: &str) -> Result<&str> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_');
    if !text.starts_with(|c: char| c.is_ascii_alphanumeric()) || !text.bytes().all(is_plain) {
        return Err(invalid!(
            "{} is not a name in Kubernetes; import the cluster again",
            quoted(text)
        ));
    }
    Ok(text)
}

fn drains(script: &Script, details: &Details) -> Result<String> {
    let nodes = script.rebalance.emptied.as_deref().ok_or_else(|| {
        invalid!("--script kubectl drains nodes, and cannot move single pods; add --consolidate --risk 1%, or --drain NODE")
    })?;
    let mut evicted = HashMap::<_, Vec<_>>::default();
    script
        .rebalance
        .moves
        .iter()
        .for_each(|step| evicted.entry(&step.from).or_default().push(&step.service));
    let has_empty_dir = |service: &&&String| {
        details.services.get(**service).is_some_and(|facts| facts.has_empty_dir)
    };
    let (mut cordons, mut drains) = (String::new(), String::new());
    for node in nodes {
        let (pods, node) = (evicted.remove(node).unwrap_or_default(), name(node)?);
        let scratch = listed(pods.iter().filter(has_empty_dir));
        let _ = writeln!(cordons, "cordon {node}");
        let _ = writeln!(
            drains,
            "\n# It evicts {}.",
            stochpack_core::words::counted(pods.len(), "pod")
        );
        if !scratch.is_empty() {
            let _ = writeln!(drains, "# These have emptyDir volumes: {}", terminal_safe(&scratch));
        }
        let flag = if script.deletes_empty_dirs { " --delete-emptydir-data" } else { "" };
        let _ = writeln!(drains, "drain {node}{flag}");
    }
    Ok(if nodes.is_empty() { cordons } else { format!("before=$(pending)\n\n{cordons}{drains}") })
}

fn migrations(script: &Script, details: &Details) -> Result<String> {
    let mut text = String::new();
    for step in &script.rebalance.moves {
        let facts = details.services.get(&step.service);
        let Some((pod, vm)) = facts.and_then(|facts| Some((&facts.pod, facts.vm.as_ref()?))) else {
            continue;
        };
        let label = details.nodes.get(&step.to).and_then(|facts| facts.hostname.as_ref());
        let namespace = pod.split('/').next().unwrap_or_default();
        let words = [namespace, vm, &step.from, &step.to, label.unwrap_or(&step.to)].map(name);
        let words = words.into_iter().collect::<Result<Vec<_>>>()?.join(" ");
        let _ = writeln!(
            text,
            "\n# {}\nmigrate {words}",
            terminal_safe(&format!("{}: {}", step.service, step.reason))
        );
    }
    let pods = script.rebalance.moves.iter().filter(|step| !details.is_vm(&step.service));
    let pods = listed(pods.map(|step| &step.service));
    if !pods.is_empty() {
        let _ = writeln!(
            text,
            "\n# The plan also moves pods, which no command can steer: {}",
            terminal_safe(&pods)
        );
    }
    Ok(text)
}

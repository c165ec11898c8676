//! The moves of a rebalancing, as a script for govc or for PowerCLI.
//!
//! Both tools take a name for a pattern, and names can repeat. So each script looks the VM up by
//! its id, and uses the name only to check that it has the right one.

use std::fmt::Write;

use super::details::Details;
use crate::cluster::Script;
use crate::error::{invalid, quoted};
use crate::{Result, terminal_safe};

const GOVC: &str = include_str!("govc.sh");
const POWERCLI: &str = include_str!("powercli.ps1");

/// A VM or a host, as vSphere knows it.
struct Object<'a> {
    name: &'a str,
    id: Option<&'a str>,
}

struct Step<'a> {
    comment: String,
    vm: Object<'a>,
    from: Object<'a>,
    to: Object<'a>,
}

pub(super) fn write(script: &Script) -> Result<String> {
    let details: Details = script.folder.details()?;
    if details.vms.is_empty() {
        return Err(invalid!(
            "--script {} needs the ids of the VMs; pass --cluster with a folder from `import vmware`",
            script.kind
        ));
    }
    let unknown = |name: &str| {
        invalid!("{} is not in the imported cluster; plan on its own VMs and hosts", quoted(name))
    };
    let mut steps = Vec::new();
    for (step, number) in script.rebalance.moves.iter().zip(1..) {
        let host = |bin: &str| {
            let (bin, host) = details.hosts.get_key_value(bin).ok_or_else(|| unknown(bin))?;
            Ok::<_, crate::Error>(Object {
                name: host.name.as_ref().unwrap_or(bin),
                id: host.id.as_deref(),
            })
        };
        let vm = details.vms.get(&step.service).ok_or_else(|| unknown(&step.service))?;
        steps.push(Step {
            comment: terminal_safe(&format!("# {number}. {}: {}", step.service, step.reason))
                .into_owned(),
            vm: Object { name: vm.name.as_ref().unwrap_or(&step.service), id: vm.id.as_deref() },
            from: host(&step.from)?,
            to: host(&step.to)?,
        });
    }
    Ok(match script.kind {
        _ if steps.is_empty() => "# There is nothing to move.\n".into(),
        "govc" => govc(script, &steps),
        _ => powercli(script, &steps),
    })
}

fn govc(script: &Script, steps: &[Step]) -> String {
    let object = |kind: &str, object: &Object| {
        let id = object.id.map(|id| format!("{kind}:{id}")).unwrap_or_default();
        format!("{} {}", shell_text(&id), shell_text(object.name))
    };
    let mut text =
        format!("{GOVC}\npatience={}{}", script.patience.as_secs().max(1), script.age_check());
    for Step { comment, vm, from, to } in steps {
        let (vm, from, to) =
            (object("VirtualMachine", vm), object("HostSystem", from), object("HostSystem", to));
        let _ = write!(text, "\n{comment}\nmove {vm} {from} {to}\n");
    }
    text
}

/// One word of `sh`. A control character is spelled out, so that the script is safe to look at.
fn shell_text(text: &str) -> String {
    if terminal_safe(text) == text {
        return shlex::try_quote(text).unwrap_or_default().into_owned();
    }
    format!(
        "\"$(printf '{}')\"",
        text.bytes().map(|byte| format!("\\{byte:03o}")).collect::<String>()
    )
}

fn powercli(script: &Script, steps: &[Step]) -> String {
    let object = |flags: [&str; 2], kind: &str, object: &Object| {
        let id = object
            .id
            .map(|id| format!(" {} {}", flags[0], powershell_text(&format!("{kind}-{id}"))));
        format!("{} {} {}", id.unwrap_or_default(), flags[1], powershell_text(object.name))
    };
    let mut text = format!(
        "{POWERCLI}\n$Patience = {}\nAssert-Fresh -Expires {}\n",
        script.patience.as_secs().max(1),
        script.expiry()
    );
    for Step { comment, vm, from, to } in steps {
        let vm = object(["-Id", "-Name"], "VirtualMachine", vm);
        let from = object(["-FromId", "-From"], "HostSystem", from);
        let to = object(["-ToId", "-To"], "HostSystem", to);
        let _ = write!(text, "\n{comment}\nMove-Planned{vm}{from}{to}\n");
    }
    // Without the mark, Windows PowerShell reads a code page, in which other bytes are quotes.
    if text.is_ascii() { text } else { format!("\u{feff}{text}") }
}

/// One argument for PowerShell, which takes four typographic quotes for `'` too.
fn powershell_text(text: &str) -> String {
    let is_control = |c: char| terminal_safe(c.encode_utf8(&mut [0; 4])).starts_with("\\u");
    let character = |c: char| match c {
        '\'' | '\u{2018}'..='\u{201b}' => format!("{c}{c}"),
        _ if is_control(c) => format!("' + [char]{} + '", u32::from(c)),
        _ => c.to_string(),
    };
    let literal = format!("'{}'", text.chars().map(character).collect::<String>());
    if text.contains(is_control) { format!("({literal})") } else { literal }
}

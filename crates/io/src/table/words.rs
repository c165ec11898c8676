//! What column names mean. Each list holds keys, best first.

use crate::cell::{number, plain};
use crate::error::quoted;

pub(crate) const SERVICE: &[&str] = &[
    "service",
    "servicename",
    "vm",
    "vmname",
    "workload",
    "deployment",
    "guest",
    "tenant",
    "flow",
    "name",
    "pod",
    "podname",
    "container",
    "containername",
    "entity",
    "entityname",
    "application",
    "app",
    "serviceid",
    "vmid",
    "instance",
    "instanceid",
    "instancename",
    "series",
    "job",
    "jobid",
    "task",
    "customer",
    "itemid",
    "id",
    "host",
    "hostname",
    "server",
    "node",
    "machine",
    "machineid",
    "computer",
    "computername",
    "resourcename",
    "target",
    "label",
    "metric",
    "variable",
];
pub(crate) const BIN: &[&str] = &[
    "bin",
    "binname",
    "host",
    "hostname",
    "node",
    "nodename",
    "server",
    "servername",
    "hypervisor",
    "machine",
    "link",
    "shard",
    "datacenter",
    "binid",
    "hostid",
    "nodeid",
];
pub(crate) const TIME: &[&str] = &[
    "timestamp",
    "datetime",
    "time",
    "date",
    "ts",
    "t",
    "slot",
    "timeslot",
    "epoch",
    "unixtime",
    "timestamputc",
    "timeutc",
    "timestampms",
    "timems",
    "timegenerated",
    "day",
    "hour",
    "minute",
    "step",
    "period",
    "interval",
    "tick",
    "sample",
];
pub(crate) const VALUE: &[&str] =
    &["value", "values", "val", "demand", "usage", "load", "utilization", "utilisation", "used"];
pub(crate) const RESOURCE: &[&str] = &[
    "resource",
    "metric",
    "metricname",
    "metricid",
    "countername",
    "counter",
    "field",
    "measurement",
];
pub(crate) const MEAN: &[&str] = &["mean", "avg", "average", "mu", "μ"];
pub(crate) const VARIANCE: &[&str] = &["variance", "var"];
pub(crate) const STDDEV: &[&str] =
    &["stddev", "sd", "std", "stdev", "sigma", "σ", "standarddeviation", "deviation"];
pub(crate) const CAPACITY: &[&str] =
    &["capacity", "cap", "size", "limit", "max", "total", "allocatable"];
pub(crate) const RULES: &[&str] = &["pin", "allow", "together", "apart", "spread", "movecost"];
pub(crate) const REMARKS: &[&str] =
    &["note", "notes", "remark", "remarks", "comment", "comments", "description", "annotation"];
pub(crate) const TOTAL: &[&str] = &["total", "totals", "sum", "grandtotal", "summe", "gesamt"];

/// The lowercase words of a column name, without a unit in brackets.
pub(crate) fn words(name: &str) -> Vec<String> {
    let name = plain(name);
    let bare =
        name.find(['[', '(']).filter(|&start| start > 0).map_or(&*name, |start| &name[..start]);
    bare.split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

/// Where the parts of a name lie. Unlike [`words`], this looks into brackets and splits `maxCpu`.
pub(crate) fn part_spans(name: &str) -> Vec<std::ops::Range<usize>> {
    let mut spans = Vec::<std::ops::Range<usize>>::new();
    let mut last = ' ';
    for (at, c) in name.char_indices() {
        let goes_on = last.is_alphanumeric() && !(last.is_lowercase() && c.is_uppercase());
        match spans.last_mut() {
            _ if !c.is_alphanumeric() => {}
            Some(span) if goes_on => span.end = at + c.len_utf8(),
            _ => spans.push(at..at + c.len_utf8()),
        }
        last = c;
    }
    spans
}

/// Those parts, in lower case.
pub(crate) fn parts(name: &str) -> Vec<String> {
    part_spans(name).into_iter().map(|span| name[span].to_lowercase()).collect()
}

pub(crate) fn has_part(name: &str, list: &[&str]) -> bool {
    let is_listed = |part: &str| list.iter().any(|word| word.eq_ignore_ascii_case(part));
    part_spans(name).into_iter().any(|span| is_listed(&name[span]))
}

/// Whether the name stands for CPU or for memory.
pub(crate) fn is_standard(name: &str) -> bool {
    matches!(&*resource_of(name), "cpu" | "mem")
}

/// Whether this is a name for a metric, such as `CPU utilization`, and hardly one for a service.
pub(crate) fn is_metric(name: &str) -> bool {
    is_standard(name) || has_part(name, &["usage", "utilization", "utilisation", "percentage"])
}

/// A column name with its case, spacing, punctuation and unit taken away.
pub(crate) fn key(name: &str) -> String {
    words(name).concat()
}

pub(crate) fn is_known(key: &str) -> bool {
    [
        SERVICE,
        BIN,
        TIME,
        VALUE,
        MEAN,
        VARIANCE,
        STDDEV,
        RULES,
        &["capacity", "cpu", "mem", "memory", "placement", "location", "size", "zone"],
    ]
    .iter()
    .any(|list| list.contains(&key))
}

pub(crate) fn is_total(name: &str) -> bool {
    name.len() < 16 && TOTAL.contains(&key(name).as_str())
}

/// The resource that these words stand for: `cpu` for `CPU cores`, `mem` for `RAM usage GB`.
pub(crate) fn resource_key(words: &[String]) -> String {
    let standard = |word: &str| match word {
        "cpu" | "cpus" | "vcpu" | "vcpus" | "cores" | "cpuusage" | "cpuutilization" | "cpuperc" => {
            Some("cpu")
        }
        "mem" | "memory" | "ram" | "memusage" | "memoryusage" | "kbmemused" => Some("mem"),
        _ => None,
    };
    let is_filler = |word: &str| {
        VALUE.contains(&word)
            || matches!(word, "util" | "pct" | "percent")
            || word.len() > 1 && number::is_unit(word) && standard(word).is_none()
    };
    let kept: Vec<_> = words.iter().map(String::as_str).filter(|word| !is_filler(word)).collect();
    match kept.first().and_then(|word| standard(word)) {
        Some(name) if kept.iter().all(|word| standard(word) == Some(name)) => name.to_string(),
        _ => kept.concat(),
    }
}

/// [`resource_key`] of a whole name.
pub(crate) fn resource_of(name: &str) -> String {
    let found = resource_key(&words(name));
    if found.is_empty() { key(name) } else { found }
}

/// CPU comes first and memory second, so that `8x64,256Gi` does not depend on the column order.
pub(crate) fn resource_rank(name: &str) -> usize {
    ["cpu", "mem"].iter().position(|&known| known == resource_of(name)).unwrap_or(2)
}

/// The words that are left once one of the keys is taken from their start or their end.
pub(crate) fn without<'a>(words: &'a [String], keys: &[&str]) -> Option<&'a [String]> {
    let is_key = |part: &[String]| keys.contains(&part.concat().as_str());
    (1..=words.len().min(2)).rev().find_map(|length| {
        let (start, after) = words.split_at(length);
        let (before, end) = words.split_at(words.len() - length);
        is_key(end).then_some(before).or_else(|| is_key(start).then_some(after))
    })
}

/// A warning about the first two names that differ only in case, width or a final full stop.
pub(crate) fn lookalikes<'a>(
    kind: &str,
    names: impl IntoIterator<Item = &'a String>,
) -> Option<String> {
    let mut seen = foldhash::HashMap::default();
    names.into_iter().find_map(|name| {
        let first = *seen.entry(plain(name).trim_end_matches('.').to_lowercase()).or_insert(name);
        let (a, b) = (|| quoted(first), || quoted(name));
        (first != name).then(|| {
            format!("{} and {} are different {kind}; if they are one, spell them alike", a(), b())
        })
    })
}

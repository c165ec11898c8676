//! The PromQL behind each preset.

use crate::Result;
use crate::error::{invalid, quoted};

/// Label matchers, each with a comma in front. Values are written as PromQL strings, so nothing
/// in them is read as PromQL or as a regular expression.
pub(super) fn matchers(filters: &[(String, String)]) -> Result<String> {
    let matcher = |(label, value): &(String, String)| {
        let is_name = !label.starts_with(|c: char| c.is_ascii_digit())
            && !label.is_empty()
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        if !is_name {
            return Err(invalid!(
                "{} is not the name of a label; write --match like namespace=shop",
                quoted(label)
            ));
        }
        // Every escape that JSON writes is also one of PromQL's.
        Ok(format!(",{label}={}", serde_json::Value::from(value.as_str())))
    };
    filters.iter().map(matcher).collect()
}

/// Sets a label from another, where that one matches the pattern.
fn relabel(vector: &str, label: &str, value: &str, from: &str, pattern: &str) -> String {
    format!(r#"label_replace({vector}, "{label}", "{value}", "{from}", "{pattern}")"#)
}

/// The characters of the suffixes that Kubernetes generates: no vowels, so no words.
const GENERATED: &str = "[bcdfghjklmnpqrstvwxz2456789]";

/// Cores and working-set bytes by `namespace` and `workload`. `step` is in seconds.
pub(super) fn kubernetes(matchers: &str, step: u64) -> [String; 2] {
    // A rate needs two scrapes, and the usual interval is up to a minute.
    let window = step.max(180);
    // Series with no container are a pod's or a node's total; POD is the sandbox.
    let containers = format!(r#"{{container!="",container!="POD",pod!=""{matchers}}}"#);
    let cpu = format!("rate(container_cpu_usage_seconds_total{containers}[{window}s])");
    // Peaks are summed minute by minute, so that a pod and its replacement are not added up.
    let level = format!("container_memory_working_set_bytes{containers}");
    let peak = format!("(max_over_time({level}[{}s]) or {level})", step.min(60));
    // A dead container's last sample lingers for five minutes. Only one that is seen again counts.
    let mem = by_workload(&format!("({peak} and count_over_time({level}[5m] offset -5m))"), 300);
    let mem = if step > 60 { format!("max_over_time(({mem})[{step}s:1m])") } else { mem };
    [by_workload(&cpu, window), mem]
}

fn by_workload(containers: &str, window: u64) -> String {
    // A restarted container can appear twice for a while, so the maximum comes before the sum.
    let pods =
        format!("sum by (namespace, pod) (max by (namespace, pod, container) ({containers}))");
    let owned = format!("{pods} * on (namespace, pod) group_left (workload) {}", owners(window));
    // Without kube-state-metrics, a pod's name tells its workload. Later patterns win.
    let suffixes = [
        "",
        "-[0-9]+",
        &format!("-{GENERATED}{{5}}"),
        &format!("-(?:{GENERATED}{{6,10}}|[0-9]{{8,}})-{GENERATED}{{5}}"),
    ];
    let named = suffixes.iter().fold(pods, |pods, suffix| {
        relabel(&pods, "workload", "$1", "pod", &format!("(.+){suffix}"))
    });
    format!("sum by (namespace, workload) (({owned}) or on (namespace, pod) {named})")
}

/// One series of value 1 for each pod that has a controller, with the top one as `workload`.
fn owners(window: u64) -> String {
    let seen = |metric: &str, child: &str, more: &str| {
        let owned = r#"owner_kind!~"<none>|Node|",owner_is_controller!="false""#;
        format!(
            "group by (namespace, {child}, owner_name{more}) (last_over_time({metric}{{{owned}}}[{window}s]))"
        )
    };
    let parent = |metric: &str, child: &str, kind: &str| {
        let named = relabel(&seen(metric, child, ""), "workload", "$1", "owner_name", "(.*)");
        relabel(
            &relabel(&named, "owner_name", "$1", child, "(.*)"),
            "owner_kind",
            kind,
            child,
            ".*",
        )
    };
    let parents = format!(
        "{} or {}",
        parent("kube_replicaset_owner", "replicaset", "ReplicaSet"),
        parent("kube_job_owner", "job_name", "Job")
    );
    let (pods, link) =
        (seen("kube_pod_owner", "pod", ", owner_kind"), "(namespace, owner_kind, owner_name)");
    let direct = relabel(&pods, "workload", "$1", "owner_name", "(.*)");
    let direct =
        relabel(&direct, "workload", "$1", "owner_name", &format!("(.+)-{GENERATED}{{8,10}}"));
    format!(
        "topk by (namespace, pod) (1, ({pods} * on {link} group_left (workload) topk by {link} (1, {parents})) or on (namespace, pod) {direct})"
    )
}

/// Cores and bytes by `id` and `name`, for the guests that run at `end`. Both are in seconds.
pub(super) fn pve(matchers: &str, step: u64, end: i64) -> [String; 2] {
    let window = step.max(120);
    let guests = |function: &str, metric: &str| {
        format!(r#"{function}({metric}{{id=~"(qemu|lxc)/.+"{matchers}}}[{window}s])"#)
    };
    // The name at the end of the range, so that a renamed guest keeps its history.
    let info = format!(r#"last_over_time(pve_guest_info{{template!="1"{matchers}}}[10m] @ {end})"#);
    let stopped =
        format!(r#"max by (id) (last_over_time(pve_up{{id!=""{matchers}}}[10m] @ {end})) == 0"#);
    let names =
        format!("(topk by (id) (1, group by (id, name) ({info})) unless on (id) ({stopped}))");
    let cpu = format!(
        "{} * {}",
        guests("avg_over_time", "pve_cpu_usage_ratio"),
        guests("max_over_time", "pve_cpu_usage_limit")
    );
    // Every node's exporter reports the whole cluster, so each series may come several times.
    [cpu, guests("max_over_time", "pve_memory_usage_bytes")]
        .map(|usage| format!("max by (id) ({usage}) * on (id) group_left (name) {names}"))
}

/// The guests that share an id with one of another name, as happens across clusters. A name must
/// be seen in two windows some minutes apart, which the names before and after a renaming are not.
pub(super) fn pve_clashes(matchers: &str) -> String {
    let seen = |offset: &str| {
        format!(
            r#"group by (id, name) (last_over_time(pve_guest_info{{id!=""{matchers}}}[5m]{offset}))"#
        )
    };
    let lasting = format!("({} and {})", seen(""), seen(" offset 10m"));
    format!("{lasting} and on (id) (count by (id) ({lasting}) > 1)")
}

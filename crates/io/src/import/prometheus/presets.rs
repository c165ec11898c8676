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

/// A pod's own containers. Series with no container are a pod's or a node's total; POD is the sandbox.
fn containers(matchers: &str) -> String {
    format!(r#"{{container!="",container!="POD",pod!=""{matchers}}}"#)
}

/// A rate needs two scrapes, and the usual interval is up to a minute.
const RATE_WINDOW: u64 = 180;
const LEVEL_WINDOW: u64 = 60;

/// What a counter gains per second over the whole window. Where its series starts or ends inside
/// the window, VictoriaMetrics' `rate` is too high; after a gap in the scrapes, its `increase` is.
fn mean_rate(counter: &str, window: u64) -> String {
    let (samples, rate) = (format!("{counter}[{window}s]"), format!("rate({counter}[{window}s])"));
    format!("((increase({samples}) / {window} <= {rate}) or {rate})")
}

/// Cores and working-set bytes by `namespace` and `pod`. `step` is in seconds.
pub(super) fn pods(matchers: &str, step: u64) -> [String; 2] {
    const CONTAINER: &str = "(namespace, pod, container)";
    // A restarted container has a new id. One that two scrapers report has the same.
    const RUN: &str = "(namespace, pod, container, id)";
    let (window, containers) = (step.max(RATE_WINDOW), containers(matchers));
    let (counter, half) = (format!("container_cpu_usage_seconds_total{containers}"), window / 2);
    let cores = format!("sum by {CONTAINER} (max by {RUN} {})", mean_rate(&counter, window));
    // Runs follow each other, so ids that count in both halves of a window are copies of one.
    let throughout = format!(
        "increase({counter}[{half}s]) > 0 and increase({counter}[{half}s] offset {half}s) > 0"
    );
    let copies = format!(
        "count by {CONTAINER} (group by {RUN} ({throughout})) \
         or group by {CONTAINER} (last_over_time({counter}[{window}s]))"
    );
    let level = format!("container_memory_working_set_bytes{containers}");
    let peak = format!("max by {CONTAINER} (max_over_time({level}[{}s]))", step.max(LEVEL_WINDOW));
    [format!("{cores} / ({copies})"), peak]
        .map(|usage| format!("sum by (namespace, pod) ({usage})"))
}

/// Cores and resident bytes of KubeVirt's VMs, by `namespace` and `name`.
pub(super) fn vms(matchers: &str, step: u64) -> [String; 2] {
    let vms = format!(r#"{{name!=""{matchers}}}"#);
    let cores =
        mean_rate(&format!("kubevirt_vmi_cpu_usage_seconds_total{vms}"), step.max(RATE_WINDOW));
    let bytes = format!("kubevirt_vmi_memory_resident_bytes{vms}[{}s]", step.max(LEVEL_WINDOW));
    [
        // A migration starts a new series, on the other node.
        format!("sum by (namespace, name) (max by (namespace, name, node) {cores})"),
        format!("max by (namespace, name) (max_over_time({bytes}))"),
    ]
}

/// The matchers for those filters whose label is, or is not, one of these.
fn matchers_where(filters: &[(String, String)], labels: &[&str], among: bool) -> Result<String> {
    let kept = filters.iter().filter(|(label, _)| labels.contains(&label.as_str()) == among);
    matchers(&kept.cloned().collect::<Vec<_>>())
}

/// One series that has a sample wherever any container of the cluster was scraped.
pub(super) fn any_container(filters: &[(String, String)], step: u64) -> Result<String> {
    let cluster = containers(&matchers_where(filters, &["namespace", "pod", "container"], false)?);
    let window = step.max(LEVEL_WINDOW);
    Ok(format!("count(last_over_time(container_memory_working_set_bytes{cluster}[{window}s]))"))
}

/// The controllers of pods, ReplicaSets and Jobs, and the nodes of pods, from kube-state-metrics.
/// Its series share only the namespace with cAdvisor's for certain.
pub(super) fn owners(filters: &[(String, String)], window: u64) -> Result<[String; 4]> {
    let namespace = matchers_where(filters, &["namespace"], true)?;
    let seen = |metric: &str, selector: &str, labels: &str| {
        let series = format!("{metric}{{{selector}{namespace}}}[{window}s]");
        format!("group by (namespace, {labels}) (last_over_time({series}))")
    };
    let owner = |metric: &str, child: &str| {
        let controlled = r#"owner_kind!~"<none>|",owner_is_controller!="false""#;
        seen(metric, controlled, &format!("{child}, owner_kind, owner_name"))
    };
    Ok([
        owner("kube_pod_owner", "pod"),
        owner("kube_replicaset_owner", "replicaset"),
        owner("kube_job_owner", "job_name"),
        seen("kube_pod_info", r#"node!="""#, "pod, node"),
    ])
}

/// Cores and bytes by `id` and `name`, for the guests that run at `end`. Both are in seconds.
pub(super) fn pve(matchers: &str, step: u64, end: i64) -> [String; 2] {
    let window = step.max(120);
    let of = |kinds: &str, function: &str, metric: &str| {
        format!(r#"{function}({metric}{{id=~"({kinds})/.+"{matchers}}}[{window}s])"#)
    };
    let guests = |function: &str, metric: &str| of("qemu|lxc", function, metric);
    // A VM holds its whole size on the host, whatever it reports as used.
    let sizes = of("qemu", "max_over_time", "pve_memory_size_bytes");
    let mem = format!("{sizes} or on (id) {}", guests("max_over_time", "pve_memory_usage_bytes"));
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
    [cpu, mem].map(|usage| format!("max by (id) ({usage}) * on (id) group_left (name) {names}"))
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

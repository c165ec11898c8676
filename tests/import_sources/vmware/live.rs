//! Importing from a mock vCenter.

use serde_json::json;

use super::vcenter::{PASSWORD, Vcenter, host, method, object, texts, vm};
use crate::mock::{Answer, Mock};
use crate::{Run, Shell};

fn shell() -> Shell {
    Shell::with(&[("STOCHPACK_VMWARE_PASSWORD", PASSWORD)])
}

fn import(shell: &Shell, mock: &Mock, flags: &str) -> Run {
    shell.line(&format!("import vmware {} --user reader -o c {flags}", mock.url))
}

fn plain(vms: usize) -> Vcenter {
    Vcenter::new("", (1..=2).map(|n| host(n, &[])).chain((1..=vms).map(|n| vm(n, &[]))))
}

fn methods(mock: &Mock) -> Vec<String> {
    mock.requests().iter().map(|request| method(request).to_string()).collect()
}

/// The metrics that each query asked for.
fn batches(mock: &Mock) -> Vec<usize> {
    let counts =
        mock.requests().into_iter().map(|request| texts(&request.body, "<counterId>").count());
    counts.filter(|&count| count > 0).collect()
}

#[test]
fn pages_are_followed_queries_batched_and_gaps_kept() {
    let (shell, mock) = (shell(), plain(70).start());
    import(&shell, &mock, "").succeeded().assert_prints(&["Cluster: DC/Prod", "VMs: 70"]);
    assert_eq!(shell.samples("cpu", "v70"), [Some(700.0), None, Some(1.0)]);
    assert_eq!(shell.samples("mem", "v2"), [Some(61_440.0), None, Some(1024.0)]);
    assert_eq!(batches(&mock), [62, 62, 16]);
    let mut called = methods(&mock);
    called.dedup();
    let read_only = "RetrieveServiceContent Login CreateContainerView RetrievePropertiesEx \
                     ContinueRetrievePropertiesEx RetrievePropertiesEx QueryPerf Logout";
    assert_eq!(called.join(" "), read_only);
}

#[test]
fn batches_shrink_to_the_servers_limit() {
    let (shell, mock) = (shell(), Vcenter { most_metrics: 10, ..plain(12) }.start());
    import(&shell, &mock, "").succeeded().assert_prints(&["for 12 VMs"]);
    assert_eq!(batches(&mock), [24, 12, 6, 6, 6, 6]);
}

#[test]
fn demand_is_read_where_it_is_kept() {
    let (shell, mock) = (shell(), Vcenter { level: 2, ..plain(1) }.start());
    import(&shell, &mock, "").succeeded();
    assert_eq!(shell.samples("cpu", "v1")[0], Some(20.0));
}

#[test]
fn an_ended_session_is_renewed() {
    let expires_at = vec!["ContinueRetrievePropertiesEx", "QueryPerf"];
    let (shell, mock) = (shell(), Vcenter { expires_at, ..plain(9) }.start());
    let run = import(&shell, &mock, "").succeeded();
    run.assert_says(&["logging in again"]);
    run.assert_prints(&["VMs: 9,", "for 9 VMs"]);
    assert_eq!(methods(&mock).iter().filter(|method| *method == "Login").count(), 3);
    assert_eq!(methods(&mock).last().unwrap(), "Logout");
}

#[test]
fn a_busy_server_is_asked_again_and_tls_is_checked() {
    let answer = plain(1).answerer();
    let (mock, authority) = Mock::secure(move |request, count| {
        if count == 3 { Answer::Reply(503, "busy".into()) } else { answer(request, count) }
    });
    let shell = shell();
    import(&shell, &mock, "").assert_failed(1, &["--ca-file"]);
    shell.write("ca.pem", &authority);
    import(&shell, &mock, "--ca-file ca.pem").succeeded().assert_says(&["HTTP 503; trying again"]);
}

#[test]
fn a_failure_logs_out_keeps_the_secret_and_writes_nothing() {
    let (shell, mock) = (shell(), Vcenter { forbids: "QueryPerf", ..plain(3) }.start());
    import(&shell, &mock, "").assert_failed(1, &["refused QueryPerf", "Read-only"]);
    assert_eq!(methods(&mock).last().unwrap(), "Logout");
    import(&shell, &mock, "--cluster Other").assert_failed(2, &["no cluster 'Other'"]);
    assert_eq!(methods(&mock).last().unwrap(), "Logout");
    shell.write("wrong", "t0p&secret\n");
    let refused = import(&shell, &mock, "--password-file wrong");
    refused.assert_failed(1, &["refused Login (not ***)", "check --user"]);
    assert!(!shell.folder.path().join("c/cluster.json").exists());
    let page =
        Mock::start(|_, _| Answer::Reply(200, "<html><title>Sign in</title><br></html>".into()));
    import(&shell, &page, "").assert_failed(1, &["Sign in", "check the URL"]);
    let deep = Mock::start(|_, _| Answer::Reply(200, "<Envelope>".repeat(100)));
    import(&shell, &deep, "").assert_failed(1, &["64 levels"]);
}

#[test]
fn an_update_asks_only_for_what_is_new() {
    let shell = shell();
    import(&shell, &plain(1).start(), "").succeeded();
    let grown = plain(2).start();
    import(&shell, &grown, "").succeeded();
    let query =
        grown.requests().into_iter().find(|request| method(request) == "QueryPerf").unwrap();
    let samples: Vec<usize> =
        texts(&query.body, "<maxSample>").map(|n| n.parse().unwrap()).collect();
    assert!(samples[0] <= 4 && samples[1] >= 336, "{samples:?}");
    assert_eq!(
        texts(&query.body, "<startTime>").next().unwrap(),
        shell.table("c/cpu.csv")[0]["time"]
    );
    assert_eq!(shell.samples("cpu", "v1"), [Some(10.0), None, Some(1.0)]);
}

fn rule(class: &str, name: &str, rest: &str) -> String {
    format!(
        r#"<rule i:type="Cluster{class}"><enabled>true</enabled><name>{name}</name>{rest}</rule>"#
    )
}

fn group(kind: &str, name: &str, numbers: impl IntoIterator<Item = usize>) -> String {
    let member = kind.to_lowercase();
    let members: String =
        numbers.into_iter().map(|n| format!("<{member}>{member}-{n}</{member}>")).collect();
    format!(r#"<group i:type="Cluster{kind}Group"><name>{name}</name>{members}</group>"#)
}

fn host_rule(vms: &str, is_mandatory: bool, side: &str, hosts: &str) -> String {
    let rest = format!(
        "<mandatory>{is_mandatory}</mandatory><vmGroupName>{vms}</vmGroupName><{side}HostGroupName>{hosts}</{side}HostGroupName>"
    );
    rule("VmHostRuleInfo", &format!("{vms} {hosts}"), &rest)
}

#[test]
fn drs_rules_datastores_and_states_become_rules() {
    let pair = "<vm>vm-1</vm><vm>vm-2</vm>";
    let settings = [
        rule("AntiAffinityRuleSpec", "a&amp;b", pair),
        rule("AffinityRuleSpec", "off", pair).replace("true", "false"),
        rule("DependencyRuleInfo", "order", ""),
        host_rule("must", true, "affine", "left"),
        host_rule("both", true, "antiAffine", "first"),
        host_rule("should", false, "antiAffine", "left"),
        group("Vm", "must", [3, 4]),
        group("Vm", "both", [4]),
        group("Vm", "should", [5]),
        group("Host", "left", [1, 2]),
        group("Host", "first", [1]),
    ];
    let objects = [
        host(1, &[("datastore", "<r>ds-1</r>")]),
        host(2, &[]),
        host(3, &[("datastore", "<r>ds-1</r>"), ("runtime.inMaintenanceMode", "true")]),
        host(4, &[("runtime.connectionState", "notResponding")]),
        object("Datastore", "ds-1", &[("name", "fast")]),
        vm(6, &[("datastore", "<r>ds-1</r>"), ("name", "a%2fb 100%25")]),
        vm(7, &[("runtime.host", "host-4")]),
        vm(8, &[("config.managedBy", "<type>placeholderVm</type>")]),
    ];
    let (shell, mock) = (
        shell(),
        Vcenter::new(&settings.concat(), (1..=5).map(|n| vm(n, &[])).chain(objects)).start(),
    );
    import(&shell, &mock, "").succeeded().assert_prints(&["SRM placeholders: 'v8'"]);
    assert_eq!(shell.filled("rules", "apart"), ["v1=a&b", "v2=a&b"]);
    assert_eq!(shell.filled("rules", "together"), [""; 0]);
    assert_eq!(shell.filled("rules", "allow"), ["v3=h1|h2", "a/b 100%=h1|h3"]);
    assert_eq!(shell.filled("rules", "pin"), ["v4=h2", "v7=h4"]);
    assert_eq!(shell.filled("rules", "prefer"), ["v5=h3|h4"]);
    assert!(shell.read("c/rules.csv").contains("the datastore 'fast'"));
    assert_eq!(shell.filled("bins", "cordoned"), ["h3=true", "h4=true"]);
    assert_eq!(shell.manifest()["drain"], json!(["h3"]));
}

#[test]
fn a_long_list_of_hosts_becomes_a_label() {
    let settings =
        host_rule("v", true, "antiAffine", "h") + &group("Vm", "v", [1]) + &group("Host", "h", [1]);
    let (shell, mock) = (
        shell(),
        Vcenter::new(&settings, (1..=20).map(|n| host(n, &[])).chain([vm(1, &[])])).start(),
    );
    import(&shell, &mock, "").succeeded();
    assert_eq!(shell.filled("rules", "allow"), ["v1=host set 1"]);
    assert_eq!(
        shell.filled("bins", "labels"),
        (2..=20).map(|n| format!("h{n}=host set 1")).collect::<Vec<_>>()
    );
}

#[test]
fn admission_control_is_counted_once() {
    let shares = "<failoverLevel>1</failoverLevel><cpuFailoverResourcesPercent>25</cpuFailoverResourcesPercent>\
                  <memoryFailoverResourcesPercent>50</memoryFailoverResourcesPercent>";
    let computed = format!("{shares}<autoComputePercentages>true</autoComputePercentages>");
    let policies = [
        (true, "", json!([1, []]), 16_000.0),
        (true, "<failoverLevel>2</failoverLevel>", json!([2, []]), 16_000.0),
        (true, &*computed, json!([1, []]), 16_000.0),
        (true, shares, json!([null, []]), 12_000.0),
        (true, "<failoverHosts>host-2</failoverHosts>", json!([1, ["h2"]]), 16_000.0),
        (false, shares, json!([null, []]), 16_000.0),
    ];
    for (is_on, policy, defaults, usable) in policies {
        let settings = format!(
            "<dasConfig><enabled>true</enabled><admissionControlEnabled>{is_on}</admissionControlEnabled>\
             <admissionControlPolicy>{policy}</admissionControlPolicy></dasConfig>"
        );
        let (shell, mock) =
            (shell(), Vcenter::new(&settings, [host(1, &[]), host(2, &[]), vm(1, &[])]).start());
        import(&shell, &mock, "--vcpu-ratio 2").succeeded();
        assert_eq!(
            json!([shell.manifest()["survive"], shell.manifest()["drain"]]),
            defaults,
            "{policy}"
        );
        let plan = shell.line("evaluate --cluster c --format json").json();
        let capacity =
            |resource: usize| plan["bins"][0]["resources"][resource]["capacity"].as_f64().unwrap();
        assert_eq!([capacity(0), capacity(2)], [usable, usable / 1000.0], "{policy}");
    }
}

//! `import kubernetes`: sources, services, bins and requests.

use std::io::Write;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::Shell;
use crate::k8s::{Dump, Imported, merged, owned_by, requests};
use crate::mock::{Answer, Mock};

const MIB: u64 = 1 << 20;
const TABLES: [&str; 3] = ["cluster/bins.csv", "cluster/current.csv", "cluster/rules.csv"];

#[test]
fn pods_become_services_reserves_newcomers_or_nothing() {
    let mut dump = Dump::new(&["a1", "b1"]);
    dump.change("a1", json!({"metadata": {"labels": {"node.kubernetes.io/instance-type": "m5"}}}));
    dump.pods("web", &["b1", "a1", ""], json!({}));
    dump.change("web-0", json!({"status": {"startTime": "2025-02-01T00:00:00Z"}}));
    dump.object("Deployment", "web", json!({"spec": {"replicas": 2}}));
    dump.pods("done", &["a1"], json!({"status": {"phase": "Succeeded"}}));
    dump.pods("crashed", &["a1"], json!({"status": {"phase": "Failed"}}));
    dump.pods("agent", &["a1", "b1", ""], owned_by("DaemonSet", "agent"));
    dump.pods(
        "etcd",
        &["a1"],
        json!({"metadata": {"annotations": {"kubernetes.io/config.mirror": "x"}}}),
    );
    dump.pods("bare", &["a1"], json!({"metadata": {"ownerReferences": null}}));
    dump.pods("odd", &["b1"], owned_by("InstanceManager", "odd"));
    dump.pods(
        "store",
        &["a1"],
        merged(owned_by("StatefulSet", "web"), json!({"metadata": {"name": "web-7"}})),
    );
    dump.pods("run", &["b1"], owned_by("Job", "nightly-1"));
    dump.object("Job", "nightly-1", owned_by("CronJob", "report"));
    dump.object("Widget", "new", json!({"spec": {"containers": 3}, "status": "fine"}));
    let cluster = dump.import(&[]);
    let current = "service,bin\nns/bare-0/0,a1\nns/odd/0,b1\nns/report/0,b1\nns/web.StatefulSet/7,a1\n\
                   ns/web/0,a1\nns/web/1,\nns/web/2,b1\n";
    assert_eq!(cluster.shell.read("cluster/current.csv"), current);
    let node = cluster.bin("a1");
    let cells =
        ["cpu_requests", "reserve_cpu_requests", "reserve_cpu", "max_services", "zone", "labels"];
    assert_eq!(cells.map(|column| &*node[column]), ["4000", "200", "0.2", "108", "a", "m5"]);
    assert_eq!(node["reserve_mem_requests"], (256 * MIB).to_string());
    assert_eq!(
        ["bare-0/0", "odd/0", "report/0"].map(|name| cluster.places(name)),
        ["pin", "pin", "any"]
    );
    cluster.run.assert_says(&["start them again: 'ns/bare-0/0', 'ns/odd/0'", "'ns/web (3 for 2)'"]);

    let run = cluster.plan("evaluate", &["--format=json"]);
    run.assert_says(&["no risk is claimed", "pending, and left out of this plan: 'ns/web/1'"]);
    let resources = run.json()["bins"][0]["resources"].clone();
    assert_eq!([&resources[0]["capacity"], &resources[0]["mean"]], [3800.0, 300.0]);
    assert_eq!(
        cluster.plan("rebalance", &["--format=json"]).json()["newcomers"],
        json!(["ns/web/1"])
    );
}

#[test]
fn a_pod_keeps_its_slot_and_a_new_one_takes_the_lowest_free() {
    let mut dump = Dump::new(&["a1", "a2", "a3"]);
    dump.pods("web", &["a1", "a2"], json!({}));
    let cluster = dump.import(&[]);
    dump.pods("web", &["a3"], json!({}));
    dump.change("web-0", json!({"status": {"phase": "Failed"}}));
    dump.import_into(&cluster.shell, &[]).succeeded();
    assert_eq!(
        cluster.shell.read("cluster/current.csv"),
        "service,bin\nns/web/0,a3\nns/web/1,a2\n"
    );
}

#[test]
fn requests_are_computed_as_the_scheduler_does() {
    let plain = |cpu: &str| requests(cpu, "0");
    let sidecar = |cpu: &str| merged(plain(cpu), json!({"restartPolicy": "Always"}));
    let resized = |allocated: &str, actual: &str| json!([{"name": "c", "allocatedResources": {"cpu": allocated}, "resources": {"requests": {"cpu": actual}}}]);
    let infeasible =
        json!([{"type": "PodResizePending", "status": "True", "reason": "Infeasible"}]);
    let cases = [
        (json!({"containers": [plain("100m"), plain("0.25"), {"name": "bare"}]}), json!({}), 350),
        (
            json!({"containers": [plain("100m")], "initContainers": [plain("1"), plain("2")]}),
            json!({}),
            2000,
        ),
        (
            json!({"containers": [plain("300m")], "initContainers": [sidecar("200m"), plain("100m")]}),
            json!({}),
            500,
        ),
        (
            json!({"containers": [plain("1m")], "initContainers": [sidecar("20m"), plain("300m"), sidecar("4m")]}),
            json!({}),
            320,
        ),
        (
            json!({"containers": [plain("100m")]}),
            json!({"containerStatuses": resized("300m", "200m")}),
            300,
        ),
        (
            json!({"containers": [plain("100m")]}),
            json!({"containerStatuses": resized("100m", "400m")}),
            400,
        ),
        (
            json!({"containers": [plain("900m")]}),
            json!({"containerStatuses": resized("100m", "100m")}),
            900,
        ),
        (
            json!({"containers": [plain("9")]}),
            json!({"containerStatuses": resized("100m", "100m"), "conditions": infeasible}),
            100,
        ),
        (
            json!({"containers": [plain("100m")], "resources": {"requests": {"cpu": "700m"}}, "overhead": {"cpu": "50m"}}),
            json!({}),
            750,
        ),
        (
            json!({"containers": [plain("100m")], "resources": {"requests": {"memory": 1000}}}),
            json!({}),
            100,
        ),
    ];
    let mut dump = Dump::new(&["a1"]);
    dump.change("a1", json!({"status": {"allocatable": {"cpu": "64", "nvidia.com/gpu": "4", "hugepages-2Mi": "1Gi"}}}));
    for (number, (spec, status, _)) in cases.iter().enumerate() {
        dump.pods(&format!("p{number}"), &["a1"], json!({"spec": spec, "status": status}));
    }
    let devices =
        json!({"resources": {"requests": {"nvidia.com/gpu": "3", "hugepages-2Mi": "512Mi"}}});
    dump.pods("train", &["a1", ""], json!({"spec": {"containers": [devices]}}));
    let cluster = dump.import(&[]);
    for (number, (.., millicores)) in cases.iter().enumerate() {
        assert_eq!(
            cluster.rule(&format!("p{number}/0"), "cpu_requests"),
            millicores.to_string(),
            "{number}"
        );
    }
    assert_eq!(
        [cluster.rule("p9/0", "mem_requests"), cluster.rule("train/0", "nvidia.com/gpu")],
        ["1000", "3"]
    );
    cluster.plan("place", &[]).assert_failed(3, &["nvidia.com/gpu"]);
    cluster.plan("rebalance", &[]).succeeded().assert_says(&["pending, and left out"]);
}

#[test]
fn an_exact_fit_fits_and_a_node_that_is_overfull_forces_no_move() {
    let mut dump = Dump::new(&["a1", "a2"]);
    dump.pods("web", &["a1"; 40], json!({}));
    dump.sized("db", &["a2"; 2], "2001m");
    let cluster = dump.import(&[]);
    cluster.run.assert_says(&["exceed what is allocatable", ": 'a2'\n"]);
    assert_eq!(cluster.plan("rebalance", &["--format=json"]).json()["moves"], json!([]));
}

fn with_secrets() -> Dump {
    let mut dump = Dump::new(&["a1", "a2"]);
    let container =
        json!({"env": [{"name": "KEY", "value": "s3cret"}], "args": ["--password=s3cret"]});
    let annotations = json!({"kubectl.kubernetes.io/last-applied-configuration": "s3cret"});
    let more = json!({"metadata": {"annotations": annotations}, "spec": {"containers": [merged(requests("1", "1Gi"), container)]}});
    dump.pods("web", &["a1", "a1", "a2"], more);
    dump.object("Secret", "key", json!({"data": {"key": "s3cret"}}));
    dump
}

#[test]
fn secrets_reach_no_file_message_or_report() {
    let Imported { shell, run } = with_secrets().import(&[]);
    let planned =
        shell.run(&["evaluate", "--cluster=cluster", "--report=cluster/report.html"]).succeeded();
    let files = std::fs::read_dir(shell.folder.path().join("cluster")).unwrap();
    let mut texts: Vec<_> =
        files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    texts.extend([format!("{run:?}"), format!("{planned:?}")]);
    for misplaced in [
        json!({"spec": {"containers": "s3cret"}}),
        json!({"spec": {"overhead": {"cpu": "s3cret"}}}),
    ] {
        let mut dump = with_secrets();
        dump.change("web-1", misplaced);
        let run = dump.import_into(&shell, &[]);
        run.assert_failed(2, &["dump.json: the Pod 'web-1': expected"]);
        texts.push(run.err);
    }
    assert!(texts.len() > 8 && texts.iter().all(|text| !text.contains("s3cret")));
}

#[test]
fn a_dump_that_is_not_whole_is_refused_with_the_command_that_makes_one() {
    let whole = with_secrets();
    let only = |kind: &str| {
        Dump { items: whole.items.iter().filter(|item| item["kind"] == kind).cloned().collect() }
            .text()
    };
    let text = whole.text();
    let cases = [
        (only("Pod"), "it lists no nodes"),
        (only("Node"), "it lists no pods"),
        (String::new(), "neither nodes nor pods"),
        (text[..text.len() / 2].into(), "ends in the middle"),
        (text.repeat(2), "'a1' twice"),
        ("apiVersion: v1\nitems: []\n".into(), "line 1: this is not JSON"),
        (text.replace("\"spec\":{}", "\n\n\"spec\":oops"), "line 3: expected value"),
    ];
    for (text, message) in cases {
        let shell = Shell::new();
        shell.write("dump.json", &text);
        let run = shell.run(&["import", "kubernetes", "dump.json", "-o=cluster"]);
        run.assert_failed(2, &[message, "kubectl get nodes,pods,"]);
        assert_eq!(shell.file_count(), 1);
    }
}

/// One kind's objects as the API lists them, with the kind on the list alone.
fn api_items(dump: &Dump, kind: &str) -> Vec<Value> {
    let mut items: Vec<_> =
        dump.items.iter().filter(|item| item["kind"] == kind).cloned().collect();
    items.iter_mut().for_each(|item| drop(item.as_object_mut().unwrap().remove("kind")));
    items
}

#[test]
fn every_form_of_a_dump_gives_the_same_folder() {
    let mut dump = with_secrets();
    // Longer than the window that is read at a time.
    let padding = json!({"metadata": {"annotations": {"note": "é".repeat(40_000)}}, "status": {"size": -1.5e-7}});
    dump.pods("wide", &["a2"; 30], padding);
    let expected = dump.import(&[]);
    let lists = ["Node", "Pod"]
        .map(|kind| json!({"items": api_items(&dump, kind), "kind": format!("{kind}List")}));
    let wide = format!("\u{feff}{:#}", dump.text().parse::<Value>().unwrap());
    let forms = [
        format!("{}\n{}", lists[0], lists[1]).into_bytes(),
        wide.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        wide.replace('\n', "\r\n").into_bytes(),
    ];
    for bytes in forms {
        let shell = Shell::new();
        let mut import = shell
            .command(&["import", "kubernetes", "-", "-o=cluster"])
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        import.stdin.take().unwrap().write_all(&bytes).unwrap();
        assert!(import.wait().unwrap().success());
        assert_eq!(
            TABLES.map(|name| shell.read(name)),
            TABLES.map(|name| expected.shell.read(name))
        );
    }
}

/// Serves two objects to a page. The first `expiries` times, the pods' last page has expired.
fn api(dump: Dump, expiries: usize) -> Mock {
    let left = std::sync::atomic::AtomicUsize::new(expiries);
    Mock::start(move |request, _| {
        let status = |code, message| {
            Answer::Reply(
                code,
                json!({"kind": "Status", "message": message, "metadata": {"continue": "3"}})
                    .to_string(),
            )
        };
        let kind = match request.path.rsplit('/').next().unwrap() {
            _ if request
                .headers
                .get("authorization")
                .is_none_or(|value| value != "Bearer t0ken") =>
            {
                return status(401, "Unauthorized");
            }
            "nodes" => "Node",
            "pods" => "Pod",
            "poddisruptionbudgets" => return status(403, "forbidden"),
            "virtualmachineinstances" => return Answer::Reply(404, "404 page not found".into()),
            _ => "Other",
        };
        let (items, first) = (
            api_items(&dump, kind),
            request.form.get("continue").map_or(0, |at| at.parse().unwrap()),
        );
        let is_last = first + 2 >= items.len();
        let expire = || {
            left.fetch_update(
                std::sync::atomic::Ordering::SeqCst,
                std::sync::atomic::Ordering::SeqCst,
                |n| n.checked_sub(1),
            )
        };
        if kind == "Pod" && is_last && expire().is_ok() {
            return status(410, "the continue parameter is too old");
        }
        let token = if is_last { String::new() } else { (first + 2).to_string() };
        let page = &items[first..items.len().min(first + 2)];
        Answer::Reply(
            200,
            json!({"kind": format!("{kind}List"), "metadata": {"continue": token}, "items": page})
                .to_string(),
        )
    })
}

#[test]
fn the_api_is_paged_and_an_expired_list_starts_again() {
    let mut dump = with_secrets();
    dump.pods("more", &["a1", "a2"], json!({}));
    let expected = dump.import(&[]);
    let shell = Shell::with(&[("STOCHPACK_KUBERNETES_TOKEN", "t0ken")]);
    let import =
        |shell: &Shell, mock: &Mock| shell.run(&["import", "kubernetes", &mock.url, "-o=cluster"]);
    let mock = api(dump.clone(), 1);
    import(&shell, &mock)
        .succeeded()
        .assert_says(&["pods expired", "may not list poddisruptionbudgets"]);
    assert_eq!(TABLES.map(|name| shell.read(name)), TABLES.map(|name| expected.shell.read(name)));
    let requests = mock.requests();
    assert!(
        requests.iter().all(|request| request.method == "GET" && request.form["limit"] == "500")
    );
    let pages = requests.iter().filter(|request| request.path == "/api/v1/pods");
    let tokens: Vec<_> =
        pages.map(|request| request.form.get("continue").map_or("", |at| at)).collect();
    assert_eq!(tokens, ["", "2", "4", "", "2", "4"]);
    import(&shell, &api(dump, 99)).assert_failed(1, &["expired 4 times"]);
    import(&Shell::new(), &mock).assert_failed(1, &["HTTP 401 (Unauthorized)", "token"]);
}

#[test]
fn another_cluster_is_refused() {
    let mut dump = with_secrets();
    dump.object("Namespace", "kube-system", json!({"metadata": {"uid": "one"}}));
    let cluster = dump.import(&[]);
    dump.change("kube-system", json!({"metadata": {"uid": "two"}}));
    dump.import_into(&cluster.shell, &[]).assert_failed(2, &["holds another cluster"]);
    cluster.plan("rebalance", &["--script=proxmox"]).assert_failed(2, &["kubectl or kubevirt"]);
}

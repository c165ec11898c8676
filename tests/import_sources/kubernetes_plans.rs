//! Planning on a Kubernetes cluster: nodes that can go, nodes to buy, usage, and the scripts.

use std::process::Command;

use serde_json::{Value, json};

use crate::Shell;
use crate::k8s::{Dump, HOSTNAME, Imported, ZONE, affinity, merged, owned_by, requests, spread};
use crate::servers::{START, Samples, Server};

const CONSOLIDATE: [&str; 3] = ["--consolidate", "--risk=1%", "--format=json"];
const INSTANCE_TYPE: &str = "node.kubernetes.io/instance-type";

fn held(answer: &Value, node: &str) -> String {
    let found = answer["held"].as_array().unwrap().iter().find(|held| held["bin"] == node);
    found.unwrap_or_else(|| panic!("{node} is not held: {answer}"))["reason"].to_string()
}

fn note<'a>(answer: &'a Value, title: &str) -> &'a Value {
    &answer["notes"].as_array().unwrap().iter().find(|note| note["title"] == title).unwrap()["rows"]
}

#[test]
fn consolidating_names_the_nodes_that_can_go_and_what_holds_the_others() {
    let mut dump = Dump::new(&["a1", "a2", "a3", "a4", "a5", "a6"]);
    dump.change(
        "a1",
        json!({"metadata": {"labels": {"node-role.kubernetes.io/control-plane": ""}}}),
    );
    dump.change("a2", json!({"metadata": {"annotations": {"cluster-autoscaler.kubernetes.io/scale-down-disabled": "true"}}}));
    dump.pods("cache", &["a3"], json!({"spec": {"volumes": [{"name": "v", "emptyDir": {}}]}}));
    dump.sized("web", &["a2", "a4", "a5"], "1");
    dump.pods("agent", &["a4", "a6"], owned_by("DaemonSet", "agent"));
    let answer = dump.import(&[]).plan("rebalance", &CONSOLIDATE).json();
    assert_eq!(answer["emptied"], json!(["a6", "a4", "a5"]));
    for (node, reason) in
        [("a1", "control plane"), ("a2", "scale-down-disabled"), ("a3", "emptyDir")]
    {
        assert!(held(&answer, node).contains(reason), "{answer}");
    }
    assert_eq!(
        note(&answer, "Requests that cost the most nodes")[0],
        json!(["ns/web", 0.75, "cpu, cores", 3.0])
    );
}

/// All of it fits on two nodes. But the scheduler gives the emptier node to the small pod, and
/// then has no room for the large one.
#[test]
fn a_node_is_not_offered_where_the_scheduler_would_miss_the_fit() {
    let mut dump = Dump::new(&["a1", "a2", "a3"]);
    let fixed = |cpu| json!({"metadata": {"ownerReferences": null}, "spec": {"containers": [requests(cpu, "1Gi")]}});
    dump.pods("left", &["a1"], fixed("2"));
    dump.pods("right", &["a2"], fixed("3"));
    dump.sized("small", &["a3"], "1");
    dump.sized("large", &["a3"], "2");
    let cluster = dump.import(&[]);
    let answer = cluster.plan("rebalance", &CONSOLIDATE).json();
    assert_eq!([&answer["emptied"], &answer["moves"]], [&json!([]); 2]);
    assert!(held(&answer, "a3").contains("no room for 'ns/large/0'"));
    assert_eq!(note(&answer, "Nodes needed")[2], json!(["if every pod could be steered", 2.0]));
    cluster
        .plan("rebalance", &["--drain=a3"])
        .assert_failed(3, &["the scheduler would find no room"]);
}

#[test]
fn a_cordoned_zone_still_counts_for_spread() {
    let mut dump = Dump::new(&["a1", "b1", "c1"]);
    dump.pods("web", &["a1", "b1", "c1"], spread("web", ZONE, json!({})));
    let cluster = dump.import(&[]);
    assert_eq!(cluster.plan("rebalance", &CONSOLIDATE).json()["emptied"], json!([]));
    assert_eq!(cluster.plan("rebalance", &["--drain=c1"]).code, Some(3));
}

#[test]
fn each_new_node_pays_for_the_daemon_sets_that_match_it() {
    let mut dump = Dump::new(&["a1", "a2", "b1"]);
    let labelled = |labels: Value| json!({"metadata": {"labels": labels}});
    dump.change("a1", labelled(json!({INSTANCE_TYPE: "small"})));
    dump.change("a2", labelled(json!({INSTANCE_TYPE: "small"})));
    dump.change(
        "b1",
        merged(
            labelled(json!({INSTANCE_TYPE: "gpu", "pool": "ml"})),
            json!({"spec": {"taints": [{"key": "ml", "effect": "NoSchedule"}]}}),
        ),
    );
    let for_gpus = json!({"nodeSelector": {"pool": "ml"}, "tolerations": [{"key": "ml", "operator": "Exists"}]});
    let everywhere = json!({"spec": {"containers": [requests("1", "1Gi")], "tolerations": [{"operator": "Exists"}]}});
    dump.pods("agent", &["a1", "a2", "b1"], merged(owned_by("DaemonSet", "agent"), everywhere));
    let driver = merged(for_gpus.clone(), json!({"containers": [requests("500m", "1Gi")]}));
    dump.object("DaemonSet", "driver", json!({"spec": {"template": {"spec": driver}}}));
    dump.sized("web", &["a1", "a1", "a1", "a2", "a2", "a2", ""], "1");
    dump.change("web-0", json!({"spec": {"nodeSelector": {HOSTNAME: "a1"}}}));
    dump.pods("train", &["b1"], json!({"spec": for_gpus}));
    let cluster = dump.import(&[]);
    // Without the agents two small nodes would do, and the cheap tainted ones would take it all.
    cluster
        .shell
        .write("types.csv", "type,cpu,mem,price\nsmall,4,16Gi,10\nlarge,8,32Gi,25\ngpu,4,16Gi,1\n");
    let answer = cluster.plan("size", &["--types=types.csv", "--risk=1%", "--format=json"]).json();
    assert_eq!(
        [&answer["price"], &answer["counts"]["large"], &answer["counts"]["gpu"]],
        [&json!(26.0), &json!(1), &json!(1)]
    );
    let gpu = answer["bins"]
        .as_array()
        .unwrap()
        .iter()
        .find(|bin| bin["bin"] == answer["placement"]["ns/train/0"]);
    assert_eq!(gpu.unwrap()["resources"][0]["capacity"], 2500.0);

    cluster.shell.write("types.csv", "type,cpu,mem,price,labels\nnew,16,64Gi,9,\n");
    let size = || cluster.plan("size", &["--types=types.csv", "--risk=1%"]);
    size().succeeded().assert_says(&["no type has the labels", "'ns/train/0'"]);
    cluster.shell.write("types.csv", "type,cpu,mem,price,labels\nnew,16,64Gi,9,pool=ml\n");
    assert!(!size().succeeded().err.contains("no type has the labels"));
    cluster.shell.write("types.csv", "type,cpu,mem,price\nnew,16,64,9\n");
    size().assert_failed(2, &["too small for the DaemonSets", "like 16Gi"]);
    cluster.shell.write("types.csv", "type,cpu,mem,price\nnew,16,64Gi,\n");
    size().assert_failed(2, &["line 2, column 4 ('price'): the price is missing"]);
}

fn bought(cluster: &Imported, types: &str, more: &[&str]) -> crate::Run {
    cluster.shell.write("types.csv", types);
    cluster.plan("size", &[&["--types=types.csv", "--risk=1%", "--format=json"], more].concat())
}

#[test]
fn pods_that_shun_each_others_zones_need_a_zone_each() {
    let mut dump = Dump::new(&["a1", "a2", "b1", "b2", "c1"]);
    dump.pods("zk", &["a1", "b1", "c1"], affinity("podAntiAffinity", "zk", ZONE));
    dump.sized("web", &["a2", "b2"].repeat(15), "100m");
    let cluster = dump.import(&[]);
    let only_a = "type,cpu,mem,price,zone\nin-a,4,16Gi,1,a\n";
    bought(&cluster, only_a, &[]).assert_failed(3, &["'ns/zk#1' needs 3 zones"]);
    let four_zones = format!("{only_a}in-b,4,16Gi,2,b\nin-c,4,16Gi,7,c\nin-d,4,16Gi,4,d\n");
    assert_eq!(bought(&cluster, &four_zones, &[]).json()["price"], 7.0);

    let anywhere = "type,cpu,mem,price\nnew,4,16Gi,1\n";
    assert_eq!(bought(&cluster, anywhere, &[]).json()["price"], 3.0);
    assert_eq!(bought(&cluster, anywhere, &["--survive=1"]).json()["price"], 6.0);
    bought(&cluster, anywhere, &["--survive=zone"]).assert_failed(3, &["needs 3 zones"]);
    let consolidating = cluster.plan("rebalance", &[&CONSOLIDATE[..], &["--survive=1"]].concat());
    consolidating.succeeded().assert_says(&["does not survive a loss", "needs 3 zones"]);
    bought(&cluster, "type,cpu,mem,price\nnew,3920,16Gi,1\n", &[]).assert_failed(2, &["3920m"]);
    bought(&cluster, "type,cpu,mem,price,taints\nnew,4,16Gi,1,gpu\n", &[])
        .assert_failed(2, &["column 5", "taints are not read"]);
}

#[test]
fn a_zonal_volume_needs_a_new_node_in_its_zone() {
    const DRIVERS_ZONE: &str = "topology.disk.example.com/zone";
    let mut dump = Dump::new(&["a1", "b1", "c1", "c2"]);
    dump.change("c2", json!({"spec": {"taints": [{"key": "ml", "effect": "NoSchedule"}]}}));
    for node in ["a1", "b1", "c1", "c2"] {
        dump.change(node, json!({"metadata": {"labels": {DRIVERS_ZONE: &node[..1]}}}));
    }
    for node in ["a1", "c1"] {
        let part = json!({"key": DRIVERS_ZONE, "operator": "In", "values": [&node[..1]]});
        let required = json!({"nodeSelectorTerms": [{"matchExpressions": [part]}]});
        let (volume, claim) = (format!("volume-{node}"), format!("claim-{node}"));
        let affinity = json!({"spec": {"nodeAffinity": {"required": required}}});
        dump.object("PersistentVolume", &volume, affinity);
        dump.object("PersistentVolumeClaim", &claim, json!({"spec": {"volumeName": volume}}));
        let volumes = json!([{"name": "v", "persistentVolumeClaim": {"claimName": claim}}]);
        dump.pods("db", &[node], json!({"spec": {"volumes": volumes}}));
    }
    let cluster = dump.import(&[]);
    let zones = |types: &str| {
        let answer = bought(&cluster, types, &["--bins-output=new.csv"]).json();
        let nodes = cluster.shell.table("new.csv");
        let node = |pod| nodes.iter().find(|node| answer["placement"][pod] == *node["bin"]);
        ["ns/db/0", "ns/db/1"].map(|pod| node(pod).unwrap()["zone"].clone())
    };
    assert_eq!(zones("type,cpu,mem,price\nsmall,4,16Gi,1\nlarge,8,32Gi,2\n"), ["a", "c"]);
    assert_eq!(zones("type,cpu,mem,price,zone\nx,4,16Gi,1,a\ny,4,16Gi,2,c\n"), ["a", "c"]);
}

/// A stand-in that logs what it is asked. `$pending` is what the pods' list shows after a drain.
const KUBECTL: &str = r#"sleep() { :; }
kubectl() {
    printf '%s\n' "$*" >>log
    case "$*" in
    'get node a9 '*) echo true ;;
    'get pods '*) echo ns/always-waiting; if grep -q '^drain' log; then echo "$pending"; fi ;;
    drain*) [ -z "$refuses" ] ;;
    create*) cat >>manifests; sed -n 's/.*hostname": "\(.*\)".*/\1/p' manifests | tail -n 1 >target; echo migration/m ;;
    *'get migration/m '*) echo "$phase"; [ "$phase" != Succeeded ] || cp target "at-$vm" ;;
    *'get virtualmachineinstance '*) echo "$5" >vm; cat "at-$5" 2>/dev/null || echo "$home" ;;
    esac
}
"#;

/// Runs a script with these variables set. Gives its error, if it fails, and what kubectl was asked.
fn run(script: &str, settings: &str) -> (Option<String>, Vec<String>, Shell) {
    let shell = Shell::new();
    let stand_in = KUBECTL.replace("$vm", "$(cat vm)");
    let text = format!("pending= refuses= phase=Succeeded home=a1; {settings}\n{stand_in}{script}");
    shell.write("log", "");
    let output =
        Command::new("sh").args(["-c", &text]).current_dir(shell.folder.path()).output().unwrap();
    let error = (!output.status.success()).then(|| String::from_utf8(output.stderr).unwrap());
    (error, shell.read("log").lines().map(String::from).collect(), shell)
}

fn changes(log: &[String]) -> Vec<&str> {
    log.iter().map(String::as_str).filter(|line| !line.contains("get ")).collect()
}

#[test]
#[cfg(unix)]
fn the_kubectl_script_cordons_all_then_drains_and_stops_at_trouble() {
    let mut dump = Dump::new(&["a1", "a2", "a9"]);
    dump.change("a9", json!({"spec": {"unschedulable": true}}));
    dump.pods("web", &["a1", "a1", "a1", "a2", "a2"], json!({}));
    dump.pods(
        "scratch",
        &["a9"],
        json!({"spec": {"volumes": [{"name": "v", "emptyDir": {"medium": "Memory"}}]}}),
    );
    let cluster = dump.import(&[]);
    let script = |more: &[&str]| {
        cluster.plan(
            "rebalance",
            &[&CONSOLIDATE[..2], &["--script=kubectl", "--patience=1m"], more].concat(),
        )
    };
    let plain = script(&[]).succeeded();
    plain.assert_says(&["--delete-emptydir-data: 'ns/scratch/0'"]);
    assert!(
        ["--force", "--delete-emptydir-data", "--disable-eviction"]
            .iter()
            .all(|flag| !plain.out.contains(flag))
    );
    let (error, log, _) = run(&plain.out, "");
    let drains = ["a9", "a2"].map(|node| format!("drain {node} --ignore-daemonsets --timeout=60s"));
    assert_eq!(
        (error, changes(&log)),
        (None, vec!["cordon a9", "cordon a2", &drains[0], &drains[1]])
    );
    for (settings, message) in [
        ("pending=ns/web-5", "still Pending after the drain of a9: ns/web-5"),
        ("refuses=1", "drain of a9 failed"),
    ] {
        let (error, log, _) = run(&plain.out, settings);
        assert!(error.unwrap().contains(message));
        assert_eq!(changes(&log)[2..], [&drains[0], "uncordon a2"]);
    }
    let (error, log, _) = run(&plain.out, "date() { echo 99999999999; }");
    assert!(error.unwrap().contains("too old") && log.is_empty());
    assert!(
        script(&["--delete-emptydir-data"]).out.contains("\ndrain a9 --delete-emptydir-data\n")
    );
    cluster.plan("rebalance", &["--script=kubectl"]).assert_failed(2, &["cannot move single pods"]);
}

/// Three hours of one pod that is replaced, a DaemonSet, two pods that peak together, and two VMs.
fn usage() -> Samples {
    let mut all = Samples::default();
    all.scrape = 30;
    all.pod("ns/web-gone", "ReplicaSet/web-6b8d", "a1", 10..5410, 0.5);
    all.pod("ns/web-0", "ReplicaSet/web-7f9c", "a1", 5410..11_000, 0.25);
    for set in ["web-6b8d", "web-7f9c"] {
        all.owner(
            "ns",
            "kube_replicaset_owner",
            &format!(r#"replicaset="{set}""#),
            "Deployment",
            "web",
            10..11_000,
        );
    }
    for (number, node) in ["a1", "a2", "a3"].into_iter().enumerate() {
        all.pod(&format!("ns/agent-{number}"), "DaemonSet/agent", node, 10..11_000, 0.125);
        all.pod(
            &format!("ns/hot{number}-0"),
            &format!("ReplicaSet/hot{number}-7f9c"),
            node,
            10..11_000,
            2.5,
        );
    }
    for vm in ["vm1", "vm2"] {
        let labels = format!(r#"namespace="ns",name="{vm}",node="a1""#);
        all.add("kubevirt_vmi_cpu_usage_seconds_total", &labels, 30, 10..11_000, |second| {
            0.75 * second as f64
        });
        all.level("kubevirt_vmi_memory_resident_bytes", &labels, 10..11_000, 4096.0);
    }
    all
}

fn with_usage(dump: &Dump, server: &Server) -> Imported {
    let [since, until] = [600, 9000].map(|second| (START + second).to_string());
    dump.import(&["--prometheus", &server.url, "--since", &since, "--until", &until])
}

#[test]
#[cfg(unix)]
fn usage_from_a_real_prometheus_decides_what_is_safe() {
    if !crate::are_installed(&["prometheus", "promtool"]) {
        return;
    }
    let server = Server::prometheus(&usage(), &[]);
    let mut dump = Dump::new(&["a1", "a2", "a3"]);
    dump.sized("web", &["a1"], "3");
    dump.pods("agent", &["a1", "a2", "a3"], owned_by("DaemonSet", "agent"));
    ["a1", "a2", "a3"]
        .iter()
        .zip(0..)
        .for_each(|(node, number)| dump.pods(&format!("hot{number}"), &[node], json!({})));
    // By requests two nodes can go, but no two of the hot pods fit on one.
    assert_eq!(
        dump.import(&[]).plan("rebalance", &CONSOLIDATE).json()["emptied"],
        json!(["a2", "a3"])
    );
    let cluster = with_usage(&dump, &server);
    assert_eq!(cluster.plan("rebalance", &CONSOLIDATE).json()["emptied"], json!([]));
    let web = || -> Vec<f64> {
        cluster
            .shell
            .table("cluster/cpu.csv")
            .iter()
            .map(|row| row["ns/web/0"].parse().unwrap())
            .collect()
    };
    assert_eq!((web().len(), web()[0], web()[28]), (29, 0.5, 0.25));
    assert_eq!(
        ["reserve_cpu", "reserve_cpu_requests"].map(|column| cluster.bin("a2")[column].clone()),
        ["0.125", "100"]
    );

    let until = format!("--until={}", START + 9600);
    dump.import_into(&cluster.shell, &["--prometheus", &server.url, &until]).succeeded();
    dump.import_into(&cluster.shell, &[]).succeeded();
    assert_eq!((web().len(), &*cluster.bin("a2")["reserve_cpu"]), (31, "0.125"));
    let until = format!("--until={}", START + 9900);
    let words = [
        "import",
        "prometheus",
        &server.url,
        "--preset=kubernetes-replicas",
        "--since=1h",
        &until,
        "-o=cluster",
    ];
    cluster.shell.run(&words).succeeded();
    assert_eq!((web().len(), web()[0]), (32, 0.5));

    cluster.shell.write("types.csv", "type,cpu,mem,price\nbig,16,64Gi,4\n");
    let sizing = cluster.plan("size", &["--types=types.csv", "--risk=1%", "--format=json"]).json();
    assert_eq!(sizing["bins"][0]["resources"][0]["capacity"], 15.875);
    assert_eq!(note(&sizing, "Requests against usage")[1], json!(["usage alone", 1.0, 4.0]));
    assert_eq!(note(&sizing, "Requests that cost the most nodes")[0][0], "ns/web");

    ["vm1", "vm2"].into_iter().for_each(|name| dump.vm(name, "a1", true));
    steers_the_vms(&with_usage(&dump, &server));
}

/// The VMs put `a1` over its four cores, and each of the other nodes has room for one.
fn steers_the_vms(cluster: &Imported) {
    let risks = cluster.plan("evaluate", &["--format=json"]).json();
    let worst = &note(&risks, "Nodes by forecast risk")[0];
    assert!(worst[0] == "a1" && worst[3].as_str().unwrap().starts_with("ns/hot0/0 ("), "{worst}");
    let plan = cluster.plan("rebalance", &["--every=1h", "--format=json"]).json();
    let moves = plan["moves"].as_array().unwrap();
    assert!(
        !moves.is_empty()
            && moves.iter().all(|step| step["service"].as_str().unwrap().starts_with("ns/vm")),
        "{plan}"
    );
    let script = cluster
        .plan("rebalance", &["--every=1h", "--script=kubevirt", "--patience=20s"])
        .succeeded()
        .out;
    let (error, _, shell) = run(&script, "");
    assert_eq!(error, None);
    let manifests = shell.read("manifests");
    let manifests: Vec<Value> =
        serde_json::Deserializer::from_str(&manifests).into_iter().map(Result::unwrap).collect();
    assert_eq!(manifests.len(), moves.len());
    for (manifest, step) in manifests.iter().zip(moves) {
        assert_eq!(
            [&manifest["kind"], &manifest["metadata"]["namespace"]],
            ["VirtualMachineInstanceMigration", "ns"]
        );
        assert_eq!(
            format!("ns/{}/0", manifest["spec"]["vmiName"].as_str().unwrap()),
            step["service"]
        );
        assert_eq!(manifest["spec"]["addedNodeSelector"], json!({HOSTNAME: step["to"]}));
    }
    for (settings, message) in [
        ("phase=Failed", "failed"),
        ("phase=Running", "has not arrived"),
        ("home=a3", "no longer on a1"),
    ] {
        assert!(run(&script, settings).0.unwrap().contains(message), "{settings}");
    }
}

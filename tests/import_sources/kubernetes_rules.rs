//! What each of the scheduler's constraints becomes.

use serde_json::{Value, json};

use crate::k8s::{
    Dump, HOSTNAME, Imported, PREFERRED, REQUIRED, ZONE, affinity, merged, owned_by, spread, term,
};

const NODES: [&str; 6] = ["a1", "a2", "b1", "b2", "c1", "c2"];

fn part(key: &str, operator: &str, values: &[&str]) -> Value {
    json!({"key": key, "operator": operator, "values": values})
}

fn terms(terms: Value) -> Value {
    json!({"affinity": {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": terms}}}})
}

/// Imports a pod on `a1` for each spec, and checks where it may go.
#[track_caller]
fn assert_places(mut dump: Dump, cases: &[(Value, &str)]) -> Imported {
    for (number, (spec, _)) in cases.iter().enumerate() {
        dump.pods(&format!("p{number}"), &["a1"], json!({"spec": spec}));
    }
    let cluster = dump.import(&[]);
    for (number, (spec, places)) in cases.iter().enumerate() {
        assert_eq!(cluster.places(&format!("p{number}/0")), *places, "{spec}");
    }
    cluster
}

/// The cluster as it runs must keep every rule, so that nothing is forced to move.
#[track_caller]
fn imported(dump: &Dump) -> Imported {
    let cluster = dump.import(&[]);
    cluster.plan("evaluate", &[]).succeeded();
    cluster
}

#[test]
fn selectors_and_node_affinity_become_allow() {
    let mut dump = Dump::new(&NODES);
    for (node, generation) in [("a1", "3"), ("a2", "3"), ("b1", "5"), ("b2", "10"), ("c1", "x")] {
        dump.change(node, json!({"metadata": {"labels": {"gen": generation}}}));
    }
    let one = |part: Value| terms(json!([{"matchExpressions": [part]}]));
    let by_name = json!({"matchFields": [part("metadata.name", "In", &["c2"])]});
    let cases = [
        (json!({"nodeSelector": {"gen": "3"}}), "a1 a2"),
        (one(part("gen", "In", &["3", "10"])), "a1 a2 b2"),
        (one(part("gen", "NotIn", &["5"])), "a1 a2 b2 c1 c2"),
        (one(part("gen", "Exists", &[])), "a1 a2 b1 b2 c1"),
        (one(part("gen", "Lt", &["6"])), "a1 a2 b1"),
        (
            terms(
                json!([{"matchExpressions": [part("gen", "Gt", &["2"]), part(ZONE, "In", &["a"])]}, by_name]),
            ),
            "a1 a2 c2",
        ),
        (
            merged(one(part(ZONE, "In", &["a", "b"])), json!({"nodeSelector": {"gen": "3"}})),
            "a1 a2",
        ),
        // These run where they could not be scheduled, and may stay.
        (one(part("gen", "DoesNotExist", &[])), "a1 c2"),
        (one(part("gen", "Gt", &["5"])), "a1 b2"),
        (terms(json!([{}])), "pin"),
    ];
    let cluster = assert_places(dump, &cases);
    cluster.run.assert_says(&["forces no move: 'ns/p7/0', 'ns/p8/0', 'ns/p9/0'"]);
    assert_eq!(cluster.plan("rebalance", &["--format=json"]).json()["moves"], json!([]));
}

#[test]
fn taints_rule_out_nodes_unless_they_are_tolerated() {
    let mut dump = Dump::new(&["a1", "a2", "b1", "b2", "c1"]);
    let taint = |key, value, effect| json!({"spec": {"taints": [{"key": key, "value": value, "effect": effect}]}});
    dump.change("b1", taint("gpu", "7", "NoSchedule"));
    dump.change("b2", taint("edge", "", "NoExecute"));
    dump.change("c1", taint("spot", "", "PreferNoSchedule"));
    let tolerating = |toleration: Value| json!({"tolerations": [toleration]});
    let cases = [
        (json!({}), "a1 a2 c1"),
        (tolerating(json!({"key": "gpu", "value": "7"})), "a1 a2 b1 c1"),
        (tolerating(json!({"key": "gpu", "value": "8"})), "a1 a2 c1"),
        (
            tolerating(json!({"key": "edge", "operator": "Exists", "effect": "NoSchedule"})),
            "a1 a2 c1",
        ),
        (tolerating(json!({"operator": "Exists", "effect": "NoExecute"})), "a1 a2 b2 c1"),
        (tolerating(json!({"key": "gpu", "operator": "Gt", "value": "6"})), "a1 a2 b1 c1"),
        (tolerating(json!({"key": "gpu", "operator": "Lt", "value": "6"})), "a1 a2 c1"),
        (tolerating(json!({"operator": "Exists"})), "any"),
    ];
    let cluster = assert_places(dump, &cases);
    assert_eq!(
        [cluster.nodes(&cluster.rule("p0/0", "prefer")), cluster.rule("p7/0", "prefer")],
        ["a1 a2", ""]
    );
}

#[test]
fn a_cordoned_node_keeps_its_pods_and_takes_no_more() {
    let mut dump = Dump::new(&["a1", "a2"]);
    let taint = json!({"key": "node.kubernetes.io/unschedulable", "effect": "NoSchedule"});
    dump.change("a1", json!({"spec": {"unschedulable": true, "taints": [taint]}}));
    dump.sized("old", &["a1"], "100m");
    dump.sized("big", &["a2", ""], "1900m");
    let cluster = imported(&dump);
    assert!(!cluster.run.err.contains("forces no move") && cluster.bin("a1")["cordoned"] == "true");
    let plan = cluster.plan("rebalance", &["--format=csv"]).succeeded().out;
    assert_eq!(plan, "service,bin\nns/big/0,a2\nns/big/1,a2\nns/old/0,a1\n");
}

#[test]
fn a_bound_volume_pins_or_keeps_to_its_zone() {
    let mut dump = Dump::new(&NODES);
    for (name, key, value) in [("local", HOSTNAME, "a1"), ("zonal", ZONE, "a")] {
        let required =
            json!({"nodeSelectorTerms": [{"matchExpressions": [part(key, "In", &[value])]}]});
        dump.object(
            "PersistentVolume",
            &format!("pv-{name}"),
            json!({"spec": {"nodeAffinity": {"required": required}}}),
        );
    }
    dump.object("PersistentVolume", "pv-nfs", json!({}));
    for (claim, volume) in
        [("local", "pv-local"), ("zonal", "pv-zonal"), ("nfs", "pv-nfs"), ("p4-0-tmp", "pv-zonal")]
    {
        dump.object("PersistentVolumeClaim", claim, json!({"spec": {"volumeName": volume}}));
    }
    let claim =
        |name| json!({"volumes": [{"name": "v", "persistentVolumeClaim": {"claimName": name}}]});
    let ephemeral = json!({"volumes": [{"name": "tmp", "ephemeral": {}}]});
    let cases = [
        (claim("local"), "pin"),
        (claim("zonal"), "a1 a2"),
        (claim("nfs"), "any"),
        (claim("unlisted"), "pin"),
        (ephemeral, "a1 a2"),
    ];
    let cluster = assert_places(dump, &cases);
    assert_eq!(cluster.rule("p1/0", "allow"), "a");
    cluster.run.assert_says(&["add pv,pvc to kubectl get: 'ns/p3/0'"]);
}

#[test]
fn host_ports_keep_pods_apart_unless_their_addresses_differ() {
    let mut dump = Dump::new(&NODES);
    let port = |port: Value| json!({"spec": {"containers": [{"ports": [port]}]}});
    dump.pods("all", &["a1"], port(json!({"hostPort": 80, "hostIP": "0.0.0.0"})));
    dump.pods(
        "one",
        &["a2", "b1"],
        port(json!({"hostPort": 80, "hostIP": "10.0.0.1", "protocol": "TCP"})),
    );
    dump.pods("two", &["a2"], port(json!({"hostPort": 80, "hostIP": "10.0.0.2"})));
    dump.pods("udp", &["a1"], port(json!({"hostPort": 80, "protocol": "UDP"})));
    dump.pods("inner", &["a1"], port(json!({"containerPort": 80})));
    dump.pods(
        "ingress",
        &["c1", "c2"],
        merged(port(json!({"hostPort": 80})), owned_by("DaemonSet", "ingress")),
    );
    let cluster = imported(&dump);
    let pairs = [
        ("all/0", "one/0"),
        ("all/0", "two/0"),
        ("one/0", "one/1"),
        ("one/0", "two/0"),
        ("all/0", "udp/0"),
        ("all/0", "inner/0"),
    ];
    assert_eq!(
        pairs.map(|(a, b)| cluster.share("apart", a, b)),
        [true, true, true, false, false, false]
    );
    assert_eq!([cluster.places("all/0"), cluster.places("udp/0")], ["a1 a2 b1 b2", "any"]);
}

#[test]
fn anti_affinity_by_node_becomes_apart_and_binds_both_ways() {
    let mut dump = Dump::new(&NODES);
    dump.pods("db", &["a1", "a2"], affinity("podAntiAffinity", "db", HOSTNAME));
    dump.pods("cache", &["a1", "a1"], affinity("podAntiAffinity", "web", HOSTNAME));
    dump.pods("web", &["b1", "b1"], json!({}));
    dump.pods("web", &["a1"], json!({"metadata": {"namespace": "other"}}));
    dump.pods("clash", &["c1", "c1", "c2"], affinity("podAntiAffinity", "clash", HOSTNAME));
    let cluster = imported(&dump);
    let pairs =
        [("db/0", "db/1"), ("cache/1", "web/0"), ("cache/0", "cache/1"), ("web/0", "web/1")];
    assert_eq!(pairs.map(|(a, b)| cluster.share("apart", a, b)), [true, true, false, false]);
    assert_eq!(
        ["clash/0", "clash/1", "clash/2"].map(|name| cluster.places(name)),
        ["pin", "pin", "a1 a2 b1 b2 c2"]
    );
    cluster.run.assert_says(&["forces no move: 'ns/clash/0', 'ns/clash/1'\n"]);
}

#[test]
fn label_keys_and_namespaces_choose_whom_a_term_selects() {
    let shunning = |more: Value| json!({"spec": {"affinity": {"podAntiAffinity": {REQUIRED: [merged(term("web", HOSTNAME), more)]}}}});
    let cases = [
        (json!({}), true, false),
        (json!({"matchLabelKeys": ["track"]}), false, false),
        (json!({"mismatchLabelKeys": ["track"]}), true, false),
        (json!({"namespaces": ["other"]}), false, true),
        (json!({"namespaceSelector": {}}), true, true),
        (json!({"namespaceSelector": {"matchLabels": {"team": "b"}}}), false, true),
        (json!({"labelSelector": null}), false, false),
    ];
    for (more, shuns_own, shuns_other) in cases {
        let mut dump = Dump::new(&NODES);
        dump.object("Namespace", "ns", json!({}));
        dump.object("Namespace", "other", json!({"metadata": {"labels": {"team": "b"}}}));
        dump.pods(
            "shy",
            &["a1"],
            merged(shunning(more.clone()), json!({"metadata": {"labels": {"track": "new"}}})),
        );
        dump.pods("web", &["a2"], json!({"metadata": {"labels": {"track": "old"}}}));
        dump.pods("web", &["b1"], json!({"metadata": {"namespace": "other"}}));
        let cluster = dump.import(&[]);
        let groups = cluster.rule("shy/0", "apart").split_terminator('|').count();
        let found = (cluster.share("apart", "shy/0", "web/0"), groups);
        assert_eq!(found, (shuns_own, usize::from(shuns_own) + usize::from(shuns_other)), "{more}");
    }
}

#[test]
fn anti_affinity_by_zone_is_exact_in_one_workload_or_keeps_the_present_zones() {
    let mut dump = Dump::new(&NODES);
    dump.pods("db", &["a1", "b1"], affinity("podAntiAffinity", "db", ZONE));
    dump.pods("cache", &["a1"], affinity("podAntiAffinity", "web", ZONE));
    dump.pods("web", &["b1"], json!({}));
    let cluster = imported(&dump);
    assert!(cluster.share("apart_by_zone", "db/0", "db/1") && cluster.places("db/0") == "any");
    assert_eq!([cluster.places("cache/0"), cluster.places("web/0")], ["a1 a2", "b1 b2 c1 c2"]);
    cluster.run.assert_says(&["stricter rule", "why: 'ns/cache/0', 'ns/web/0'\n"]);
}

#[test]
fn pod_affinity_becomes_together_or_the_present_domain() {
    let mut dump = Dump::new(&NODES);
    dump.pods("db", &["a1", "b1"], json!({}));
    dump.pods("near", &["a1", "c1"], affinity("podAffinity", "db", HOSTNAME));
    dump.pods("zonal", &["b2"], affinity("podAffinity", "db", ZONE));
    dump.pods("agent", &["a1", "c2"], owned_by("DaemonSet", "agent"));
    dump.pods("client", &["a1"], affinity("podAffinity", "agent", HOSTNAME));
    dump.pods("first", &["a2"], affinity("podAffinity", "first", HOSTNAME));
    dump.pods("orphan", &[""], affinity("podAffinity", "absent", HOSTNAME));
    let cluster = imported(&dump);
    assert!(cluster.share("together", "near/0", "db/0"));
    let places =
        ["near/1", "zonal/0", "db/1", "client/0", "first/0"].map(|name| cluster.places(name));
    assert_eq!(places, ["pin", "b1 b2", "b1 b2", "a1 c2", "any"]);
    cluster.run.assert_says(&[
        "forces no move: 'ns/near/1'",
        "stricter rule",
        "no node suits: 'ns/orphan-0'",
    ]);
}

#[test]
fn topology_spread_is_exact_only_for_a_skew_of_one_over_all_zones() {
    let in_a_and_b =
        json!({"spec": terms(json!([{"matchExpressions": [part(ZONE, "In", &["a", "b"])]}]))});
    let mut dump = Dump::new(&NODES);
    dump.change("c1", json!({"spec": {"unschedulable": true}}));
    dump.pods("even", &["a1", "a1", "b1", "c1"], spread("even", ZONE, json!({})));
    dump.pods("loose", &["a1", "a2", "b1"], spread("loose", ZONE, json!({"maxSkew": 2})));
    dump.pods("few", &["a1", "b1"], merged(spread("few", ZONE, json!({})), in_a_and_b));
    dump.pods("skewed", &["a1", "a1", "a2", "b1"], spread("skewed", ZONE, json!({})));
    dump.pods(
        "domains",
        &["a1", "a2", "b1", "c1"],
        spread("domains", ZONE, json!({"minDomains": 4})),
    );
    dump.pods("hosts", &["a1", "b1"], spread("hosts", HOSTNAME, json!({})));
    dump.pods("pairs", &["a1", "a1", "b1"], spread("pairs", HOSTNAME, json!({"maxSkew": 2})));
    let cluster = imported(&dump);
    assert!(
        cluster.share("spread", "even/0", "even/3")
            && cluster.rule("even/0", "reason") == "topology spread"
    );
    let places = ["loose/0", "few/1", "skewed/0", "skewed/3", "domains/0", "domains/2", "hosts/0"];
    assert_eq!(
        places.map(|name| cluster.places(name)),
        ["a1 a2", "b1 b2", "pin", "b1 b2", "pin", "b1 b2", "any"]
    );
    let pairs = [("hosts/0", "hosts/1"), ("pairs/0", "pairs/1"), ("pairs/0", "pairs/2")];
    assert_eq!(pairs.map(|(a, b)| cluster.share("apart", a, b)), [true, false, true]);
    cluster.run.assert_says(&["stricter rule", "'ns/loose/0'"]);
}

#[test]
fn soft_constraints_become_preferences() {
    let soft = |kind: &str, app, key| json!({"spec": {"affinity": {kind: {PREFERRED: [{"weight": 1, "podAffinityTerm": term(app, key)}]}}}});
    let wish = |weight, zones| json!({"weight": weight, "preference": {"matchExpressions": [part(ZONE, "In", zones)]}});
    let mut dump = Dump::new(&NODES);
    dump.pods("picky", &["a1"], json!({"spec": {"affinity": {"nodeAffinity": {PREFERRED: [wish(9, &["b", "c"]), wish(1, &["a", "c"])]}}}}));
    dump.pods("shy", &["a1", "a1"], soft("podAntiAffinity", "shy", HOSTNAME));
    dump.pods(
        "wide",
        &["a1", "b1"],
        spread("wide", ZONE, json!({"whenUnsatisfiable": "ScheduleAnyway"})),
    );
    dump.pods("fond", &["b2"], soft("podAffinity", "picky", HOSTNAME));
    let cluster = imported(&dump);
    assert_eq!(
        [cluster.nodes(&cluster.rule("picky/0", "prefer")), cluster.places("picky/0")],
        ["c1 c2", "any"]
    );
    assert!(
        cluster.share("prefer_apart", "shy/0", "shy/1")
            && cluster.share("prefer_apart", "wide/0", "wide/1")
    );
    assert!(cluster.share("prefer_together", "fond/0", "picky/0"));
    cluster.run.assert_says(&["only partly kept; rules.csv names each: 'ns/wide/0', 'ns/wide/1'"]);
    let verdict = cluster.plan("evaluate", &[]).succeeded().out;
    assert!(verdict.contains("Broken preference  'ns/picky/0'"), "{verdict}");
}

#[test]
fn what_cannot_be_evicted_is_pinned() {
    const AUTOSCALER: &str = "cluster-autoscaler.kubernetes.io/safe-to-evict";
    let noted = |key: &str, value| json!({"metadata": {"annotations": {key: value}}});
    let volume =
        |volume: Value| json!({"spec": {"volumes": [merged(json!({"name": "v"}), volume)]}});
    let on_disk = volume(json!({"emptyDir": {}}));
    let listing =
        |names| merged(on_disk.clone(), noted(&format!("{AUTOSCALER}-local-volumes"), names));
    // Whether it is pinned, and whether it still is with --evict-local-data.
    let cases = [
        (noted(AUTOSCALER, "false"), [true, true]),
        (noted("karpenter.sh/do-not-disrupt", "true"), [true, true]),
        (volume(json!({"hostPath": {"path": "/data"}})), [true, false]),
        (on_disk.clone(), [true, false]),
        (volume(json!({"emptyDir": {"medium": "Memory"}})), [false, false]),
        (merged(on_disk.clone(), noted(AUTOSCALER, "true")), [false, false]),
        (listing("other,v"), [false, false]),
        (listing("other"), [true, false]),
        (json!({"spec": {"resourceClaims": [{"name": "gpu"}]}}), [true, true]),
        (json!({"spec": {"schedulerName": "volcano"}}), [true, true]),
    ];
    let mut dump = Dump::new(&NODES);
    cases
        .iter()
        .enumerate()
        .for_each(|(number, case)| dump.pods(&format!("p{number}"), &["a1"], case.0.clone()));
    let clusters = [dump.import(&[]), dump.import(&["--evict-local-data"])];
    for (number, (more, pins)) in cases.iter().enumerate() {
        let found =
            clusters.each_ref().map(|cluster| cluster.places(&format!("p{number}/0")) == "pin");
        assert_eq!(found, *pins, "{more}");
    }
    clusters[0].run.assert_says(&["not modelled", "'ns/p8/0', 'ns/p9/0'"]);
}

#[test]
fn only_a_budget_that_allows_nothing_pins() {
    let mut dump = Dump::new(&NODES);
    let budgets = [
        ("tight", json!({"matchLabels": {"app": "tight"}}), 0),
        ("paced", json!({"matchLabels": {"app": "paced"}}), 1),
        ("none", Value::Null, 0),
        ("one", json!({"matchExpressions": [part("app", "In", &["twice"])]}), 1),
        ("two", json!({"matchLabels": {"app": "twice"}}), 1),
    ];
    for (name, selector, allowed) in budgets {
        dump.object(
            "PodDisruptionBudget",
            name,
            json!({"spec": {"selector": selector}, "status": {"disruptionsAllowed": allowed}}),
        );
    }
    ["tight", "paced", "free", "twice"]
        .into_iter()
        .for_each(|app| dump.pods(app, &["a1"], json!({})));
    let places = |dump: &Dump| {
        ["tight/0", "paced/0", "free/0", "twice/0"].map(|name| dump.import(&[]).places(name))
    };
    assert_eq!(places(&dump), ["pin", "any", "any", "pin"]);
    dump.change("none", json!({"spec": {"selector": {}}}));
    assert_eq!(places(&dump), ["pin"; 4]);
}

#[test]
fn a_vm_counts_once_and_moves_only_if_it_is_live_migratable() {
    let mut dump = Dump::new(&NODES);
    ["free", "moved", "moving", "unlisted"].into_iter().for_each(|name| dump.vm(name, "a1", true));
    dump.vm("stuck", "a1", false);
    dump.change("moved-0", json!({"spec": {"nodeSelector": {HOSTNAME: "a1"}}}));
    dump.pods("moving", &["b1"], owned_by("VirtualMachineInstance", "moving"));
    dump.change("unlisted", json!({"kind": "Other"}));
    dump.object("PodDisruptionBudget", "kubevirt", json!({"spec": {"selector": {}}}));
    let cluster = imported(&dump);
    assert_eq!(
        cluster.services(),
        ["free", "moved", "moving", "stuck", "unlisted"].map(|vm| format!("ns/{vm}/0"))
    );
    let places =
        ["free/0", "moved/0", "moving/0", "stuck/0", "unlisted/0"].map(|name| cluster.places(name));
    assert_eq!(places, ["any", "any", "pin", "pin", "pin"]);
    assert_eq!(cluster.bin("b1")["reserve_cpu_requests"], "100");
}

#[test]
fn rules_do_not_grow_as_pods_times_nodes() {
    let names: Vec<_> = (0..120).map(|number| format!("a{number}")).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let mut dump = Dump::new(&names);
    dump.change("a0", json!({"spec": {"taints": [{"key": "gpu", "effect": "NoSchedule"}]}}));
    dump.pods("web", &names[1..60], affinity("podAntiAffinity", "db", HOSTNAME));
    dump.pods("db", &names[60..119], affinity("podAntiAffinity", "db", HOSTNAME));
    let cluster = imported(&dump);
    assert!(cluster.shell.read("cluster/rules.csv").lines().all(|line| line.len() < 250));
}

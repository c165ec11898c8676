//! Bins, plans and rules.

use stochpack_core::{Bin, Demand, Problem, Rule};

use crate::support::*;

fn two_resources(desk: &mut Desk) -> Demand {
    desk.demand("vm,cpu_mean,cpu_sd,mem_mean,mem_sd\nweb,20,0,1Ki,0\nidle,,,,\n").unwrap()
}

#[test]
fn shorthands_make_equal_bins() {
    let mut desk = Desk::new();
    let demand = two_resources(&mut desk);
    for text in ["3x64,2Ki", "3xcpu=64,mem=2Ki", "3 X RAM=2Ki, CPU=64"] {
        assert_eq!(desk.reader.bins(text, &demand), Ok(Bin::equal(3, &[64.0, 2048.0])), "{text}");
    }
    let faults = [
        ("3x64", "'cpu', 'mem'"),
        ("0x1,1", "from 1 to"),
        ("99999999999x1,1", "from 1 to"),
        ("3x-1,1", "outside 0"),
        ("3xcpu=1,cpu=2", "twice"),
        ("3xcpu=1,disk=2", "no resource 'disk'"),
        ("8", "like 8x64"),
        ("3x4.csv", "no such file"),
    ];
    for (text, fault) in faults {
        assert_refused(desk.reader.bins(text, &demand), &[fault]);
    }
}

#[test]
fn a_table_of_bins_has_zones_reserves_and_limits() {
    let mut desk = Desk::new();
    let demand = two_resources(&mut desk);
    let table = "Node,Memory (B),CPU cores,Zone,reserve_mem,CPU reserve,min_cpu,Max services\n\
                 007,4Ki,64,NA,25%,2,8,10\nb,2Ki,32,-,,,,\n";
    let mut first = Bin::new("007", [64.0, 4096.0]);
    (first.reserve, first.min_capacity) = (vec![2.0, 1024.0], vec![8.0, 0.0]);
    (first.zone, first.max_services) = (Some("NA".into()), Some(10));
    assert_eq!(
        desk.reader.bins(&desk.file("bins", table), &demand),
        Ok(vec![first, Bin::new("b", [32.0, 2048.0])])
    );
    assert_refused(
        desk.reader.bins(&desk.file("bins", "bin,cpu\na,1\n"), &demand),
        &["no column 'mem'"],
    );
    assert_refused(
        desk.reader.bins(&desk.file("bins", "bin,cpu,mem,reserve\na,1,1,1\n"), &demand),
        &["reserve_cpu"],
    );
}

#[test]
fn one_resource_matches_a_capacity_column_under_any_name() {
    let mut desk = Desk::new();
    let demand = desk.reader.demand(&[format!("cpu={}", desk.file("cpu", SUMMARY))]).unwrap();
    let bins = desk
        .reader
        .bins(&desk.file("bins", "bin,capacity,reserve,min\na,64,4,8\n"), &demand)
        .unwrap();
    assert_eq!(
        [bins[0].capacity[0], bins[0].reserve[0], bins[0].min_capacity[0]],
        [64.0, 4.0, 8.0]
    );
    assert_eq!(
        desk.read(Kind::Bins, "host,cores\na,64\n"),
        desk.read(Kind::Bins, "bin,capacity\na,64\n")
    );
    assert_refused(desk.read(Kind::Bins, "bin,cpu,mem\na,64,256\n"), &["cpu=FILE"]);
    let mut flagged = Desk::with(|options| options.capacity_columns = vec!["mem".into()]);
    let bins = flagged.reader.bins(&desk.file("bins", "bin,cpu,mem\na,64,256\n"), &demand).unwrap();
    assert_eq!(bins[0].capacity, [256.0]);
}

#[test]
fn faulty_bins_are_located() {
    let read = |rows: &str| {
        Desk::new().read(Kind::Bins, format!("bin,capacity,reserve,max_services\n{rows}"))
    };
    assert_refused(read("a,1,,\na,2,,\n"), &["line 3, column 1", "twice"]);
    assert_refused(read("a,-1,,\n"), &["line 2, column 2", "negative"]);
    assert_refused(read("a,,,\n"), &["line 2, column 2", "missing"]);
    assert_refused(read("a,1,2,\n"), &["line 2, column 3", "above"]);
    assert_refused(read("a,1,,2.5\n"), &["line 2, column 4", "whole number"]);
    assert_refused(read(""), &["no bins"]);
}

#[test]
fn capacity_in_another_unit_is_reported() {
    let mut desk = Desk::new();
    let demand = desk.demand("vm,mean,sd\nweb,20Gi,0\n").unwrap();
    desk.reader.bins("2x64Gi", &demand).unwrap();
    assert_eq!(desk.reader.take_warnings(), [""; 0]);
    for (bins, side) in [("2x64", "below"), ("2x64Ti", "above")] {
        desk.reader.bins(bins, &demand).unwrap();
        desk.assert_warned(&format!("times {side} total mean demand"));
    }
}

#[test]
fn plans_are_tables_or_saved_json() {
    let plans = [
        "Host,VM\nb,web\n",
        "service,bin\nweb,b\ncafé,\n",
        r#"{"web": "b"}"#,
        r#"{"bins": [{"name": "b"}], "schema_version": 1, "placement": {"web": "b"}, "cost": null}"#,
    ];
    for plan in plans {
        assert_eq!(Desk::new().read(Kind::Plan, plan).unwrap(), "[Some(1), None]", "{plan}");
    }
}

#[test]
fn faulty_plans_are_located() {
    let read = |text: &str| Desk::new().read(Kind::Plan, text);
    assert_refused(read("service,bin\nweb,b\nghost,b\n"), &["line 3, column 1", "'ghost'"]);
    assert_refused(read("service,bin\nweb,c\n"), &["line 2, column 2", "no bin 'c'", "'nœud'"]);
    assert_refused(read("service,bin\nweb,b\nweb,b\n"), &["line 3", "twice"]);
    assert_refused(read("web,b\ncafé,b\n"), &["add the header"]);
    assert_refused(
        read(r#"{"schema_version": 2, "placement": {}}"#),
        &["schema_version 2", "upgrade"],
    );
    assert_refused(read(r#"{"schema_version": 1}"#), &["no placement"]);
}

#[test]
fn rules_have_lists_costs_and_sizes() {
    let mut desk = Desk::new();
    let demand = two_resources(&mut desk);
    let table = "VM,Pin,Allow,Together,Apart,Spread,Move cost,cpu,mem\nweb,a, a | east ,x,y|z,s,2,,\nnew,-,,,,,,500m,1Ki\n";
    let (mut web, mut new) = (Rule::new("web"), Rule::new("new"));
    (web.pin, web.allow, web.move_cost) =
        (Some("a".into()), vec!["a".into(), "east".into()], Some(2.0));
    (web.together, web.apart, web.spread) =
        (vec!["x".into()], vec!["y".into(), "z".into()], vec!["s".into()]);
    new.size = Some(vec![0.5, 1024.0]);
    assert_eq!(desk.reader.rules(&desk.file("rules", table), &demand, None), Ok(vec![web, new]));
}

#[test]
fn faulty_rules_are_located() {
    let read = |text: &str| Desk::new().read(Kind::Rules, text);
    assert_refused(read("service,pin\nweb,c\n"), &["line 2, column 2", "no bin 'c'"]);
    assert_refused(
        read("service,allow\nweb,b|north\n"),
        &["line 2, column 2", "no bin or zone 'north'"],
    );
    assert_refused(read("service,apart\nghost,x\n"), &["line 2, column 1", "declare its size"]);
    assert_refused(read("service,apart\nweb,x\nweb,y\n"), &["line 3", "twice"]);
    assert_refused(read("service,apart,Apart\nweb,x,y\n"), &["two columns"]);
    assert_refused(read("service,aprat\nweb,x\n"), &["no column of rules"]);
    let mut desk = Desk::new();
    desk.read(Kind::Rules, "service,pin,aprat\nweb,b,x\n").unwrap();
    desk.assert_warned("not read as rules: 'aprat'");
}

#[test]
fn a_dropped_service_is_skipped_unless_its_size_is_declared() {
    let mut desk = Desk::new();
    let demand = two_resources(&mut desk);
    let problem = Problem::new(demand.clone(), Bin::equal(2, &[64.0, 4096.0])).unwrap();
    let plan = desk.file("plan", "service,bin\nweb,bin1\nidle,bin2\n");
    assert_eq!(desk.reader.plan(&plan, &problem), Ok(vec![Some(0)]));
    desk.assert_warned("skipped, as they have no sample: 'idle'");
    assert_eq!(
        desk.reader.rules(&desk.file("rules", "service,apart\nidle,x\n"), &demand, None),
        Ok(vec![])
    );
    desk.assert_warned("no sample and no size: 'idle'");
    let rules = desk
        .reader
        .rules(&desk.file("rules", "service,cpu,mem\nidle,1,1\n"), &demand, None)
        .unwrap();
    assert_eq!(
        desk.reader.plan(&plan, &problem.with_rules(rules).unwrap()),
        Ok(vec![Some(0), Some(1)])
    );
}

#[test]
fn rival_columns_of_capacity_are_told_apart_or_refused() {
    let mut desk = Desk::new();
    let demand = two_resources(&mut desk);
    let proxmox = desk.file("bins", "node,cpu,maxcpu,mem,maxmem\nh,9,32,20,2048\n");
    assert_eq!(desk.reader.bins(&proxmox, &demand), Ok(vec![Bin::new("h", [32.0, 2048.0])]));
    let rvtools = desk.file("bins", "Host,# CPU,# Cores,CPU usage %,# Memory\nh,2,32,40,2048\n");
    assert_refused(
        desk.reader.bins(&rvtools, &demand),
        &["line 1", "'# CPU', '# Cores' could", "--capacity-column cpu=COLUMN"],
    );
    let mut flagged = Desk::with(|options| options.capacity_columns = vec!["cpu=# Cores".into()]);
    assert_eq!(flagged.reader.bins(&rvtools, &demand), Ok(vec![Bin::new("h", [32.0, 2048.0])]));
    let totals = desk.file("bins", "host,cpu,mem,mem_total\nh,32,20,2048\n");
    assert_refused(desk.reader.bins(&totals, &demand), &["'mem', 'mem_total'"]);
    desk.reader.bins(&desk.file("bins", "host,cpu,mem,count\nh,32,2048,4\n"), &demand).unwrap();
    desk.assert_warned("not read: 'count'; each row is one bin");
}

#[test]
fn groups_that_do_nothing_are_reported() {
    let mut desk = Desk::new();
    desk.read(Kind::Rules, "service,apart\nweb,g\ncafé,g\n").unwrap();
    assert_eq!(desk.reader.take_warnings(), [""; 0]);
    for (rows, warning) in [
        ("web,café\ncafé,web\n", "'café', 'web'; the cell names a group, not another service"),
        ("web,g\ncafé,\n", "column 'apart': groups with one member have no effect: 'g'"),
        ("web,g;h\ncafé,g\n", "'g;h' is read as one group; separate groups by |"),
        ("web,\"g,h\"\ncafé,g\n", "'g,h' is read as one group"),
        ("web,0\ncafé,0\n", "'0' is read as the name of a group"),
    ] {
        desk.read(Kind::Rules, format!("service,apart\n{rows}")).unwrap();
        desk.assert_warned(warning);
    }
    for word in ["FALSE", "no"] {
        let rules = desk.read(Kind::Rules, format!("service,together\nweb,{word}\n"));
        assert_refused(rules, &["line 2, column 2", "leave the cell empty"]);
    }
}

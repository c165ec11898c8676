//! Units that a table states outside its cells, and percentages.

use crate::support::*;

#[test]
fn units_that_disagree_within_a_resource_are_refused() {
    let tables = [
        ("t,service,value,unit\n1,a,512,MB\n2,a,2,GB\n", "line 3, column 4"),
        ("t,value,unit\n1,512,MB\n2,2,GB\n", "line 3, column 3"),
        ("service,mean,sd,unit\na,512,1,MB\nb,2,1,GB\n", "line 3, column 4"),
        ("service,mean [MB],sd [GB]\na,512,1\n", "line 1, column 3"),
        ("t,web [MB],db (GB)\n1,512,2\n", "line 1, column 3"),
        ("t,web,db\n,MB,GB\n1,512,2\n", "line 1, column 3"),
    ];
    for (table, place) in tables {
        assert_refused(Desk::new().demand(table), &[place, "in 'GB' here, but in 'MB'"]);
    }
    assert_refused(Desk::new().demand("t,a [MB],b\n1,512,2GB\n"), &["cells such as '2GB'"]);
    let mut desk = Desk::new();
    desk.file("vms/a.csv", "t,Memory usage [MB]\n1,512\n");
    desk.file("vms/b.csv", "t,Memory usage [GB]\n1,2\n");
    assert_refused(desk.reader.demand(&[desk.path("vms")]), &["b.csv", "mem is in 'GB'", "a.csv"]);
}

#[test]
fn a_unit_that_changes_far_down_is_found() {
    for (header, name) in [("t,service,value,unit", "a,"), ("t,value,unit", "")] {
        let row = |t| format!("{t},{name}1,{}\n", if t == 9000 { "GB" } else { "MB" });
        let rows: String = (0..10_000).map(row).collect();
        assert_refused(Desk::new().demand(format!("{header}\n{rows}")), &["line 9002", "'GB'"]);
    }
}

#[test]
fn units_that_agree_scale_nothing() {
    assert_eq!(show("vm,mean [GB],sd (GB)\na,4,2\n"), "demand: a 4/4");
    assert_eq!(
        show("t,a [MB],b [GB]\n0,1MB,1kB\n"),
        "0 +1; demand: a [MB] [1000000.0] b [GB] [1000.0]"
    );
    assert_eq!(show("t,a (B),a (E)\n0,1,2\n"), "0 +1; demand: a (B) [1.0] a (E) [2.0]");
    assert_eq!(
        show("t,vm,metric,value,unit\n0,a,cpu,1,MHz\n0,a,mem,2,KB\n"),
        "0 +1; cpu: a [1.0]; mem: a [2.0]"
    );
    assert_eq!(show("t,web\n,-\n0,1\n"), "0 +1; demand: web [1.0]");
}

#[test]
fn bins_and_rules_must_be_in_the_unit_of_the_demand() {
    let mut desk = Desk::new();
    let demand = desk.demand("vm,mem_mean [GB],mem_sd [GB]\na,60,1\n").unwrap();
    for table in ["bin,mem [TB]\nx,1\n", "bin,mem_mb\nx,900\n", "bin,mem,reserve [MB]\nx,90,9\n"] {
        assert_refused(desk.reader.bins(&desk.file("bins", table), &demand), &["but in 'GB'"]);
    }
    let rules = desk.file("rules", "service,mem [MB]\nnew,512\n");
    assert_refused(desk.reader.rules(&rules, &demand, None), &["but in 'GB'"]);
    let bins = desk.reader.bins(&desk.file("bins", "bin,mem_gb\nx,128\n"), &demand).unwrap();
    assert_eq!(bins[0].capacity, [128.0]);
}

#[test]
fn a_reserve_headed_percent_is_a_share_of_the_capacity() {
    let read = |table: &str| Desk::new().read(Kind::Bins, table);
    for cell in ["25", "25%"] {
        let table = format!("bin,capacity,reserve [%]\na,64,{cell}\n");
        assert_eq!(read(&table).unwrap(), read("bin,capacity,reserve\na,64,16\n").unwrap());
    }
    assert_refused(read("bin,capacity,reserve [%]\na,64,0.1\n"), &["line 2, column 3", "10%"]);
}

#[test]
fn a_deviation_in_percent_is_a_share_of_the_mean() {
    for table in ["vm,mean,sd\na,4,50%\n", "vm,mean [GB],sd [%]\na,4,50\n"] {
        let mut desk = Desk::new();
        assert_eq!(desk.show(table), "demand: a 4/4");
        desk.assert_warned("shares of the mean");
    }
    assert_eq!(show("vm,mean,sd\na,75%,50%\n"), "demand: a 0.75/0.25");
    assert_eq!(show("vm,mean [%],sd [%]\na,40,5\n"), "demand: a 40/25");
    assert_refused(Desk::new().demand("vm,mean,variance\na,4,20%\n"), &["line 2, column 3"]);
}

#[test]
fn demand_in_percent_needs_a_capacity_in_percent() {
    let mut desk = Desk::new();
    let demand = desk.demand("t,vm,cpu\n1,a,50%\n1,b,90%\n").unwrap();
    for bins in ["2x1", "2x400%"] {
        desk.reader.bins(bins, &demand).unwrap();
        assert_eq!(desk.reader.take_warnings(), [""; 0]);
    }
    desk.reader.bins("2x16", &demand).unwrap();
    desk.assert_warned("cpu is given in percent");
}

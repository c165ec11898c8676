//! Telling the shape of a demand table, and what its columns are for.

use stochpack_io::{Column, Frame, Layout};

use crate::support::*;

#[test]
fn summaries_come_in_several_shapes() {
    let both = "cpu: web 2/9; mem: web 8/4";
    assert_eq!(show("vm,mean,sd\n2025-01-13,2,3\n"), "demand: 2025-01-13 2/9");
    assert_eq!(show("Name,Avg (cores),Std. Dev.\nweb,2,3\n"), "demand: web 2/9");
    assert_eq!(show(",mean,std\nweb,2,3\n"), "demand: web 2/9");
    assert_eq!(show("vm,mem_mean,mem_variance,mean cpu,sd cpu\nweb,8,4,2,3\n"), both);
    assert_eq!(show("vm,cpu,cpu_sd,mem,mem_sd\nweb,2,3,8,2\n"), both);
    assert_eq!(show("vm,resource,mean,variance\nweb,cpu,2,9\nweb,mem,8,4\n"), both);
    let mut desk = Desk::with(|options| {
        options.service_columns = vec!["Kunde".into()];
        (options.mean_column, options.stddev_column) =
            (Some("Mittel".into()), Some("Streuung".into()));
    });
    assert_eq!(desk.show("Streuung;Kunde;Mittel\n3;17;2\n"), "demand: 17 2/9");
}

#[test]
fn faulty_summaries_are_refused() {
    let read = |text: &str| Desk::new().demand(text);
    assert_refused(
        read("service,mean,sd\na,1,0\nb,1,0\na,2,0\n"),
        &["line 4, column 1", "twice", "line 2"],
    );
    assert_refused(read("service,mean\na,1\n"), &["line 1", "--variance-column"]);
    assert_refused(read("service,mean,sd\na,1,\n"), &["line 2, column 3", "missing"]);
    assert_refused(read("service,mean,mean,sd\na,1,2,0\n"), &["two columns"]);
    assert_refused(read("service,cpu,mem\na,1,2\nb,3,4\n"), &["no column of times"]);
    assert_refused(read("web,1.5,0.5\ndb,2.5,1\n"), &["line 1", "add a header"]);
    assert_refused(read("service,mean,sd\n"), &["no services"]);
    assert_refused(read(""), &["no table"]);
}

#[test]
fn totals_are_left_out_only_if_they_add_up() {
    let mut desk = Desk::new();
    assert_eq!(desk.show("vm,mean,sd\na,1,0\nb,2,0\nTotal,3,\n"), "demand: a 1/0 b 2/0");
    desk.assert_warned("left out");
    assert_eq!(desk.show("vm,mean,sd\na,1,0\ntotal,7,0\n"), "demand: a 1/0 total 7/0");
    desk.assert_warned("it is kept");
    assert_eq!(show("t,a,b,Total\n0,1,2,3\nTotal,1,2,3\n"), "0 +1; demand: a [1.0] b [2.0]");
}

#[test]
fn rows_of_units_and_of_groups_are_skipped() {
    assert_eq!(show("Front,,Back\ntime,a,b\n,[MHz],MHz\n0,1,2\n"), "0 +1; demand: a [1.0] b [2.0]");
}

#[test]
fn a_wide_table_may_have_services_named_like_columns() {
    assert_eq!(
        show("time,app,std-worker,load\n0,1,2,3\n1,4,5,6\n"),
        "0 +1; demand: app [1.0, 4.0] std-worker [2.0, 5.0] load [3.0, 6.0]"
    );
    let mut desk = Desk::with(|options| options.layout = Some(Layout::Wide));
    assert_eq!(desk.show("t,cpu,mem\n0,1,2\n"), "0 +1; demand: cpu [1.0] mem [2.0]");
}

#[test]
fn faulty_wide_tables_are_refused() {
    assert_refused(Desk::new().demand("t,a,a\n0,1,2\n"), &["line 1, column 3", "two columns"]);
    assert_refused(Desk::new().demand("t,a,,b\n0,1,2,3\n"), &["column 3", "no name"]);
    assert_refused(
        Desk::new().demand("t,a,b\n0,1,2 foo\n1,1,2 foo\n"),
        &["line 2, column 3", "not a number"],
    );
    assert_refused(Desk::new().demand("0,1,2\n1,1,2\n"), &["add a header"]);
}

#[test]
fn a_cut_off_row_and_a_table_with_no_times_are_reported() {
    let mut desk = Desk::new();
    assert_eq!(desk.show("t,a,b\n0,1,2\n1,3"), "0 +1; demand: a [1.0, 3.0] b [2.0, NaN]");
    desk.assert_warned("line 3 has fewer cells");
    assert_eq!(desk.show("a,b\n5,2\n3,4\n"), "0 +1; demand: a [5.0, 3.0] b [2.0, 4.0]");
    desk.assert_warned("no column of times");
}

#[test]
fn long_tables_give_several_resources() {
    let both = "0 +1; cpu: 101 [1.0, 3.0]; mem: 101 [2.0, 4.0]";
    assert_eq!(show("t,vmid,mem,cpu\n0,101,2,1\n1,101,4,3\n"), both);
    assert_eq!(
        show("t,vm,metric,value\n0,101,cpu,1\n0,101,mem,2\n1,101,cpu,3\n1,101,mem,4\n"),
        both
    );
    let mut desk =
        Desk::with(|options| options.value_columns = vec!["cpu=a".into(), "mem=c".into()]);
    assert_eq!(desk.show("t,vm,a,b,c\n0,101,1,9,2\n1,101,3,9,4\n"), both);
}

#[test]
fn a_named_resource_picks_its_column() {
    let mut desk = Desk::new();
    let file = desk.file("both.csv", "t,vm,CPU usage,Memory usage\n0,a,1,2\n");
    assert_eq!(shown(&desk.reader.demand(&[format!("mem={file}")]).unwrap()), "0 +1; mem: a [2.0]");
    assert_refused(desk.reader.demand(&[format!("disk={file}")]), &["--value-column"]);
}

#[test]
fn a_name_can_be_made_of_several_columns() {
    let table = "t,namespace,pod,value\n0,shop,db,1\n0,blog,db,2\n";
    assert_refused(
        Desk::new().demand(table),
        &["line 3, column 2", "--service-column 'namespace'"],
    );
    let mut desk =
        Desk::with(|options| options.service_columns = vec!["Namespace".into(), "pod".into()]);
    assert_eq!(desk.show(table), "0 +1; demand: shop/db [1.0] blog/db [2.0]");
    assert_refused(
        desk.demand("t,pod,value\n0,db,1\n"),
        &["no column 'Namespace' (--service-column)"],
    );
}

#[test]
fn columns_with_unknown_names_are_told_by_their_cells() {
    assert_eq!(
        show("Kunde;Zeit;Last\na;01.02.2025 10:00;1\nb;01.02.2025 10:00;2\n"),
        "2025-02-01T10:00:00Z +1s; last: a [1.0] b [2.0]"
    );
}

#[test]
fn a_service_with_no_sample_is_dropped() {
    let mut desk = Desk::new();
    assert_eq!(
        desk.show("t,a,idle,b\n0,1,,2\n1,3,,4\n"),
        "0 +1; demand: a [1.0, 3.0] b [2.0, 4.0]"
    );
    assert_eq!(desk.reader.understanding().dropped_services, ["idle"]);
    desk.assert_warned("left out 1 service with no sample: 'idle'");
    assert_refused(desk.demand("t,a\n0,\n1,NaN\n"), &["no service has a sample"]);
}

#[test]
fn files_are_matched_by_service_and_may_continue_each_other() {
    let mut desk = Desk::new();
    let (first, second) =
        (desk.file("1", "t,a,b\n0,1,2\n1,3,4\n"), desk.file("2", "t,b,a\n2,6,5\n"));
    let (sizes, few) = (desk.file("3", "vm,mean,sd\nb,8,0\na,4,0\n"), desk.file("4", "t,a\n0,1\n"));
    let demand = desk.reader.demand(&[
        format!("cpu={first}"),
        format!("cpu={second}"),
        format!("mem={sizes}"),
    ]);
    assert_eq!(
        shown(&demand.unwrap()),
        "0 +1; cpu: a [1.0, 3.0, 5.0] b [2.0, 4.0, 6.0]; mem: a 4/0 b 8/0"
    );
    assert_refused(desk.reader.demand(&[&first, &first]), &["over the same time", "cpu=FILE"]);
    assert_refused(desk.reader.demand(&[&sizes, &sizes]), &["cpu=FILE"]);
    assert_refused(desk.reader.demand(&[format!("cpu={first}"), format!("mem={few}")]), &["'b'"]);
}

#[test]
fn a_folder_holds_one_file_per_service() {
    let mut desk = Desk::new();
    let header = "Timestamp [ms];\tCPU cores;\tCPU usage [MHZ];\tCPU usage [%];\t\
                  Memory capacity provisioned [KB];\tMemory usage [KB];\tDisk read throughput [KB/s]\n";
    let row = |time: i64, cpu: i32| {
        format!("{};\t2;\t{cpu}.0;\t1.5;\t900.0;\t{cpu}0.0;\t0.0\n", 1_736_811_000 + time)
    };
    desk.file("vms/10.csv", [header, &row(302, 5), &row(302, 5), &row(599, 6)].concat());
    desk.file(
        "vms/2.csv.gz",
        gzip([header, &row(0, 1), &row(300, 2), &row(600, 3), &row(900, 4)].concat().as_bytes()),
    );
    desk.file("vms/README.txt", "Two machines.");
    assert_eq!(
        shown(&desk.reader.demand(&[desk.path("vms")]).unwrap()),
        "2025-01-13T23:30:00Z +5m; cpu: 2 [1.0, 2.0, 3.0, 4.0] 10 [NaN, 5.0, 6.0, NaN]; \
         mem: 2 [10.0, 20.0, 30.0, 40.0] 10 [NaN, 50.0, 60.0, NaN]"
    );
    desk.assert_warned("cpu from 'CPU usage [MHZ]' and mem from 'Memory usage [KB]'");
}

#[test]
fn frames_are_read_as_files_are() {
    let mut desk = Desk::new();
    let frame = Frame::new("usage")
        .with_column("", Column::Times((0..4).map(|n| 1_736_809_200_000 + n * 1_800_000).collect()))
        .with_column("web", Column::Numbers(vec![1.5, 1200.25, f64::NAN, 4.0]))
        .with_column("café", Column::Text(["10", "20", "30", "0.04k"].map(String::from).into()));
    desk.reader.add_frame("<0>", frame.clone());
    assert_eq!(shown(&desk.reader.demand(&["<0>"]).unwrap()), HISTORY);
    desk.reader.add_frame(
        "<1>",
        frame.clone().with_column("db", Column::Numbers(vec![1.0, -1.0, 1.0, 1.0])),
    );
    assert_refused(desk.reader.demand(&["<1>"]), &["usage, row 2, column 4 ('db')", "negative"]);
    desk.reader.add_frame("<2>", frame.with_column("db", Column::Numbers(vec![1.0])));
    assert_refused(desk.reader.demand(&["<2>"]), &["'db' is not as long"]);
}

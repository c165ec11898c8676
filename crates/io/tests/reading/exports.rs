//! Tables in the shapes that monitoring tools and shell loops write.

use stochpack_io::DateOrder;

use crate::support::*;

const TWO: &str = "2025-01-13T23:00:00Z +5m; demand: a [1.0, 3.0] b [2.0, 4.0]";
const FIRST: &str = "2025-01-13 23:00:00";
const SECOND: &str = "2025-01-13 23:05:00";

/// Puts the two times in place of `T0` and `T1`.
fn timed(text: &str) -> String {
    text.replace("T0", FIRST).replace("T1", SECOND)
}

#[test]
fn the_first_row_of_a_file_with_no_header_is_a_sample() {
    let tables = [
        "a,T0,1\na,T1,3\nb,T0,2\nb,T1,4\n",
        "2025-01-13,23:00,a,1\n2025-01-13,23:00,b,2\n2025-01-13,23:05,a,3\n2025-01-13,23:05,b,4\n",
        "T0;a;1\nT0;b;2\nT1;a;3\nT1;b;4\n",
        "a 1 1736809200\nb 2 1736809200\na 3 1736809500\nb 4 1736809500\n",
        r#"[["T0", "a", 1], ["T0", "b", 2], ["T1", "a", 3], ["T1", "b", 4]]"#,
    ];
    for table in tables {
        let mut desk = Desk::new();
        assert_eq!(desk.show(timed(table)), TWO, "{table}");
        desk.assert_warned("there is no header");
    }
    assert!(
        show(timed("app,T0,\napp,T1,3\nhost,T0,2\n")).ends_with("app [NaN, 3.0] host [2.0, NaN]")
    );
    assert!(show("1736809200,5\n1736809500,6\n").ends_with("+5m; demand: in [5.0, 6.0]"));
    assert_refused(
        Desk::new().demand(timed("a,T0,#DIV/0!\na,T1,3\nb,T0,2\n")),
        &["line 1, column 3"],
    );
    assert_eq!(show("5\n6\n7\n"), "0 +1; demand: in [5.0, 6.0, 7.0]");
    assert_eq!(show("t,101,102\n0,1,2\n"), "0 +1; demand: 101 [1.0] 102 [2.0]");
}

#[test]
fn columns_with_no_names_can_be_chosen_by_number() {
    let table = timed("a,T0,9,1\na,T1,9,3\nb,T0,9,2\nb,T1,9,4\n");
    let flags = "--time-column column2 --service-column column1 --value-column column4";
    assert_refused(Desk::new().demand(&table), &["line 1", "add a header", flags]);
    let mut desk = Desk::with(|options| options.value_columns = vec!["demand=column4".into()]);
    assert_eq!(desk.show(&table), TWO);
}

#[test]
fn a_folder_may_hold_bare_columns_of_numbers() {
    let mut desk = Desk::new();
    desk.file("day/lab.example_a", "1\n3\n");
    desk.file("day/b.dat", "2\n4\n");
    desk.file("day/LICENSE", "Use these as you like.\n");
    let demand = desk.reader.demand(&[desk.path("day")]).unwrap();
    assert_eq!(shown(&demand), "0 +1; demand: b [2.0, 4.0] lab.example_a [1.0, 3.0]");
    desk.assert_warned("not read: 'LICENSE'");
}

#[test]
fn details_above_the_table_are_passed_over() {
    let starts = [
        "Title,Load\nStart Date,T0\nStep,300\nHost ID,17\n\nDate,a,b",
        "Id,m1,m2\nStatusCode,Complete,Complete\nMessages,,\nLabel,a,b",
        "Host,db,Name,x\nRows,2,Step,300\nLow,1,High,4\nWhen,a,b",
        &format!("{}Zeit,a,b", "Server: one\n".repeat(60)),
    ];
    for start in starts {
        assert_eq!(show(timed(&format!("{start}\nT0,1,2\nT1,3,4\n"))), TWO, "{start}");
    }
    assert_refused(Desk::new().demand(timed("time,a\nsoon,x\nT0,1\nT1,2\n")), &["line 2"]);
}

#[test]
fn words_below_the_table_are_passed_over_but_not_within_it() {
    let mut desk = Desk::new();
    assert_eq!(
        desk.show(timed("time | a | b\n-----+---+--\nT0 | 1 | 2\nT1 | 3 | 4\n(2 rows)\n")),
        TWO
    );
    desk.assert_warned("line 5: the words below the table");
    assert_refused(desk.demand(timed("time,a\nT0,1\nno answer\nT1,2\n")), &["line 3"]);
    assert_refused(desk.demand("07:55:00  %user\n08:00:00  5\n08:05:00  6\n"), &["is not a time"]);
}

#[test]
fn influx_tables_are_read_long_and_pivoted() {
    let start = "#group,false,false,true\n#datatype,string,long,dateTime:RFC3339\n#default,_result,,\n\
                 ,result,table,_start,_stop,_time,_value,_field,_measurement,host\n";
    let block = |table, host, first, second| {
        format!(
            "{start},,{table},T0,T1,T0,{first},load,system,{host}\n,,{table},T0,T1,T1,{second},load,system,{host}\n\n"
        )
    };
    assert_eq!(show(timed(&(block(0, "a", 1, 3) + &block(1, "b", 2, 4)))), TWO);
    let pivoted = ",result,table,_start,_time,_field,cpu,a,b\n\
                   ,_result,0,T0,T0,usage_user,cpu-total,1,2\n,_result,0,T0,T1,usage_user,cpu-total,3,4\n";
    assert_eq!(show(timed(pivoted)), TWO);
    let old = "name,tags,time,value\ncpu,a,T0,1\ncpu,a,T1,3\ncpu,b,T0,2\ncpu,b,T1,4\n";
    assert_eq!(show(timed(old)), TWO);
}

#[test]
fn metrics_in_rows_are_resources_under_any_heading() {
    let tables = [
        "t,Computer,ObjectName,CounterName,InstanceName,CounterValue\n0,a,P,CPU,_Total,1\n0,a,M,Mem,,2\n",
        "t,host,name,value\n0,a,CPU utilization,1\n0,a,Memory utilization,2\n",
        "t,Resource,MetricName,Average,Maximum,Count,Total\n0,a,CPU,1,5,4,4\n0,a,Mem,2,6,4,8\n",
    ];
    for table in tables {
        assert_eq!(show(table), "0 +1; cpu: a [1.0]; mem: a [2.0]", "{table}");
    }
}

fn counters(paths: &[&str], figures: &str) -> String {
    let header: String = paths.iter().map(|path| format!(",\"\\\\{path}\"")).collect();
    format!(
        "\"(PDH-CSV 4.0) (Some Zone)(-60)\"{header}\n\"01/02/2025 00:00:00.000\",{figures}\nExiting...\n"
    )
}

#[test]
fn counters_paths_name_guests_or_machines() {
    let guests = [
        r"H\Virtual Processor(a:Hv VP 0)\% Run Time",
        r"H\Virtual Processor(a:Hv VP 1)\% Run Time",
        r"H\Virtual Processor(b (old):Hv VP 0)\% Run Time",
        r"H\Virtual Processor(_Total)\% Run Time",
    ];
    assert_eq!(
        show(counters(&guests, "10,20,5,12")),
        "2025-01-01T23:00:00Z +1s; run_time: a [30.0] b (old) [5.0]"
    );
    let machines = [
        r"a\Processor(0)\% Processor Time",
        r"a\Processor(_Total)\% Processor Time",
        r"a\Memory\Committed Bytes",
        r"a\Memory\Available MBytes",
        r"b\Processor(_Total)\% Processor Time",
        r"b\Memory\Committed Bytes",
    ];
    assert!(
        show(counters(&machines, "90,50,7,1,20,8"))
            .ends_with("processor_time: a [50.0] b [20.0]; committed_bytes: a [7.0] b [8.0]")
    );
    let noted = counters(&machines[..2], "90,50,fine").replacen('\n', ",Notes\n", 1);
    assert!(show(noted).ends_with("processor_time: a [50.0]"));
    let processes = [r"H\Process(Idle)\% CPU", r"H\Process(sql)\% CPU", r"H\Process(_Total)\% CPU"];
    assert!(show(counters(&processes, "70,30,100")).ends_with("cpu: sql [30.0]"));
}

#[test]
fn times_may_run_across_the_top() {
    let tables = [
        "service,T0,T1\na,1,3\nb,2,4\n",
        ",T0,T1\na,1,3\nb,2,4\n",
        "Row Labels,T0,T1,Grand Total\na,1,3,4\nb,2,4,6\nGrand Total,3,7,10\n",
        "VM,Cluster,vCPUs,T0,T1,Average\na,x,8,1,3,2\nb,y,8,2,4,3\n",
        "name,1736809200,1736809500\na,1,3\nb,2,4\n",
    ];
    for table in tables {
        assert_eq!(show(timed(table)), TWO, "{table}");
    }
    assert!(show("vm,45670,45671,45672\na,1,2,3\n").starts_with("2025-01-13T00:00:00Z +1d"));
    assert_eq!(show("vm,0,1,2\na,1,,3\n"), "0 +1; demand: a [1.0, NaN, 3.0]");
    assert!(
        show(timed("vm,metric,T0,T1\na,cpu,1,3\na,mem,2,4\n"))
            .ends_with("a [1.0, 3.0]; mem: a [2.0, 4.0]")
    );
    assert_refused(Desk::new().demand(timed("vm,T0,T1\na,1,x\n")), &["line 2, column 3"]);
}

#[test]
fn snapshots_take_their_times_from_the_lines_between() {
    let lines = [
        ["Mon Jan 13 23:00:00 UTC 2025", "Mon Jan 13 23:05:00 UTC 2025"],
        ["Tue Jan 14 12:00:00 AM CET 2025", "Tue Jan 14 12:05:00 AM CET 2025"],
        ["Mon 13 Jan 23:00:00 IST 2025", "Mon 13 Jan 23:05:00 IST 2025"],
        ["=== 2025-01-13T23:00:00Z ===", "=== 2025-01-13T23:05:00Z ==="],
        ["# Monday, January 13, 2025 11:00:00 PM", "# Monday, January 13, 2025 11:05:00 PM"],
        ["1736809200", "Date: 1736809500"],
    ];
    for [first, second] in lines {
        let table = |cpu| {
            format!(
                "NAME   CPU(cores)   MEMORY(bytes)\nweb    {cpu}m         1Ki\ndb     1000m        2Ki\n"
            )
        };
        assert_eq!(
            show(format!("{first}\n{}\n{second}\n{}", table(250), table(500))),
            "2025-01-13T23:00:00Z +5m; cpu: web [0.25, 0.5] db [1.0, 1.0]; memory: web [1024.0, 1024.0] db [2048.0, 2048.0]",
            "{first}"
        );
    }
}

const DOCKER: &str = "\x1b[2J\x1b[H\
CONTAINER ID   NAME      CPU %     MEM USAGE / LIMIT   MEM %     NET I/O         BLOCK I/O   PIDS
0a1b2c3d4e5f   web       150.00%   2KiB / 7.6GiB       0.01%     1.2kB / 648B    0B / 0B     12
123456789012   db        0.50%     1KiB / 512MiB       0.20%     3.4MB / 1.1MB   8kB / 0B    3
";

#[test]
fn snapshots_with_no_dates_are_consecutive_slots() {
    let mut desk = Desk::new();
    let one = "0 +1; cpu: web [1.5] db [0.005]; mem: web [2048.0] db [1024.0]";
    assert_eq!(desk.show(DOCKER), one);
    desk.assert_warned("each table in it is taken as one slot");
    assert!(show(DOCKER.repeat(2)).starts_with("0 +1; cpu: web [1.5, 1.5] db"));
    let record = |name, cpu, mem| {
        format!(
            r#"{{"CPUPerc":"{cpu}","MemPerc":"1%","MemUsage":"{mem} / 1GiB","Name":"{name}","PIDs":"3"}}"#
        )
    };
    assert_eq!(show(record("web", "150%", "2KiB") + "\n" + &record("db", "0.5%", "1KiB")), one);
    let nodes = "NAME   CPU(cores)   CPU%   MEMORY(bytes)   MEMORY%\nn1     250m         6%     2Ki             9%\n";
    assert_eq!(show(nodes), "0 +1; cpu: n1 [0.25]; memory: n1 [2048.0]");
}

#[test]
fn aligned_cells_may_hold_spaces_or_nothing() {
    let tables = [
        "time                  a     b\n-------------------  ---   ---\nT0   1     2\nT1   3     4\n",
        "# time a b\nT0 1 2\nT1 3 4\n",
        "date time a b\nT0 1 2\nT1 3 4\n",
        "time                 a    b\nT0  1,0  2,0\nT1  3,0  4,0\n",
    ];
    for table in tables {
        assert_eq!(show(timed(table)), TWO, "{table}");
    }
    let blank = "t   my app   db\n0   1 kB     2\n1            4\n2   3 kB     5\n";
    assert_eq!(show(blank), "0 +1; demand: my app [1000.0, NaN, 3000.0] db [2.0, 4.0, 5.0]");
    assert_refused(
        Desk::new().demand("t  a  b\n0  1  2\n1  1  2\n2  1  2  3\n"),
        &["line 4", "line up"],
    );
    assert_eq!(show("CPU load\n1 kB\n2 kB\n"), "0 +1; demand: CPU load [1000.0, 2000.0]");
    let long = format!("t  a\n0  1\n1  2\n{}", "x".repeat(2 << 20));
    assert_refused(Desk::new().demand(long), &["line 4", "1 MiB"]);
}

#[test]
fn every_kind_of_table_may_be_aligned() {
    for (kind, clean) in TABLES {
        let line = |line: &str| {
            line.split(',').map(|cell| format!("{cell:22}")).collect::<String>() + "\n"
        };
        let aligned: String = clean.lines().map(line).collect();
        assert_eq!(Desk::new().read(kind, &aligned), Desk::new().read(kind, clean), "{aligned}");
    }
}

#[test]
fn the_flag_orders_dotted_dates() {
    let mut desk = Desk::with(|options| {
        (options.date_order, options.since) =
            (Some(DateOrder::MonthFirst), Some("03.12.2025".into()));
    });
    let table = "date,a\n03.11.2025,1\n03.12.2025,2\n03.13.2025,3\n";
    assert_eq!(desk.show(table), "2025-03-12T00:00:00Z +1d; demand: a [2.0, 3.0]");
    assert_refused(Desk::new().demand(table), &["line 4", "--date-order mdy"]);
    assert_refused(desk.demand("date,a\n13.03.2025,1\n"), &["month first"]);
}

//! Rows and columns that look like services or resources, and are something else.

use crate::support::*;

#[test]
fn subtotals_and_averages_are_left_out_if_they_fit() {
    let mut desk = Desk::new();
    let table = "vm,avg,sd\na,5,0\nb,7,0\nprod Total,12,\nc,3,0\ntest Total,3,\nGrand Total,15,\nAverage,5,0\n";
    assert_eq!(desk.show(table), "demand: a 5/0 b 7/0 c 3/0");
    desk.assert_warned("'prod Total' is the sum of others");
    assert_eq!(
        desk.show("t,a,b,Average\n0,1,3,2\nAverage,1,3,2\n"),
        "0 +1; demand: a [1.0] b [3.0]"
    );
    desk.assert_warned("'Average' is the average of others");
    assert_eq!(
        desk.show("vm,avg,sd\na,5,0\nb,7,0\nAverage,1,0\n"),
        "demand: a 5/0 b 7/0 Average 1/0"
    );
    desk.assert_warned("it is kept");
    desk.show("t,vm,value\n0,a,1\n0,Total,1\n");
    desk.assert_warned("'Total' is named like a total");
}

#[test]
fn columns_that_describe_the_time_are_left_out() {
    let mut desk = Desk::new();
    assert_eq!(desk.show("t,weekday,web\n0,1,5\n1,2,6\n"), "0 +1; demand: web [5.0, 6.0]");
    desk.assert_warned("describe the time: 'weekday'");
    assert_eq!(
        desk.show(
            "start_time,end_time,vm,cpu\n1738332000,1738332300,a,2\n1738332300,1738332600,a,3\n"
        ),
        "2025-01-31T14:00:00Z +5m; cpu: a [2.0, 3.0]"
    );
    desk.assert_warned("describe the time: 'end_time'");
    assert!(show("t,front-end,db\n0,1500000000,1\n").contains("front-end"));
}

#[test]
fn times_since_1970_are_found_under_any_name() {
    let table = |name: &str| format!("{name},web\n1738332000,1\n1738332300,2\n");
    for name in ["collected_at", "clock", "Zeitstempel", "wann"] {
        assert_eq!(show(table(name)), "2025-01-31T14:00:00Z +5m; demand: web [1.0, 2.0]");
    }
    let mut desk = Desk::new();
    desk.show(table("wann"));
    desk.assert_warned("'wann' is taken as times");
    assert!(show("db,web\n1500000000,1\n1600000000,2\n").starts_with("0 +1; demand: db"));
}

#[test]
fn hours_and_months_are_dates() {
    assert_eq!(
        show("time,a\n2025013023,1\n2025013100,2\n"),
        "2025-01-30T23:00:00Z +1h; demand: a [1.0, 2.0]"
    );
    assert_refused(Desk::new().demand("t,a\n2025013023,1\n2025013083,2\n"), &["--time-unit"]);
    let months = show("month,a\n2025-01,1\n2025-02,2\n2025-03,3\n2025-04,4\n");
    assert!(months.ends_with("demand: a [1.0, 2.0, 3.0, 4.0]"), "{months}");
    assert_eq!(months, show("t,a\n2025-01-01,1\n2025-02-01,2\n2025-03-01,3\n2025-04-01,4\n"));
}

#[test]
fn a_wide_table_may_name_a_service_and_a_resource() {
    let mut desk = Desk::new();
    let table = "t,web_mem,web_cpu,db_cpu,db_mem\n0,100,1,2,200\n";
    assert_eq!(desk.show(table), "0 +1; cpu: web [1.0] db [2.0]; mem: web [100.0] db [200.0]");
    let one = desk.reader.demand(&[format!("mem={}", desk.path("in.csv"))]).unwrap();
    assert_eq!(shown(&one), "0 +1; mem: web [100.0] db [200.0]");
    desk.show("t,web_cpu,web_mem,web_disk\n0,1,2,3\n");
    desk.assert_warned("each column is read as a service");
}

#[test]
fn a_reply_with_several_metrics_is_refused() {
    let series = |name| {
        format!(r#"{{"metric":{{"__name__":"{name}","vm":"a"}},"values":[[1738332000,"1"]]}}"#)
    };
    let reply = format!(
        r#"{{"status":"success","data":{{"result":[{},{}]}}}}"#,
        series("cpu"),
        series("mem")
    );
    assert_refused(Desk::new().demand(&reply), &["'cpu', 'mem'", "--service-column '__name__'"]);
    let mut desk = Desk::with(|options| options.service_columns = vec!["__name__".into()]);
    assert!(desk.show(&reply).ends_with("demand: cpu [1.0] mem [1.0]"));
}

#[test]
fn a_summary_reports_a_resource_with_no_spread() {
    let mut desk = Desk::new();
    desk.show("vm,cpu_avg,cpu_sd,cpu_max,p95,count\na,4,1,9,8,5\n");
    assert_eq!(desk.reader.take_warnings(), [""; 0]);
    assert_eq!(desk.show("vm,cpu_avg,cpu_sd,mem\na,4,1,16\n"), "cpu: a 4/1");
    desk.assert_warned(
        "not read: 'mem'; a resource needs a spread too, so add a column such as mem_sd",
    );
}

#[test]
fn a_powercli_export_is_read() {
    let table = "Value,Timestamp,MetricId,Unit,Description,Entity,EntityId,IntervalSecs,Instance\n\
                 120,1/13/2025 10:00:00 AM,cpu.usagemhz.average,MHz,d,web,vm-1,300,\n\
                 2000,1/13/2025 10:00:00 AM,mem.active.average,KB,d,web,vm-1,300,\n";
    assert!(
        show(table)
            .ends_with("cpu_usagemhz_average: web [120.0]; mem_active_average: web [2000.0]")
    );
    assert_eq!(show("t,instance,Kunde,value\n0,,a,1\n"), "0 +1; demand: a [1.0]");
}

#[test]
fn cloudwatch_statistics_give_one_series() {
    let reply = r#"{"Label": "Load", "Datapoints": [
        {"Timestamp": "2025-01-13T10:05:00Z", "Average": 10, "Maximum": 30, "Unit": "Percent"},
        {"Timestamp": "2025-01-13T10:00:00Z", "Average": 20, "Maximum": 50, "Unit": "Percent"}]}"#;
    let mut desk = Desk::new();
    assert_eq!(desk.show(reply), "2025-01-13T10:00:00Z +5m; demand: Load [20.0, 10.0]");
    desk.assert_warned("Average is read");
    assert!(Desk::with(|options| options.peaks = true).show(reply).ends_with("[50.0, 30.0]"));
}

#[test]
fn an_infinite_figure_gets_advice_that_works() {
    let error = Desk::new().demand("vm,mean,sd\na,inf,1\n").unwrap_err().to_string();
    assert!(error.ends_with("is infinite; give a finite amount"), "{error}");
}

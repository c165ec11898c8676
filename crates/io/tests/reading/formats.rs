//! Formats other than plain tables of text.

use stochpack_core::Problem;

use crate::support::*;

pub const BOOK: &[u8] = include_bytes!("fixtures/book.xlsx");
pub const WIDE_PARQUET: &[u8] = include_bytes!("fixtures/wide-zstd.parquet");
pub const LONG_PARQUET: &[u8] = include_bytes!("fixtures/long-snappy.parquet");

pub const PROMETHEUS: &str = r#"{"status": "success", "warnings": ["results truncated"],
  "data": {"resultType": "matrix", "result": [
    {"metric": {"__name__": "load", "job": "shop", "app": "web"},
     "values": [[1736809200, "1.5"], [1736811000, "1200.25"], [1736812800, "+Inf"], [1736814600.000, "4"]]},
    {"metric": {"__name__": "load", "job": "shop", "app": "café"},
     "values": [[1736809200, "10"], [1736811000, "20"], [1736812800, "30"], [1736814600, "40"]]},
    {"metric": {"app": "buckets"}, "histograms": [[1736809200, {"count": "1"}]]}]}}"#;

pub const CLOUDWATCH: &str = r#"{"NextToken": "more", "MetricDataResults": [
    {"Id": "q", "Label": "web", "StatusCode": "PartialData", "Values": [4, 1200.25],
     "Timestamps": ["2025-01-14T00:30:00+00:00", "2025-01-13T23:30:00+00:00"]}]}
  {"Messages": [], "MetricDataResults": [
    {"Id": "q", "Label": "web", "StatusCode": "Complete", "Values": [1.5], "Timestamps": [1736809200]},
    {"Id": "q", "Label": "café", "StatusCode": "Complete", "Values": [40, 30, 20, 10],
     "Timestamps": [1736814600, 1736812800, 1736811000, 1736809200]}]}"#;

pub const RRDDATA: &str = r#"{"data": [{"time": 1736809200, "maxcpu": 4, "cpu": 0.25, "mem": 100},
    {"time": 1736809260, "maxcpu": 4}, {"time": 1736809320, "maxcpu": 8, "cpu": "0.25", "mem": 200}]}"#;

#[test]
fn parquet_is_read_wide_and_long() {
    assert_eq!(show(WIDE_PARQUET), HISTORY);
    assert_eq!(show(LONG_PARQUET), HISTORY);
    assert_refused(Desk::new().demand(&WIDE_PARQUET[..200]), &["cannot be read as Parquet"]);
}

#[test]
fn parquet_may_hold_half_floats_and_the_index_of_a_shuffled_frame() {
    assert_eq!(
        show(include_bytes!("fixtures/half-shuffled.parquet")),
        "2025-01-13T23:00:00Z +30m; demand: web [1.5, 65504.0, NaN, 5.9604645e-8]"
    );
}

#[test]
fn each_table_finds_its_sheet_in_a_workbook() {
    let mut desk = Desk::new();
    let book = desk.file("book.xlsx", BOOK);
    let demand = desk.reader.demand(&[&book]).unwrap();
    assert_eq!(shown(&demand), HISTORY);
    let bins = desk.reader.bins(&book, &demand).unwrap();
    assert_eq!(bins.iter().map(|bin| bin.capacity[0]).collect::<Vec<_>>(), [1000.0, 2000.0]);
    assert_eq!(
        desk.reader.rules(&book, &demand, Some(&bins)).unwrap()[0].pin.as_deref(),
        Some("b")
    );
    let problem = Problem::new(demand, bins).unwrap();
    assert_eq!(desk.reader.plan(&book, &problem), Ok(vec![Some(1), Some(0)]));
    assert_eq!(desk.reader.take_warnings(), [""; 0]);
    assert_eq!(shown(&desk.reader.demand(&[format!("{book}#january")]).unwrap()), HISTORY);
    assert_refused(desk.reader.demand(&[format!("{book}#May")]), &["no sheet 'May'", "'January'"]);
}

#[test]
fn json_is_read_in_the_shapes_that_pandas_writes() {
    let shapes = [
        r#"{"a": {"0": 1, "1": 2}, "b": {"0": 3, "1": null}}"#,
        r#"{"0": {"a": 1, "b": 3}, "1": {"a": 2, "b": NaN}}"#,
        r#"{"columns": ["a", "b"], "index": [0, 1], "data": [[1, 3], [2, null]]}"#,
        r#"{"t": [0, 1], "a": [1, 2], "b": [3, null]}"#,
        r#"[["t", "a", "b"], [0, 1, 3], [1, 2]]"#,
        r#"[{"t": 0, "a": 1, "b": 3}, {"a": 2, "t": 1}]"#,
    ];
    for shape in shapes {
        assert_eq!(show(shape), "0 +1; demand: a [1.0, 2.0] b [3.0, NaN]", "{shape}");
    }
    assert_eq!(show(r#"{"web": {"mean": 2, "sd": 3}}"#), "demand: web 2/9");
    assert_eq!(
        show(r#"{"service": 9007199254740993, "mean": 2, "sd": 3}"#),
        "demand: 9007199254740993 2/9"
    );
}

#[test]
fn faulty_json_is_located() {
    assert_refused(Desk::new().demand("[{\"t\": 0,\n \"a\": }]"), &["line 2 column 7"]);
    assert_refused(Desk::new().demand(r#"[{"t": 0, "a": 1, "a": 2}]"#), &["record 1", "'a' twice"]);
    assert_refused(
        Desk::new().demand(r#"[{"t": 0, "a": 1}, {"t": 1, "a": -1}]"#),
        &["record 2", "'a'"],
    );
}

#[test]
fn a_saved_prometheus_reply_is_named_by_the_labels_that_differ() {
    let mut desk = Desk::new();
    assert_eq!(desk.show(PROMETHEUS), HISTORY);
    let warnings = desk.reader.take_warnings().join("\n");
    assert!(
        ["results truncated", "infinite", "histogram"].iter().all(|part| warnings.contains(part))
    );
    let named = |labels: &[&str]| {
        Desk::with(|options| {
            options.service_columns = labels.iter().map(|&label| label.into()).collect()
        })
        .demand(PROMETHEUS)
    };
    assert_eq!(named(&["job", "app"]).unwrap().services(), ["shop/web", "shop/café"]);
    assert_refused(named(&["job"]), &["'shop' names 2 series", "'app'"]);
    assert_refused(named(&["pod"]), &["no series has the label 'pod'"]);
}

#[test]
fn a_saved_prometheus_failure_is_passed_on() {
    let failure = r#"{"status": "error", "errorType": "bad_data", "error": "too fine"}"#;
    assert_refused(Desk::new().demand(failure), &["bad_data: too fine"]);
    assert_refused(
        Desk::new().demand(r#"{"status": "success", "data": {"result": []}}"#),
        &["empty"],
    );
}

#[test]
fn cloudwatch_pages_are_joined_and_missing_ones_reported() {
    let mut desk = Desk::new();
    assert_eq!(desk.show(CLOUDWATCH), HISTORY);
    assert_eq!(desk.reader.take_warnings(), [""; 0]);
    desk.demand(CLOUDWATCH.split_once("\n  {\"Messages").unwrap().0).unwrap();
    let warnings = desk.reader.take_warnings().join("\n");
    assert!(warnings.contains("NextToken") && warnings.contains("'web' is not Complete"));
}

#[test]
fn grafana_exports_are_read() {
    let legacy = "Series;Time;Value\nweb;2025-01-14T00:30:00Z;4\nweb;2025-01-14T00:00:00Z;null\n\
                  web;2025-01-13T23:30:00Z;2\n";
    assert_eq!(show(legacy), "2025-01-13T23:30:00Z +30m; demand: web [2.0, NaN, 4.0]");
    let formatted = "\u{feff}sep=,\r\n\"Time\",\"{app=\"\"web\"\", env=\"\"a\"\"}\"\r\n\
                     2025-01-13 23:30:00,512 B\r\n2025-01-13 23:31:00,1.5 KiB\r\n\r\n";
    assert_eq!(
        show(formatted),
        r#"2025-01-13T23:30:00Z +1m; demand: {app="web", env="a"} [512.0, 1536.0]"#
    );
}

#[test]
fn proxmox_rrddata_is_cores_and_bytes() {
    assert_eq!(
        show(RRDDATA),
        "2025-01-13T23:00:00Z +1m; cpu: in [1.0, NaN, 2.0]; mem: in [100.0, NaN, 200.0]"
    );
}

#[test]
fn what_is_no_table_says_what_it_is() {
    let packed = gzip(WIDE.as_bytes());
    assert_refused(Desk::new().demand(&packed[..packed.len() - 12]), &["damaged or cut off"]);
    assert_refused(Desk::new().demand("<!DOCTYPE html><title>Sign in</title>"), &["HTML"]);
    assert_refused(Desk::new().demand(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"), &["save it as xlsx"]);
    assert_refused(Desk::new().reader.demand(&["no/such.csv"]), &["no/such.csv", "no such file"]);
}

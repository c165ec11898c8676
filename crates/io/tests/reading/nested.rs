//! Series that are found in JSON by their shape.

use crate::support::*;

const TWO: &str = "2025-01-13T23:00:00Z +5m; demand: a [1.0, 3.0] b [2.0, NaN]";

/// Fills in a series for `a` and one for `b`, and puts both in place of `ALL`.
fn document(outer: &str, series: &str) -> String {
    let one = |name, first, second| {
        series.replace("NAME", name).replace("V0", first).replace("V1", second)
    };
    let joint = if outer == "ALL" { "\n" } else { "," };
    timed(&outer.replace("ALL", &[one("a", "1", "3"), one("b", "2", "null")].join(joint)))
}

fn timed(text: &str) -> String {
    let text = text.replace("S0", "1736809200").replace("S1", "1736809500");
    text.replace("D0", r#""2025-01-13T23:00:00Z""#).replace("D1", r#""2025-01-13T23:05:00Z""#)
}

pub const SHAPES: [(&str, &str); 14] = [
    (
        "[ALL]",
        r#"{"target": "NAME", "tags": {"name": "NAME"}, "datapoints": [[V0, S0], [V1, S1]]}"#,
    ),
    (
        r#"{"status": "ok", "from_date": S0000, "values": [], "series": [ALL]}"#,
        r#"{"metric": "load", "tag_set": ["host:NAME"], "expression": "avg:load{host:NAME}", "unit": [{"id": 1}, null],
            "length": 2, "start": S0000, "pointlist": [[S0000.0, V0], [S1000.0, V1]]}"#,
    ),
    ("[ALL]", r#"{"metric": "load", "tags": {"host": "NAME"}, "dps": {"S0": V0, "S1": V1}}"#),
    (
        r#"{"timeSeries": [ALL]}"#,
        r#"{"resource": {"type": "vm", "labels": {"instance_name": "NAME", "zone": "z"}}, "points": [
            {"interval": {"startTime": D1, "endTime": D1}, "value": {"doubleValue": V1}},
            {"interval": {"startTime": D0, "endTime": D0}, "value": {"doubleValue": V0}}]}"#,
    ),
    (
        r#"{"results": [{"statement_id": 0, "series": [ALL]}]}"#,
        r#"{"name": "cpu", "tags": {"host": "NAME"}, "columns": ["time", "value"], "values": [[D0, V0], [D1, V1]]}"#,
    ),
    (
        "ALL",
        r#"{"metric": {"__name__": "load", "job": "NAME"}, "values": [V0, V1], "timestamps": [S0000, S1000]}"#,
    ),
    (
        r#"{"result": [{"metricId": "load", "data": [ALL]}]}"#,
        r#"{"dimensions": ["NAME"], "timestamps": [S0000, S1000], "values": [V0, V1]}"#,
    ),
    ("{ALL}", r#""NAME": [{"t": S0, "v": V0}, {"t": S1, "v": V1}]"#),
    (r#"{"status": "ok", "data": {ALL}}"#, r#""NAME": [[D0, V0], [D1, V1]]"#),
    (r#"{"labels": [D0, D1], "datasets": [ALL]}"#, r#"{"label": "NAME", "data": [V0, V1]}"#),
    (
        r#"{"results": {"A": {"frames": [ALL]}}}"#,
        r#"{"schema": {"fields": [{"name": "Time"}, {"name": "Value", "labels": {"pod": "NAME"}}]},
            "data": {"values": [[S0000, S1000], [V0, V1]]}}"#,
    ),
    (
        r#"{"aggregations": {"hosts": {"buckets": [ALL]}}}"#,
        r#"{"key": "NAME", "doc_count": 9, "over_time": {"buckets": [
            {"key_as_string": D0, "key": S0000, "doc_count": 5, "load": {"value": V0}},
            {"key_as_string": D1, "key": S1000, "doc_count": 4, "load": {"value": V1}}]}}"#,
    ),
    (
        r#"{"value": [{"name": {"value": "Load"}, "timeseries": [ALL]}]}"#,
        r#"{"metadatavalues": [{"name": {"value": "vmname"}, "value": "NAME"}], "data": [
            {"timeStamp": D0, "average": V0, "maximum": 9, "total": null}, {"timeStamp": D1, "average": V1}]}"#,
    ),
    (
        r#"{"facets": [ALL]}"#,
        r#"{"name": "NAME", "timeSeries": [{"results": [{"demand": V0}], "beginTimeSeconds": S0, "endTimeSeconds": S1},
            {"results": [{"demand": V1}], "beginTimeSeconds": S1, "endTimeSeconds": 1736809800}]}"#,
    ),
];

#[test]
fn series_are_found_by_their_shape() {
    for (outer, series) in SHAPES {
        let text = document(outer, series);
        let read = Desk::new().demand(&text).map(|demand| shown(&demand));
        assert_eq!(read.as_deref(), Ok(TWO), "{text}");
    }
}

#[test]
fn rows_and_snapshots_are_found_below_the_top() {
    let documents = [
        r#"{"meta": {"start": S0, "step": 300, "legend": ["a", "b"]}, "data": [[1, 2], [3, null]]}"#,
        r#"{"result": {"labels": ["time", "a", "b"], "data": [[S1, 3, null], [S0, 1, 2]]}}"#,
        r#"{"tables": [{"columns": [{"name": "TimeGenerated"}, {"name": "Computer"}, {"name": "Val"}],
            "rows": [[D0, "a", 1], [D0, "b", 2], [D1, "a", 3]]}]}"#,
        r#"[{"time": D0, "vms": [{"name": "a", "load": 1}, {"name": "b", "load": 2}]},
            {"time": D1, "vms": [{"name": "a", "load": 3}]}]"#,
        r#"{"data": {"series": [{"group_tags": ["host:a"]}, {"group_tags": ["host:b"]}],
            "times": [S0000, S1000], "values": [[1, 3], [2, null]]}}"#,
    ];
    for text in documents {
        let read = Desk::new().demand(timed(text)).map(|demand| shown(&demand));
        assert_eq!(read.as_deref(), Ok(TWO), "{text}");
    }
}

#[test]
fn metrics_become_resources() {
    let documents = [
        document("{ALL}", r#""NAME": {"cpu": [[S0, V0]], "mem": [[S0, 1500000000]]}"#),
        document("[ALL]", r#"{"vm": "NAME", "times": [S0], "cpu": [V0], "mem": [1500000000]}"#),
        document(
            "[ALL]",
            r#"{"host": "NAME", "metric": "cpu", "points": [[V0, S0]]},
               {"host": "NAME", "metric": "mem", "points": [[S0, 1500000000]]}"#,
        ),
    ];
    for text in documents {
        let both = "cpu: a [1.0] b [2.0]; mem: a [1500000000.0] b [1500000000.0]";
        assert!(show(&text).ends_with(both), "{text}: {}", show(&text));
    }
}

#[test]
fn an_amount_as_large_as_a_time_is_not_taken_for_it() {
    let text = r#"[{"target": "a", "datapoints": [[1500000000, S0], [1600000000, S1], [1610000000, 1736809800]]}]"#;
    assert!(show(timed(text)).starts_with("2025-01-13T23:00:00Z +5m; demand: a [1500000000.0,"));
}

#[test]
fn every_label_that_tells_series_apart_is_in_the_name() {
    let series = r#"{"pod": "NAME", "gpu": 0, "points": [[S0, 1], [S1, 1]]},
                    {"pod": "NAME", "gpu": 1, "points": [[S0, 2], [S1, 2]]}"#;
    let text = document("[ALL]", series);
    assert_eq!(Desk::new().demand(&text).unwrap().services(), ["a/0", "a/1", "b/0", "b/1"]);
    let by = |label: &str| {
        Desk::with(|options| options.service_columns = vec![label.into()]).demand(&text)
    };
    assert_refused(by("pod"), &["same name", "'gpu'"]);
    assert_refused(by("node"), &["no series has the label 'node'"]);
    let pages = r#"[{"host": "a", "page": 1, "points": [[S0, 1]]}, {"host": "a", "page": 2, "points": [[S1, 3]]}]"#;
    assert!(show(timed(pages)).ends_with("demand: a [1.0, 3.0]"));
}

#[test]
fn a_lone_series_is_named_by_its_owner_or_its_file() {
    let reply = |id| {
        timed(&format!(
            r#"{{"value": [{{"id": "{id}", "timeseries": [{{"data": [{{"timeStamp": D0, "average": 1, "maximum": 5}}]}}]}}]}}"#
        ))
    };
    assert!(show(reply("x")).ends_with("demand: in [1.0]"));
    let owned = reply("/groups/g/machines/web/providers/Insights/metrics/Load");
    assert!(Desk::with(|options| options.peaks = true).show(owned).ends_with("demand: web [5.0]"));
}

#[test]
fn figures_with_no_names_must_be_chosen() {
    let text = timed(r#"{"a": [[D0, 300, 1], [D1, 300, 3]], "b": [[D0, 300, 2]]}"#);
    assert_refused(Desk::new().demand(&text), &["--value-column demand=column3"]);
    assert_eq!(
        Desk::with(|options| options.value_columns = vec!["demand=column3".into()]).show(text),
        TWO
    );
}

#[test]
fn a_point_with_too_many_fields_is_refused() {
    let fields: String = (0..20_001).map(|n| format!(r#", "f{n}": 1"#)).collect();
    let text = timed(&format!(r#"{{"a": {{"b": [{{"time": S0{fields}}}]}}}}"#));
    assert_refused(Desk::new().demand(text), &["20000 fields"]);
}

//! `stochpack fit`, and through it the reading flags and the output of every command.

use std::io::Write;
use std::process::{Command, Output, Stdio};

use serde_json::{Value, json};

const USAGE: &str = "time,vm,cpu,mem
2025-01-13T23:00:00Z,web,1,1Ki
2025-01-13T23:00:00Z,idle,,
2025-01-13T23:30:00Z,web,2,1Ki
2025-01-13T23:30:00Z,web,4,1Ki
2025-01-14T00:30:00Z,web,5,4Ki
";

fn start(arguments: &[&str], input: &str) -> std::process::Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_stochpack"));
    command
        .arg("fit")
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // A command that refuses its flags exits without reading.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    child
}

fn fit(arguments: &[&str], input: &str) -> Output {
    start(arguments, input).wait_with_output().unwrap()
}

#[track_caller]
fn printed(arguments: &[&str], input: &str) -> String {
    let output = fit(arguments, input);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_table_shows_what_was_understood() {
    let expected = "\
Source     standard input: long history, 5 rows (CSV)
           took 'time' for the time, because it holds dates
           took 'vm' for the service, because of its name
Services   1
Resources  cpu, mem
Time       2025-01-13T23:00:00Z to 2025-01-14T00:30:00Z
Step       30m (4 slots in all)
Coverage   75%
Dropped    idle (no sample)
Merged     2 of the samples, into others in the same slot

service  cpu mean  cpu sd  mem mean  mem sd  coverage
web             3       2      2048    1774       75%
";
    assert_eq!(printed(&["-"], USAGE), expected);
}

#[test]
fn json_has_the_figures_and_the_warnings() {
    let fit: Value = serde_json::from_str(&printed(&["-", "--format", "json"], USAGE)).unwrap();
    assert_eq!(fit["schema_version"], 1);
    assert_eq!(fit["sources"][0]["layout"], "long");
    assert_eq!(fit["timeline"]["step"], 1800.0);
    assert_eq!(fit["dropped_services"], json!(["idle"]));
    assert_eq!(fit["services"][0]["mean"], json!([3.0, 2048.0]));
    assert_eq!(fit["warnings"].as_array().unwrap().len(), 2);
}

#[test]
fn csv_is_a_summary_that_reads_back() {
    let summary = printed(&["-", "--format", "csv"], USAGE);
    assert_eq!(
        summary,
        "service,cpu_mean,cpu_variance,mem_mean,mem_variance\nweb,3,4,2048,3145728\n"
    );
    assert_eq!(printed(&["-", "--format", "csv"], &summary), summary);
}

#[test]
fn flags_choose_and_grow_the_history() {
    let flags =
        ["cpu=-", "--format=csv", "--step=1h", "--peaks", "--until=2025-01-14", "--growth=50%"];
    assert_eq!(printed(&flags, USAGE), "service,mean,variance\nweb,6,0\n");
    let flags = [
        "-",
        "--format=csv",
        "--separator=tab",
        "--decimal=comma",
        "--date-order=mdy",
        "--growth",
        "-50%",
    ];
    assert_eq!(
        printed(&flags, "time\ta\n01/02/2025\t1,500\n"),
        "service,mean,variance\na,0.75,0\n"
    );
    assert_eq!(fit(&["-", "--growth", "20"], USAGE).status.code(), Some(2));
}

#[test]
fn bad_input_exits_2_and_keeps_the_old_output() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("summary.csv");
    let arguments = ["-", "--output", path.to_str().unwrap()];
    assert_eq!(printed(&arguments, "vm,avg,sd\nweb,1,2\n"), "");
    let failed = fit(&arguments, "vm,avg,sd\nweb,-1,2\n");
    assert_eq!(failed.status.code(), Some(2));
    assert!(failed.stderr.starts_with(b"error: standard input, line 2, column 2 ('avg'): "));
    assert_eq!(std::fs::read_to_string(path).unwrap(), "service,mean,variance\nweb,1,4\n");
}

#[test]
fn control_characters_reach_no_output() {
    let name = "a\x1b[2J\u{9b}\x7fb";
    let tables = [format!("t,{name},{name}x\n0,1,\n"), format!("t,{name}\n0,-1\n")];
    for (format, table) in
        ["table", "csv", "json"].into_iter().flat_map(|f| tables.iter().map(move |t| (f, t)))
    {
        let output = fit(&["-", "--format", format], table);
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            text.contains("[2J") && !text.contains(|c: char| c.is_control() && c != '\n'),
            "{text:?}"
        );
    }
    let fit: Value =
        serde_json::from_str(&printed(&["-", "--format", "json"], &tables[0])).unwrap();
    assert_eq!(fit["services"][0]["service"], name);
}

#[test]
fn a_closed_pipe_is_quiet() {
    let rows: String = (0..50_000).map(|n| format!("s{n},1,1\n")).collect();
    let mut child = start(&["-", "--format", "csv"], &format!("service,mean,sd\n{rows}"));
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));
}

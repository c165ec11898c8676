//! Input past a stated limit is refused before it is allocated for.

use std::io::{Cursor, Write};

use crate::support::*;

#[test]
fn a_stray_time_does_not_make_a_huge_grid() {
    let table = "time,a\n1925-01-01T00:00:00Z,1\n2025-01-01T00:00:00Z,1\n2025-01-01T00:00:01Z,1\n2025-01-01T00:00:02Z,1\n";
    assert_refused(Desk::new().demand(table), &["1925-01-01", "10000000 slots", "--since"]);
    assert!(Desk::with(|options| options.since = Some("1d".into())).demand(table).is_ok());
    assert_refused(
        Desk::new().demand("t,a\n0,1\n1,1\n2,1\n5000000,1\n"),
        &["1000 cells for each of the 4 samples"],
    );
    let mut fine = Desk::with(|options| options.step = Some("1s".into()));
    assert_refused(fine.demand("time,a\n1925-01-01,1\n2025-01-01,1\n"), &["over the limit"]);
}

#[test]
fn many_services_on_a_long_grid_are_refused() {
    let rows: String =
        (0..400).map(|n| format!("0,s{n},1\n1,s{n},1\n2,s{n},1\n9000000,s{n},1\n")).collect();
    assert_refused(Desk::new().demand(format!("t,vm,value\n{rows}")), &["1000000000 cells"]);
}

#[test]
fn long_rows_names_and_headers_are_refused() {
    assert_refused(
        Desk::new().demand(format!("t,a\n0,{}", "1".repeat(65 << 20))),
        &["line 2", "64 MiB"],
    );
    assert_refused(
        Desk::new().demand(format!("vm,mean,sd\n{},1,0", "x".repeat(5000))),
        &["line 2", "4096 bytes"],
    );
    for cell in ["a,", "\"a\","] {
        assert_refused(Desk::new().demand(cell.repeat(1_000_100)), &["1000000 columns"]);
    }
}

#[test]
fn deep_json_is_refused() {
    assert_refused(Desk::new().demand("[".repeat(100_000)), &["64 levels"]);
}

#[test]
fn a_gzip_bomb_is_refused() {
    let blank_lines = format!("{}\n", " ".repeat(1 << 16)).repeat(16);
    let bomb = [gzip(b"t,a\n0,1\n"), gzip(blank_lines.as_bytes()).repeat(2000)].concat();
    assert_refused(Desk::new().demand(bomb), &["500 times its size"]);
}

#[test]
fn a_workbook_that_unpacks_too_far_is_refused() {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("xl/sharedStrings.xml", zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(&vec![b' '; 65 << 20]).unwrap();
    assert_refused(
        Desk::new().demand(archive.finish().unwrap().into_inner()),
        &["500 times its size"],
    );
}

//! Numbers, units, missing values and names.

use proptest::prelude::*;
use stochpack_io::{
    CsvWriter, Decimal, Result, migration_script, parse_duration, parse_share, terminal_safe,
};

use crate::support::*;

fn mean(desk: &mut Desk, cell: &str) -> Result<f64> {
    Ok(desk.demand(format!("service,mean,sd\nweb,\"{cell}\",0\n"))?.mean(0)[0])
}

#[test]
fn units_scale_cells_and_flags_alike() {
    const GI: f64 = (1 << 30) as f64;
    let cases = [
        ("500m", 0.5),
        ("300m", 0.3),
        ("500M", 5e8),
        ("0.2Gi", 0.2 * GI),
        ("1.2 GiB", 1.2 * GI),
        ("10 Gbit/s", 1e10),
        ("100Mbps", 1e8),
        ("45%", 0.45),
        ("1.5 K", 1500.0),
        (".5", 0.5),
        ("1E", 1e18),
        ("1E3", 1000.0),
        ("1Ei", GI * GI),
        ("2 cores", 2.0),
        ("500 mCPUs", 0.5),
        ("500mcpu", 0.5),
        ("500 mCores", 0.5),
        ("500 mvCPU", 0.5),
        ("500 Millicores", 0.5),
        ("250000000 nanocores", 0.25),
        ("2400 mhz", 2.4e9),
        ("512mb", 512e6),
        ("3 kIOPS", 3000.0),
        ("2.5GHz", 2.5e9),
        ("16gb", 16e9),
        ("250u", 0.00025),
        ("１２", 12.0),
        ("1'000", 1000.0),
        ("-0", 0.0),
    ];
    let mut desk = Desk::new();
    let demand = desk.demand(SUMMARY).unwrap();
    for (text, value) in cases {
        assert_eq!(mean(&mut desk, text), Ok(value), "{text}");
        assert_eq!(desk.reader.amounts("--capacity", text, &demand), Ok(vec![value]), "{text}");
    }
}

#[test]
fn what_is_no_amount_is_refused() {
    let cases = [
        ("-1", "negative"),
        ("inf", "infinite"),
        ("1e31", "limit"),
        ("1e999", "infinite"),
        ("12 apples", "not a number"),
        ("1,2,3", "not a number"),
        ("#DIV/0!", "not a number"),
        ("1 2", "not a number"),
        ("10³", "not a number"),
        ("5 ms", "not a number"),
        ("5 MCores", "not a number"),
        ("8 E cores", "not a number"),
        ("5 mops/s", "not a number"),
        ("5 m/s", "not a number"),
        ("5 mw", "not a number"),
        ("5 pW", "not a number"),
        ("5 GiHz", "not a number"),
    ];
    for (text, fault) in cases {
        assert_refused(mean(&mut Desk::new(), text), &["line 2, column 2", fault]);
    }
}

#[test]
fn an_ambiguous_separator_names_the_flag_that_settles_it() {
    assert_refused(mean(&mut Desk::new(), "1,234"), &["'1,234' is ambiguous", "--decimal"]);
    assert_refused(Desk::new().demand("vm;avg;sd\nweb;1.234;5\n"), &["'1.234' is ambiguous"]);
    assert_eq!(mean(&mut Desk::with(|o| o.decimal = Some(Decimal::Point)), "1,234"), Ok(1234.0));
    assert_eq!(mean(&mut Desk::with(|o| o.decimal = Some(Decimal::Comma)), "1,234"), Ok(1.234));
    assert_eq!(mean(&mut Desk::new(), "1.234"), Ok(1.234));
    assert_eq!(show("vm\tavg\tsd\nweb\t1.234\t0\n"), "demand: web 1.234/0");
}

#[test]
fn a_number_far_below_settles_the_decimal_mark() {
    let rows: String = (0..5000).map(|n| format!("s{n};1.234;0\n")).collect();
    for (last, first) in [("0,5", 1234.0), ("0.5", 1.234)] {
        let demand = Desk::new().demand(format!("vm;avg;sd\n{rows}last;{last};0\n")).unwrap();
        assert_eq!((demand.mean(0)[0], demand.mean(0)[5000]), (first, 0.5));
    }
}

#[test]
fn two_decimal_marks_in_one_table_are_refused() {
    assert_refused(Desk::new().demand("vm;avg;sd\na;1.5;0\nb;2,5;0\n"), &["line 3", "--decimal"]);
}

#[test]
fn bits_beside_bytes_are_reported() {
    let mut desk = Desk::new();
    let demand = desk.demand("flow,mean,sd\na,100 MB/s,0\n").unwrap();
    desk.reader.bins("2x1Gbit/s", &demand).unwrap();
    desk.assert_warned("bits and some in bytes");
}

#[test]
fn missing_values_stay_gaps() {
    assert_eq!(
        show("t,web\n0,1\n1,NaN\n2,null\n3,N/A\n4,-\n5,\n6,#N/A\n7,2\n"),
        "0 +1; demand: web [1.0, NaN, NaN, NaN, NaN, NaN, NaN, 2.0]"
    );
}

#[test]
fn names_stay_as_typed() {
    let names = ["007", "7", "NA", "null", "1e3", "'quoted'", "#1", "TRUE"];
    let summary =
        format!("service,mean,sd\n{}", names.map(|name| format!("{name},1,0\n")).concat());
    let long = format!("t,service,value\n{}", names.map(|name| format!("0,{name},1\n")).concat());
    let wide = format!("t,{}\n0{}\n", names.join(","), ",1".repeat(names.len()));
    for table in [summary, long, wide] {
        assert_eq!(Desk::new().demand(table).unwrap().services(), names);
    }
}

#[test]
fn names_that_look_alike_are_reported() {
    let mut desk = Desk::new();
    desk.demand("t,service,value\n0,web,1\n1,WEB,1\n").unwrap();
    desk.assert_warned("'web' and 'WEB' are different services");
}

fn written(name: &str) -> String {
    let mut bytes = Vec::new();
    CsvWriter::new(&mut bytes).row([name]).unwrap();
    String::from_utf8(bytes).unwrap().trim_end_matches('\n').to_string()
}

#[test]
fn only_dangerous_names_are_changed_in_csv() {
    for name in ["web-1", "007", "qemu/100/db", "café", "a b", r"corp\vm", "'quoted'", "a=b"] {
        assert_eq!(written(name), name);
    }
    assert_eq!(written("=cmd()"), "'=cmd()");
    assert_eq!(written("a;=cmd()"), "\"a;=cmd()\"");
    assert_eq!(written("a\x1b[2J"), r"'a\u{1b}[2J");
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn any_name_is_harmless_in_csv_and_reads_back(name in r#"[-=+@'"\\,;a#\x1b\x00]([-='"\\,;|\t\r\n\x1b\u{9b}\u{202e} é]|u\{1b\}){0,6}[a'"\\\x1b]"#) {
        let cell = written(&name);
        prop_assert!(!cell.trim_start_matches('"').starts_with(['=', '+', '-', '@']) || name.starts_with('"'));
        prop_assert_eq!(terminal_safe(&cell).into_owned(), cell.clone());
        let demand = Desk::new().demand(format!("service,mean,sd\n{cell},1,0\n")).unwrap();
        prop_assert_eq!(demand.services(), [name]);
    }

    #[test]
    fn any_number_reads_back_exactly(value in prop_oneof![0.0..1e-5, 0.0..1e4, 0.0..1e29]) {
        let mut bytes = b"service,mean,sd\n".to_vec();
        CsvWriter::new(&mut bytes).text("web").number(value).number(0.0).end_row().unwrap();
        prop_assert_eq!(Desk::new().demand(bytes).unwrap().mean(0)[0], value);
    }
}

#[test]
fn durations_and_shares_are_read() {
    for (text, seconds) in
        [("500ms", 0.5), ("10s", 10.0), ("1.5h", 5400.0), ("2 weeks", 1_209_600.0)]
    {
        assert_eq!(parse_duration(text).unwrap().as_secs_f64(), seconds);
    }
    for text in ["", "10", "-5s", "1M", "9999999y", "1..2s"] {
        assert_refused(parse_duration(text), &["is not a duration"]);
    }
    assert_eq!(parse_share("-20 %"), Ok(-0.2));
    assert_refused(parse_share("nan"), &["is not a share"]);
}

#[test]
fn a_script_holds_no_users_text_outside_comments() {
    let script = migration_script([("lxc/7/a\nreboot", "n1", "n2", "why\nreboot")]).unwrap();
    let named: Vec<_> = script.lines().filter(|line| line.contains("reboot")).collect();
    assert_eq!(named, ["# 1. lxc/7/a\\u{a}reboot: why\\u{a}reboot"]);
    assert!(script.contains("\non n1 pct migrate 7 n2 --restart\n"));
    assert_refused(migration_script([("web", "n1", "n2", "")]), &["'web' is not a Proxmox guest"]);
    assert_refused(migration_script([("qemu/1;id", "n1", "n2", "")]), &["not a Proxmox guest"]);
    for node in ["n2; reboot", "$(id)", "-oProxyCommand", ""] {
        assert_refused(
            migration_script([("qemu/1", "n1", node, "")]),
            &["not the name of a Proxmox node"],
        );
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let desk = Desk::new();
    let path = desk.file("plan.csv", "old");
    let failed = stochpack_io::write_atomically(path.as_ref(), |out| {
        out.write_all(&[b'x'; 100_000])?;
        Err(std::io::ErrorKind::StorageFull.into())
    });
    assert!(matches!(failed, Err(stochpack_io::Error::System(text)) if text.contains("plan.csv")));
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(std::fs::read_dir(desk.path("")).unwrap().count(), 1);
}

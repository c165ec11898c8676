//! Spellings of time, and putting samples on one grid.

use proptest::prelude::*;
use stochpack_io::{DateOrder, TimeUnit};

use crate::support::*;

/// One service's history, with the values 1, 2, 3 and so on.
fn counting<T: std::fmt::Display>(times: impl IntoIterator<Item = T>) -> String {
    let rows = times.into_iter().zip(1..).map(|(time, value)| format!("\"{time}\",{value}\n"));
    format!("time,a\n{}", rows.collect::<String>())
}

#[test]
fn every_spelling_gives_the_same_instants() {
    let spellings = [
        ["2025-01-13T23:30:00Z", "2025-01-14T00:00:00.000Z"],
        ["2025-01-14T05:00:00+05:30", "2025-01-13 19:00:00-0500"],
        ["2025-01-13 23:30", "2025-01-14"],
        ["2025/1/13 23:30:00", "2025/01/14 0:00:00 UTC"],
        ["13.01.2025 23:30", "14.01.2025 01:00 CET"],
        ["13/01/2025 23:30", "14/01/2025 00:00"],
        ["1/13/25 11:30 PM", "1/14/25, 12:00:00 AM"],
        ["Jan 13, 2025 11:30 pm", "14-Jan-2025 00:00"],
        ["Mon, 13 Jan 2025 23:30:00 GMT", "2025-01-14T01:00:00+01:00[Europe/Berlin]"],
        ["2025年1月13日 23:30", "20250114T000000Z"],
        ["202501132330", "202501140000"],
        ["1736811000", "1736812800.0"],
        ["1736811000000", "1.7368128e12"],
        ["1736811000000000", "1736812800000000"],
        ["1736811000000000000", "1736812800000000000"],
        ["45670.9791666667", "45671"],
    ];
    for times in spellings {
        assert_eq!(
            show(counting(times)),
            "2025-01-13T23:30:00Z +30m; demand: a [1.0, 2.0]",
            "{times:?}"
        );
    }
    assert_eq!(
        show("Date,Time,a\n2025-01-13,23:30,1\n2025-01-14,00:00,2\n"),
        show(counting(spellings[0]))
    );
}

#[test]
fn slot_numbers_need_not_start_at_zero_or_be_complete() {
    assert_eq!(show("t,a\n2016,1\n2017,2\n2019,3\n"), "2016 +1; demand: a [1.0, 2.0, NaN, 3.0]");
    assert_eq!(show(",a\n45000,1\n45001,2\n"), "45000 +1; demand: a [1.0, 2.0]");
    assert_eq!(show(counting([0.0, 0.25, 0.5])), "0 +0.25; demand: a [1.0, 2.0, 3.0]");
    let mut desk = Desk::with(|options| options.time_unit = Some(TimeUnit::Seconds));
    assert_eq!(desk.show(counting([0, 300])), "1970-01-01T00:00:00Z +5m; demand: a [1.0, 2.0]");
}

#[test]
fn day_and_month_are_settled_by_evidence_or_by_the_flag() {
    let table = counting(["01/02/2025", "02/02/2025"]);
    assert_refused(
        Desk::new().demand(&table),
        &["line 2", "'01/02/2025' is ambiguous", "--date-order"],
    );
    let ordered = |order| Desk::with(|options| options.date_order = Some(order)).show(&table);
    assert!(ordered(DateOrder::DayFirst).starts_with("2025-02-01T00:00:00Z +1d"));
    assert!(ordered(DateOrder::MonthFirst).starts_with("2025-01-02T00:00:00Z +31d"));
    assert!(
        show(counting(["11/02/2025", "12/02/2025", "13/02/2025"]))
            .starts_with("2025-02-11T00:00:00Z +1d")
    );
    assert_refused(
        Desk::new().demand(counting(["13/01/2025", "01/14/2025"])),
        &["line 3", "day first"],
    );
}

#[test]
fn bad_times_are_located() {
    for (time, fault) in [
        ("2025-02-30", "is not a time"),
        ("", "missing"),
        ("7", "another kind"),
        ("2025-01-01 25:00", "is not a time"),
    ] {
        assert_refused(
            Desk::new().demand(counting(["2025-01-01", "2025-01-02", time])),
            &["line 4, column 1", fault],
        );
    }
    assert_refused(
        Desk::new().demand(counting([1_736_811_000_i64, 1_736_812_800_000])),
        &["--time-unit"],
    );
}

#[test]
fn repeated_times_are_merged_and_reported() {
    let mut desk = Desk::new();
    assert_eq!(desk.show(counting([0, 1, 1, 2])), "0 +1; demand: a [1.0, 2.5, 4.0]");
    assert_eq!(desk.reader.understanding().merged_samples, 1);
    desk.assert_warned("1 sample fell in a slot that had one");
}

#[test]
fn samples_logged_twice_a_few_seconds_apart_do_not_set_the_step() {
    let times = [0, 3, 300, 300, 304, 600, 602, 901, 903, 1200, 1205].map(|n| 1_736_811_000 + n);
    assert!(show(counting(times)).ends_with("+5m; demand: a [1.5, 4.0, 6.5, 8.5, 10.5]"));
}

#[test]
fn a_daylight_saving_change_is_undone_by_the_zone() {
    let berlin = || Desk::with(|options| options.timezone = Some("Europe/Berlin".into()));
    let autumn = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
        .map(|time| format!("2025-10-26 {time}"));
    assert_eq!(
        berlin().show(counting(&autumn)),
        "2025-10-25T23:30:00Z +30m; demand: a [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]"
    );
    assert!(
        berlin().show(counting(autumn.iter().rev())).ends_with("[6.0, 5.0, 4.0, 3.0, 2.0, 1.0]")
    );
    let spring = ["01:00", "01:30", "03:00"].map(|time| format!("2025-03-30 {time}"));
    assert_eq!(
        berlin().show(counting(spring)),
        "2025-03-30T00:00:00Z +30m; demand: a [1.0, 2.0, 3.0]"
    );
    let mut desk = Desk::new();
    assert!(desk.show(counting(&autumn)).ends_with("[1.0, 3.0, 4.0, 6.0]"));
    desk.assert_warned("--timezone");
}

#[test]
fn resampling_takes_means_or_peaks_on_the_hour() {
    // 23:30, then 00:00 a little early, 00:30 and 01:00.
    let table = counting([0, 1798, 3600, 5400].map(|n| 1_736_811_000 + n));
    let hourly = |peaks| {
        Desk::with(|options| (options.step, options.peaks) = (Some("1h".into()), peaks))
            .show(&table)
    };
    assert_eq!(hourly(false), "2025-01-13T23:00:00Z +1h; demand: a [1.0, 2.5, 4.0]");
    assert_eq!(hourly(true), "2025-01-13T23:00:00Z +1h; demand: a [1.0, 3.0, 4.0]");
    let numbered =
        |step: &str| Desk::with(|options| options.step = Some(step.into())).demand(counting(5..9));
    assert_eq!(shown(&numbered("2").unwrap()), "5 +2; demand: a [1.5, 3.5]");
    assert_refused(numbered("1h"), &["slot numbers", "--time-unit"]);
    assert_refused(numbered("0"), &["above zero"]);
}

#[test]
fn a_window_keeps_its_start_and_leaves_out_its_end() {
    let window = |since: &str, until: &str, table: &str| {
        Desk::with(|options| {
            (options.since, options.until) = (Some(since.into()), Some(until.into()))
        })
        .demand(table)
    };
    let middle = "2025-01-13T23:30:00Z +30m; demand: web [1200.25, NaN] café [20.0, 30.0]";
    assert_eq!(shown(&window("2025-01-13T23:10:00Z", "2025-01-14 00:30", WIDE).unwrap()), middle);
    assert_eq!(shown(&window("90m", "30m", WIDE).unwrap()), middle);
    assert_eq!(shown(&window("1", "3", &counting(0..5)).unwrap()), "1 +1; demand: a [2.0, 3.0]");
    assert_refused(
        window("2026-01-01", "2027-01-01", WIDE),
        &["leave nothing", "2025-01-13T23:00:00Z"],
    );
    assert_refused(window("soon", "1d", WIDE), &["--since 'soon'"]);
}

#[test]
fn resources_with_different_steps_meet_on_the_coarser() {
    let mut desk = Desk::new();
    let cpu = desk.file("cpu", counting((0..6).map(|n| 1_736_811_000 + 60 * n)));
    let mem = desk.file("mem", counting((0..3).map(|n| 1_736_811_000 + 180 * n)));
    let demand = desk.reader.demand(&[format!("cpu={cpu}"), format!("mem={mem}")]).unwrap();
    assert_eq!(
        shown(&demand),
        "2025-01-13T23:30:00Z +3m; cpu: a [2.0, 5.0, NaN]; mem: a [1.0, 2.0, 3.0]"
    );
    desk.assert_warned("resampled");
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn shuffled_rows_on_drifting_clocks_find_their_slots(
        order in Just((0..90).collect::<Vec<i64>>()).prop_shuffle(),
        drift in prop::collection::vec(-6..=6_i64, 90),
        phase in 0..300_i64,
    ) {
        let row = |&n: &i64| format!("{},s{},{}\n", 1_736_811_000 + phase + n / 3 * 300 + drift[n as usize], n % 3, n / 3);
        let demand = Desk::new().demand(format!("time,vm,value\n{}", order.iter().map(row).collect::<String>())).unwrap();
        prop_assert_eq!(demand.timeline().unwrap().step, 300.0);
        for service in 0..3 {
            prop_assert_eq!(demand.samples(0, service).unwrap(), (0..30).map(|n| n as f32).collect::<Vec<_>>());
        }
    }
}

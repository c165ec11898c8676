//! Different series are never averaged into one.

use crate::support::*;

const START: i64 = 1_736_811_000;

/// A header, and rows for each of some steps.
fn table(header: &str, steps: i64, rows: impl Fn(i64) -> String) -> String {
    format!("{header}\n{}", (0..steps).map(rows).collect::<String>())
}

fn by(columns: &[&str]) -> Desk {
    Desk::with(|options| {
        options.service_columns = columns.iter().map(|&name| name.into()).collect()
    })
}

#[test]
fn containers_are_told_apart_at_any_offset_within_a_slot() {
    for offset in [0, 2, 17, 30] {
        for steps in [4, 3000] {
            let rows = |n| {
                format!("{},web,app,4\n{},web,proxy,1\n", START + 60 * n, START + 60 * n + offset)
            };
            let text = table("time,pod,container,cpu", steps, rows);
            let flags = "--service-column 'pod' --service-column 'container'";
            assert_refused(Desk::new().demand(&text), &["line 3, column 3", flags]);
            let demand = by(&["pod", "container"]).demand(&text).unwrap();
            assert_eq!(demand.mean(0), [4.0, 1.0]);
        }
    }
}

#[test]
fn numbered_parts_are_told_apart_even_if_they_take_turns_evenly() {
    for name in ["replica", "task_index", "gpu"] {
        let text = table(&format!("time,vm,{name},cpu"), 12, |n| {
            format!("{},a,{},4.5\n", START + 30 * n, n % 2)
        });
        assert_refused(Desk::new().demand(text), &[&format!("--service-column '{name}'")]);
    }
}

#[test]
fn a_second_series_far_below_the_first_is_found() {
    let series = |header, label: &str, late: i64| {
        let rows =
            table(header, 3000, |n| format!("{},{label},{}.5\n", START + 300 * n + late, n % 7));
        rows.trim_start().to_string()
    };
    let cases = [
        ("time,vm,disk_name,value", "a,sda", "a,sdb", "disk_name"),
        ("time,vm,region,usage", "a,1", "a,2", "region"),
        ("time,vm,unit_no,watts", "a,0", "a,1", "unit_no"),
        ("time,card,watts", "0", "1", "card"),
        ("time,site,a,b", "east,1.5", "west,1.5", "site"),
    ];
    for (header, first, second, column) in cases {
        for late in [0, 7] {
            let text = series(header, first, 0) + &series("", second, late);
            assert_refused(Desk::new().demand(text), &[&format!("--service-column '{column}'")]);
        }
    }
}

#[test]
fn all_the_columns_that_are_needed_are_named_at_once() {
    let rows = |n| {
        let row = |part: i32| {
            format!("{},a,{},{},z{},5.5\n", START + 60 * n, part / 2, part % 2, part / 2)
        };
        (0..4).map(row).collect()
    };
    let error = Desk::new().demand(table("time,vm,region,rack,zone,usage", 6, rows)).unwrap_err();
    let flags = "--service-column 'vm' --service-column 'zone' --service-column 'rack' to keep";
    assert!(error.to_string().contains(flags), "{error}");
}

#[test]
fn labels_that_follow_one_another_are_one_series() {
    type Label = fn(i64) -> String;
    let labels: [(i64, Label); 5] = [
        (300, |n| format!("h{}", n / 20 % 2)),
        (300, |n| {
            ["ok", "warn", "ok", "ok", "bad", "warn", "warn"][(n * n % 11 % 7) as usize].into()
        }),
        (86_400, |n| ["Mo", "Di", "Mi", "Do", "Fr", "Sa", "So"][n as usize % 7].into()),
        (8 * 3600, |n| ["early", "late", "night"][n as usize % 3].into()),
        (300, |n| format!("request-{n}")),
    ];
    for (step, label) in labels {
        let text = table("time,vm,tag,value", 2500, |n| {
            format!("{},a,{},2\n", START + step * n, label(n))
        });
        let demand = Desk::new().demand(text).unwrap();
        assert_eq!((demand.mean(0), demand.timeline().unwrap().slots), (&[2.0][..], 2500));
    }
}

#[test]
fn whole_numbers_that_alternate_are_samples() {
    let text =
        table("time,vm,cpu,mem", 40, |n| format!("{},a,{},8\n", START + 60 * n + n % 3, 1 + n % 2));
    assert_eq!(Desk::new().demand(text).unwrap().mean(0), [1.5]);
    let wide =
        table("time,gpu,search-index", 40, |n| format!("{},{},{}\n", START + 60 * n, n % 2, n % 4));
    assert_eq!(Desk::new().demand(wide).unwrap().mean(0), [0.5, 1.5]);
}

#[test]
fn a_number_can_name_the_services() {
    let rows = |n| format!("{n},0,Tesla T4,30 %\n{n},1,Tesla T4,70 %\n");
    assert_eq!(
        show(table("timestamp, index, name, utilization.gpu [%]", 2, rows)),
        "0 +1; utilization_gpu: 0 [0.3, 0.3] 1 [0.7, 0.7]"
    );
    assert_eq!(
        show("t,gpu,watts\n0,0,5\n0,1,7\n1,0,6\n1,1,8\n"),
        "0 +1; watts: 0 [5.0, 6.0] 1 [7.0, 8.0]"
    );
}

#[test]
fn two_metrics_are_not_one_resource() {
    let text = "t,vm,metric,value\n0,a,CPU usage (MHz),900\n0,a,CPU usage (%),30\n";
    assert_refused(Desk::new().demand(text), &["line 3", "'CPU usage (MHz)' and 'CPU usage (%)'"]);
}

#[test]
fn rows_for_all_processors_stand_for_the_single_ones() {
    let kinds = [
        ("host,cpu", ["cpu0", "cpu1", "cpu-total"]),
        ("Computer,InstanceName", ["0", "1", "_Total"]),
        ("Entity,Instance", ["0", "1", ""]),
    ];
    for (names, [first, second, all]) in kinds {
        let rows = |n| {
            format!(
                "{n},a,{first},10\n{n},a,{second},50\n{n},a,{all},20\n{n},b,{first},5\n{n},b,{all},5\n"
            )
        };
        let mut desk = Desk::new();
        let text = table(&format!("t,{names},value"), 2, rows);
        assert_eq!(desk.show(text), "0 +1; demand: a [20.0, 20.0] b [5.0, 5.0]", "{names}");
        desk.assert_warned("stands for all instances");
    }
}

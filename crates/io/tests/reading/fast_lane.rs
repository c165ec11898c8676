//! Past the first rows, ordinary lines are parsed by other code. It must give the same answers.

use proptest::prelude::*;
use proptest::sample::select;

use crate::support::*;

/// More rows than are ever read ahead, so that those after them take the fast lane.
const LEAD: usize = 2100;

fn amount() -> impl Strategy<Value = String> {
    prop_oneof![
        8 => "[0-9]{1,9}",
        16 => r"[0-9]{0,5}\.[0-9]{1,6}",
        4 => r"[0-9]{1,3}\.([0-9]{10,20})?(e-?[0-9])?",
        2 => select(&["", "NaN", "2Ki", " 7", "\"8\"", "+1", "5%"][..]).prop_map(String::from),
    ]
}

/// The text with a space after each cell, which keeps every line out of the fast lane.
fn spaced(text: &str, separator: &str) -> String {
    text.replace(separator, &format!(" {separator}")).replace("\r\n", "\n").replace('\n', " \n")
}

fn time(style: usize, slot: usize) -> String {
    let (day, hour, minute) = (13 + slot / 1440, slot / 60 % 24, slot % 60);
    match style {
        0 => format!("2025-01-{day}T{hour:02}:{minute:02}:00+01:00"),
        1 => format!("\"2025-01-{day} {hour:02}:{minute:02}:00\""),
        2 => format!(
            "2025-01-{day} {:02}:{minute:02}:00 {}",
            (hour + 11) % 12 + 1,
            ["AM", "PM"][hour / 12]
        ),
        3 => format!("{day}/01/2025 {hour}:{minute}"),
        4 => (1_736_811_000 + 60 * slot).to_string(),
        _ => slot.to_string(),
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn every_layout_reads_as_on_the_general_path(
        rows in prop::collection::vec((amount(), amount(), select(&["a", "\"a\"", "b ", "é", "'=c"][..])), 300),
        style in 0..6_usize,
        (separator, mark) in select(&[(",", "."), ("\t", "."), (";", ",")][..]),
        end in select(&["\n", "\r\n"][..]),
    ) {
        let lead = std::iter::repeat_n(("0.5".to_string(), "1".to_string(), "a"), LEAD);
        let rows: Vec<_> = lead.chain(rows).enumerate().collect();
        let table = |header: &str, line: &dyn Fn(usize, &str, &str, &str) -> String| {
            let lines = rows.iter().map(|(slot, (x, y, name))| line(*slot, x, y, name) + end);
            (format!("{header}{end}") + &lines.collect::<String>()).replace(',', separator).replace('.', mark)
        };
        let tables = [
            table("time,x,y", &|slot, x, y, _| format!("{},{x},{y}", time(style, slot))),
            table("mem,vm,note,time,cpu", &|slot, x, y, name| format!("{x},{name},ok,{},{y}", time(style, slot))),
            table("sd,vm,mean", &|slot, x, _, _| format!("{x},s{slot},{x}")),
        ];
        for text in tables {
            prop_assert!(show(&text) == show(spaced(&text, separator)), "{}", &text[..40]);
        }
    }
}

#[test]
fn faults_in_the_fast_lane_are_located() {
    let lead: String = (0..LEAD).map(|slot| format!("{slot},1.5,2\n")).collect();
    let faults = [
        ("9,-1,2", "negative"),
        ("9,1,1e31", "limit"),
        ("9,1,2,3", "more cells"),
        ("x,1,2", "not a time"),
        ("9,1.2.3,2", "not a number"),
        ("1736811000,1,2", "another kind"),
    ];
    for (row, fault) in faults {
        assert_refused(
            Desk::new().demand(format!("t,a,b\n{lead}{row}\n{lead}")),
            &["line 2102", fault],
        );
    }
    assert_refused(
        Desk::new().demand(format!("vm,mean,sd\n{lead}2050,1,1\nlast,1,1\n")),
        &["line 2102", "line 2052"],
    );
}

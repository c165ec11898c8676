//! What can be checked of a report without a browser. `tests/browser` does the rest.

use crate::{Scratch, USAGE};

#[test]
fn every_command_writes_a_report_with_its_own_parts() {
    let scratch = Scratch::new();
    let hosts = format!("{USAGE} --bins examples/hosts.csv");
    for (words, part) in [
        (format!("place {hosts}"), "Replay of the history"),
        (format!("evaluate {hosts} --plan examples/current.csv"), "Evaluation"),
        (format!("backtest {hosts}"), "Cost on unseen history"),
        (
            format!("rebalance {hosts} --current examples/current.csv"),
            "What each further move buys",
        ),
        (format!("size {hosts} --risk 1%"), "Risk against capacity"),
    ] {
        scratch.ok(&format!("{words} --report report.html"));
        let page = scratch.read("report.html");
        assert!(page.contains(part) && !page.contains("NaN%"), "{words}");
    }
}

#[test]
fn ten_thousand_services_on_three_hundred_bins_stay_under_five_megabytes() {
    let scratch = Scratch::new();
    let line = |cell: &dyn Fn(usize) -> String| (0..10_000).map(cell).collect::<Vec<_>>().join(",");
    let mut table = format!("slot,{}\n", line(&|i| format!("namespace-{}/deployment-{i}", i % 90)));
    (0..600)
        .for_each(|t| table += &format!("{t},{}\n", line(&|i| ((i * 7 + t * t) % 97).to_string())));
    scratch.write("usage.csv", &table);
    scratch.ok("place cpu=usage.csv mem=usage.csv --bins 300x1700,1700 --method largest-first --report report.html");
    assert!(scratch.read("report.html").len() < 5_000_000);
}

//! The flags that look ahead: hourly runs, forecasts, margins and purchases.

use crate::{Scratch, USAGE};

const CLUSTER: &str = "--bins examples/hosts.csv --current examples/current.csv";

#[test]
fn an_hourly_run_on_its_own_result_makes_no_move() {
    let scratch = Scratch::new();
    let first = scratch.json(&format!("rebalance {USAGE} {CLUSTER} --every 1h"));
    assert!(first["moves"][0]["reason"].as_str().unwrap().contains("above capacity"));
    assert_eq!(first["forecast"]["horizon"], 3600.0);
    scratch.write("first.json", &first.to_string());
    let again =
        format!("rebalance {USAGE} --bins examples/hosts.csv --current first.json --every 1h");
    assert_eq!(scratch.json(&again)["moves"], serde_json::json!([]));
}

#[test]
fn a_replay_scores_each_way_of_operating() {
    let replay = Scratch::new().json(&format!("backtest {USAGE} {CLUSTER} --every 2h --train 13d"));
    let operators = replay["operators"].as_array().unwrap();
    let names: Vec<_> = operators.iter().map(|score| score["operator"].as_str().unwrap()).collect();
    assert_eq!(names, ["never", "reactive", "low", "normal", "high"]);
    let cost = |at: usize| operators[at]["cost"].as_f64().unwrap();
    assert!(operators[0]["moves"] == 0 && cost(3) < 0.2 * cost(0));
}

#[test]
fn only_a_history_gets_a_forecast_and_a_margin() {
    let scratch = Scratch::new();
    let size =
        |demand: &str, flags: &str| scratch.json(&format!("size {demand} --risk 1% {flags}"));
    let [ahead, seen] =
        ["", "--as-seen"].map(|flag| size(USAGE, &format!("--bins examples/hosts.csv {flag}")));
    assert!(ahead["scale"].as_f64().unwrap() > seen["scale"].as_f64().unwrap());
    assert_eq!(ahead["forecast"]["horizon"], 7.0 * 86_400.0);
    assert!(size("examples/services.csv", "--capacity 150")["forecast"].is_null());
    assert!(
        scratch.ok("place examples/services.csv --bins 4x130").contains("independent and normal")
    );
}

#[test]
fn sized_bins_keep_every_column() {
    let scratch = Scratch::new();
    let header = "bin,capacity,min_capacity,reserve,zone,max_services,labels";
    scratch.write(
        "bins.csv",
        &format!("{header}\na,400,20,5,east,30,ssd\nb,400,10,0,west,30,gpu|ssd\n"),
    );
    scratch.ok("size examples/services.csv --bins bins.csv --budget 600 --bins-output sized.csv");
    let sized = scratch.read("sized.csv");
    let columns: Vec<_> = sized.lines().next().unwrap().split(',').collect();
    assert!(header.split(',').all(|column| columns.contains(&column)), "{sized}");
    assert!(sized.contains("gpu|ssd") && sized.contains("east"), "{sized}");
    scratch.ok("place examples/services.csv --bins sized.csv");
}

#[test]
fn a_purchase_is_no_dearer_than_any_one_type() {
    let bought = Scratch::new().json(&format!("size {USAGE} --types examples/types.csv --risk 1%"));
    let price = bought["price"].as_f64().unwrap();
    let singles = bought["single_types"].as_array().unwrap();
    assert!(
        singles.len() == 3
            && singles.iter().all(|single| single["price"].as_f64().unwrap() >= price)
    );
    assert!(bought["price_lower_bound"].as_f64().unwrap() <= price);
    // Programs take `alternatives` apart as a pair.
    let [peak, p95] = &bought["alternatives"].as_array().unwrap()[..] else { panic!("no pair") };
    assert!(peak["bin_count"].as_u64().unwrap() >= p95["bin_count"].as_u64().unwrap());
    assert_eq!(bought["further_alternatives"][0]["basis"], "p99");
}

#[test]
fn a_flag_with_no_effect_gets_a_warning() {
    let scratch = Scratch::new();
    for (flag, words) in [
        ("--horizon", "place examples/services.csv --bins 4x130 --horizon 1d".to_string()),
        ("--as-seen", "size examples/services.csv --capacity 150 --risk 1% --as-seen".into()),
        ("--eagerness", format!("rebalance {USAGE} {CLUSTER} --eagerness low")),
        ("--seed", "place examples/services.csv --bins 4x130 --method sorted --seed 4".into()),
    ] {
        assert!(scratch.fails(0, &words).contains(&format!("{flag} has no effect")), "{words}");
    }
    assert!(
        !scratch
            .fails(0, "place examples/services.csv --bins 4x130 --seed 4")
            .contains("no effect")
    );
}

/// Four bins of 10, of which the first holds a service of 12 and one of 3.
fn with_an_oversized_service(flags: &str) -> (Scratch, String) {
    let scratch = Scratch::new();
    scratch.write("demand.csv", "service,mean,variance\nbig,12,0.01\nx,3,0.01\ny,3,0.01\n");
    scratch.write("now.csv", "service,bin\nbig,bin1\nx,bin1\ny,bin2\n");
    (scratch, format!("rebalance demand.csv --bins 4x10 --current now.csv {flags}"))
}

#[test]
fn stopping_early_is_not_offered_before_a_drain_is_done() {
    let (scratch, command) = with_an_oversized_service("--drain bin1");
    let text = scratch.ok(&command);
    assert!(text.contains("Make 2 moves") && !text.contains("Stopping early"), "{text}");
}

#[test]
fn a_repair_that_an_oversized_service_limits_says_so() {
    let (scratch, command) = with_an_oversized_service("--hard demand");
    let warnings = scratch.json(&command)["warnings"].to_string();
    assert!(warnings.contains("only as far as they can while 'big' stays"), "{warnings}");
}

#[test]
fn a_purchase_names_the_zones_that_its_rules_rest_on() {
    let scratch = Scratch::new();
    scratch.write("demand.csv", "service,mean,stddev\nx,1,0\ny,1,0\nz,1,0\n");
    scratch.write("types.csv", "type,capacity,price\nnode,10,1\n");
    scratch.write("rules.csv", "service,apart_by_zone\nx,quorum\ny,quorum\nz,quorum\n");
    let size = "size demand.csv --types types.csv --rules rules.csv --risk 1% --zones a,b";
    assert!(scratch.ok(&format!("{size},c")).contains("a: node-1; b: node-2; c: node-3"));
    assert!(scratch.fails(3, size).contains("'quorum' needs 3 zones, but the new bins are in 2"));
}

#[test]
fn a_sizing_shows_its_zones_and_its_savings_in_each_resource() {
    let scratch = Scratch::new();
    let zoned = "size examples/services.csv --capacity 150 --risk 1% --survive zone --zones a,b,c";
    assert!(scratch.ok(zoned).contains("a: bin1, bin4"));
    let scaled = scratch.ok(&format!("size {USAGE} --bins examples/hosts.csv --risk 1%"));
    let peak = scaled.lines().find(|line| line.starts_with("each service's peak")).unwrap();
    assert!(peak.contains("% cpu, ") && peak.contains("% mem"), "{peak}");
}

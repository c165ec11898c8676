//! Output fields, exit codes and saved files.

use std::process::Stdio;

use crate::{ROOT, Scratch, USAGE};

const SERVICES: &str = "examples/services.csv";

#[test]
fn every_command_prints_the_common_json_fields() {
    let scratch = Scratch::new();
    let on_hosts = format!("{USAGE} --bins examples/hosts.csv");
    for (words, own) in [
        (format!("place {on_hosts}"), "held_back"),
        (format!("evaluate {on_hosts} --plan examples/current.csv"), "gap"),
        (format!("backtest {on_hosts} --plan examples/current.csv"), "methods"),
        (format!("rebalance {on_hosts} --current examples/current.csv"), "moves"),
        (format!("size {USAGE} --capacity 30,96 --risk 1%"), "bin_count"),
    ] {
        let json = scratch.json(&words);
        for field in ["objective", "model", "method", "cost", "lower_bound", own] {
            assert!(!json[field].is_null(), "{words}: {field}");
        }
        assert_eq!(json["schema_version"], 1);
        let bins: Vec<_> = json["bins"].as_array().unwrap().iter().map(|bin| &bin["bin"]).collect();
        let placement = json["placement"].as_object().unwrap();
        assert!(
            placement.len() == 36 && placement.values().all(|bin| bins.contains(&bin)),
            "{words}"
        );
    }
}

#[test]
fn a_plan_saved_as_csv_or_json_evaluates_to_its_own_cost() {
    let scratch = Scratch::new();
    for objective in ["med", "mwop", "mop"] {
        let problem = format!("{SERVICES} --bins 4x130 --objective {objective}");
        let cost = scratch.json(&format!("place {problem}"))["cost"].clone();
        for file in ["plan.csv", "plan.json"] {
            assert_eq!(scratch.ok(&format!("place {problem} --output {file}")), "");
            assert_eq!(scratch.json(&format!("evaluate {problem} --plan {file}"))["cost"], cost);
        }
    }
    assert!(scratch.read("plan.csv").starts_with("service,bin\ntenant1,bin"));
}

#[test]
fn sized_bins_and_moves_are_saved_in_forms_that_read_back() {
    let scratch = Scratch::new();
    let hosts = format!("{USAGE} --bins examples/hosts.csv");
    scratch
        .ok(&format!("size {hosts} --risk 2% --as-seen --bins-output sized.csv --output plan.csv"));
    let risk =
        scratch
            .json(&format!("evaluate {USAGE} --bins sized.csv --plan plan.csv --objective worst"))
            ["cost"]
            .as_f64()
            .unwrap();
    assert!(0.01 < risk && risk <= 0.02, "{risk}");
    let json = scratch.json(&format!(
        "rebalance {hosts} --current examples/current.csv --max-moves 2 --moves-output moves.csv"
    ));
    let first =
        ["service", "from", "to"].map(|field| json["moves"][0][field].as_str().unwrap()).join(",");
    assert!(scratch.read("moves.csv").lines().nth(1).unwrap().starts_with(&first));
}

#[test]
fn plans_of_format_version_1_open_and_a_newer_one_is_refused() {
    let scratch = Scratch::new();
    let fixture = |name: &str| {
        std::fs::read_to_string(format!("{ROOT}/tests/commands/fixtures/v1-{name}")).unwrap()
    };
    scratch.write("demand.csv", &fixture("demand.csv"));
    for name in ["place.json", "rebalance.json", "size.json"] {
        scratch.write("plan.json", &fixture(name));
        let saved: serde_json::Value = serde_json::from_str(&fixture(name)).unwrap();
        let objective = saved["objective"].as_str().unwrap();
        let read = scratch.json(&format!(
            "evaluate demand.csv --bins 2x20 --plan plan.json --objective {objective}"
        ));
        assert_eq!(read["placement"], saved["placement"]);
        assert!(
            (read["cost"].as_f64().unwrap() / saved["cost"].as_f64().unwrap() - 1.0).abs() < 1e-9
        );
    }
    scratch.write("plan.csv", &fixture("place.csv"));
    assert_eq!(
        scratch.ok("evaluate demand.csv --bins 2x20 --plan plan.csv --format csv"),
        fixture("place.csv")
    );
    scratch.write(
        "plan.json",
        &fixture("place.json").replace("\"schema_version\": 1", "\"schema_version\": 2"),
    );
    let error = scratch.fails(2, "evaluate demand.csv --bins 2x20 --plan plan.json");
    assert!(error.contains("plan.json") && error.contains("newer"), "{error}");
}

#[test]
fn bad_input_exits_2_and_leaves_the_output_alone() {
    let scratch = Scratch::new();
    scratch.write("out.csv", "before");
    scratch.write("negative.csv", "service,mean,variance\na,1,1\nb,-2,1\n");
    scratch.write("unknown.csv", "service,bin\nnobody,bin1\n");
    scratch.write("partial.csv", "service,bin\ntenant1,bin1\n");
    for (words, cause) in [
        ("place negative.csv --bins 2x5".to_string(), "line 3"),
        (format!("evaluate {SERVICES} --bins 2x5 --plan unknown.csv"), "nobody"),
        (
            format!("evaluate {SERVICES} --bins 2x5 --plan partial.csv"),
            "partial.csv: the plan does not place 'tenant2'",
        ),
        (format!("place {SERVICES} --bins 2x5 --model history"), "needs a history"),
        (format!("place {SERVICES} --bins 2x5 --hard disk"), "no resource 'disk'"),
        (format!("place {SERVICES} --bins 2x5 --objective least"), "choose from 'overflow'"),
        (format!("backtest {SERVICES} --bins 2x5"), "needs a history"),
        (
            format!("rebalance {SERVICES} --bins 2x5 --current partial.csv --drain bin9"),
            "no bin 'bin9'",
        ),
        (format!("size {SERVICES} --capacity 100 --risk 90%"), "from 0 to 0.5"),
    ] {
        let error = scratch.fails(2, &format!("{words} --output out.csv"));
        assert!(error.contains(cause), "{words}: {error}");
    }
    assert_eq!(scratch.read("out.csv"), "before");
}

#[test]
fn rules_or_a_target_that_cannot_be_met_exit_3() {
    let scratch = Scratch::new();
    scratch
        .write("rules.csv", "service,together,apart\ntenant1,pair,rivals\ntenant2,pair,rivals\n");
    let error = scratch.fails(3, &format!("place {SERVICES} --bins 4x150 --rules rules.csv"));
    assert!(
        ["impossible", "'tenant1', 'tenant2'", "together 'pair'", "apart 'rivals'"]
            .iter()
            .all(|text| error.contains(text)),
        "{error}"
    );
    assert!(
        scratch
            .fails(3, &format!("size {SERVICES} --capacity 20 --risk 1%"))
            .contains("a bin to itself")
    );
    let broken = scratch.exits(3, &format!("evaluate {USAGE} --bins examples/hosts.csv --plan examples/current.csv --rules examples/rules.csv"));
    assert!(String::from_utf8_lossy(&broken.stdout).contains("Broken rule"));
}

#[test]
fn a_closed_pipe_is_quiet_and_gets_no_colour() {
    let scratch = Scratch::new();
    let rows: String = (0..30_000).map(|i| format!("service{i},1,1\n")).collect();
    scratch.write("many.csv", &format!("service,mean,variance\n{rows}"));
    let words = "place many.csv --bins 40x800 --method p95";
    let mut child = scratch
        .command(&format!("{words} --format csv"))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
    let text = scratch.ok(words);
    assert!(
        text.starts_with("Expected overflow is")
            && text.contains("and 28 more")
            && !text.contains('\x1b')
    );
}

#[cfg(unix)]
#[test]
fn ctrl_c_returns_the_best_plan_so_far() {
    let scratch = Scratch::new();
    // A signal before the search has begun ends the process instead, so wait longer and try again.
    let interrupted = [300, 2000, 10_000].into_iter().find_map(|wait| {
        let words = format!("place {SERVICES} --bins 4x130 --effort 1e6 --format json");
        let child = scratch.command(&words).stdout(Stdio::piped()).spawn().unwrap();
        std::thread::sleep(std::time::Duration::from_millis(wait));
        std::process::Command::new("sh")
            .args(["-c", &format!("kill -INT {}", child.id())])
            .status()
            .unwrap();
        Some(child.wait_with_output().unwrap()).filter(|output| output.status.success())
    });
    let plan: serde_json::Value = serde_json::from_slice(&interrupted.unwrap().stdout).unwrap();
    assert_eq!(plan["stopped"], "interrupted");
    assert!(plan["cost"].as_f64() < plan["balanced_mean_cost"].as_f64());
}

#[test]
fn the_experiment_is_seeded_and_draws_every_figure() {
    let scratch = Scratch::new();
    let run = |seed: u8| {
        scratch.ok(&format!("experiment --services 20 --headroom 1,1.1 --lists 2 --samples 50 --seed {seed} --format csv"))
    };
    let first = run(1);
    assert!(first != run(2) && first == run(1) && first == scratch.read("experiment/results.csv"));
    assert_eq!(first.lines().count(), 1 + 2 * 2 * 3 * 3);
    for name in ["surface", "cost-2-bins", "cost-4-bins", "ratio-2-bins", "ratio-4-bins"] {
        let svg = scratch.read(&format!("experiment/{name}.svg"));
        assert!(svg.contains("<polyline") && !svg.contains("NaN"), "{name}");
    }
}

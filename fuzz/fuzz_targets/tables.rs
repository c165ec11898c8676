//! Any bytes as bins, a plan and rules. What is read must be a valid problem.
#![no_main]

use stochpack_core::{Bin, Problem};
use stochpack_fuzz::{demand, file, pass_over_decoders};

libfuzzer_sys::fuzz_target!(init: pass_over_decoders(), |data: &[u8]| {
    let (mut reader, table) = (stochpack_io::Reader::default(), file("table", data));
    let problem = Problem::new(demand(), Bin::equal(2, &[4.0])).unwrap();
    if let Ok(bins) = reader.bins(&table, problem.demand()) {
        Problem::new(demand(), bins).unwrap();
    }
    if let Ok(plan) = reader.plan(&table, &problem) {
        assert!(plan.len() == 2 && plan.iter().flatten().all(|&bin| bin < 2));
    }
    if let Ok(rules) = reader.rules(&table, problem.demand(), Some(problem.bins())) {
        problem.with_rules(rules).unwrap();
    }
});

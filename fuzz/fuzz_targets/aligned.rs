//! Any text with no separator in it, as columns aligned with spaces and snapshots of them.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    stochpack_fuzz::read_demand(format!("\n{}", text.replace([';', '|'], "  ")).as_bytes());
});

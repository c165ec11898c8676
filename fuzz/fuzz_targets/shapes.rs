//! Any text as CSV in the shapes that are rearranged: pivot tables, counters' paths, no header,
//! details above it, and labels that tell series apart.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    stochpack_fuzz::read_demand(format!("sep=,\n{text}").as_bytes());
});

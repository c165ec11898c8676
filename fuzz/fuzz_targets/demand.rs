//! Any bytes as demand: decoding, CSV, JSON, headers, layouts, times and the grid.
#![no_main]

use stochpack_fuzz::{pass_over_decoders, read_demand};

libfuzzer_sys::fuzz_target!(init: pass_over_decoders(), |data: &[u8]| {
    let mut bytes = data.to_vec();
    // Now and then the second line is repeated, so that the rest reaches the fast lane.
    let second = data.split_inclusive(|&byte| byte == b'\n').take(2).collect::<Vec<_>>();
    if let ([header, row], 0) = (&second[..], data.len() % 16) {
        bytes.splice(header.len()..header.len(), row[..row.len().min(80)].repeat(2010));
    }
    read_demand(&bytes);
});

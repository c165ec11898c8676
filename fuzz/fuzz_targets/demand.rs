//! Any bytes as demand: decoding, CSV, JSON, headers, layouts, times and the grid.
#![no_main]

use stochpack_fuzz::file;
use stochpack_io::{Options, Reader};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut bytes = data.to_vec();
    // Now and then the second line is repeated, so that the rest reaches the fast lane.
    let second = data.split_inclusive(|&byte| byte == b'\n').take(2).collect::<Vec<_>>();
    if let ([header, row], 0) = (&second[..], data.len() % 16) {
        bytes.splice(header.len()..header.len(), row[..row.len().min(80)].repeat(2010));
    }
    let mut options = Options::default();
    options.timezone = data.len().is_multiple_of(3).then(|| "Europe/Berlin".into());
    options.step = data.len().is_multiple_of(5).then(|| "1h".into());
    if let Ok(demand) = Reader::new(options).unwrap().demand(&[file("demand", &bytes)]) {
        assert!(demand.mean(0).iter().all(|mean| mean.is_finite() && *mean >= 0.0));
    }
});

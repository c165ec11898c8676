//! Any bytes as kubectl's JSON.
#![no_main]

use stochpack_io::cluster::Destination;
use stochpack_io::import::Kubernetes;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let read = Kubernetes::default().read("dump", data, &Destination::default(), &mut |_| {});
    if let Ok(snapshot) = read {
        let names: std::collections::HashSet<_> =
            snapshot.services.iter().map(|service| service.name()).collect();
        assert!(!names.is_empty() && names.len() == snapshot.services.len());
        let mut capacities = snapshot.bins.iter().flat_map(|bin| &bin.capacity);
        assert!(capacities.all(|amount| amount.is_finite() && *amount >= 0.0));
    }
});

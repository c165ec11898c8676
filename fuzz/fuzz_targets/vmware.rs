//! Any bytes as a VMware source and its history: RVTools' sheets, a SOAP reply, Get-Stat and govc.
//! Form feeds set the files apart.
#![no_main]

use stochpack_fuzz::{file, pass_over_decoders};
use stochpack_io::cluster::Destination;
use stochpack_io::import::vmware::{Choice, Vmware};

const SHEETS: [&str; 6] = ["vHost", "vCPU", "vMemory", "vDisk", "vDatastore", "vCluster"];

libfuzzer_sys::fuzz_target!(init: pass_over_decoders(), |data: &[u8]| {
    let mut parts = data.split(|&byte| byte == b'\x0c');
    let mut next = || parts.next().unwrap_or_default();
    let (first, history) = (std::path::PathBuf::from(file("vInfo.csv", next())), next());
    let mut import = Vmware::default();
    import.history.extend((!history.is_empty()).then(|| file("history", history).into()));
    if data.len().is_multiple_of(2) {
        import.choice = Choice::All;
    }
    for sheet in SHEETS {
        file(&format!("{sheet}.csv"), next());
    }
    let source = if data.starts_with(b"<") { &first } else { first.parent().unwrap() };
    if let Ok(imported) = import.read(&Destination::default(), source, &mut |_| {}) {
        let (services, bins) = (&imported.snapshot.services, &imported.snapshot.bins);
        let names: std::collections::HashSet<_> = services.iter().map(|one| one.name()).collect();
        assert!(!names.is_empty() && names.len() == services.len());
        assert!(bins.iter().flat_map(|bin| &bin.capacity).all(|amount| amount.is_finite()));
    }
});

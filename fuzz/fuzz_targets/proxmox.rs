//! Any two lines as a cluster's saved resources and one guest's history.
#![no_main]

use stochpack_fuzz::file;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (resources, history) = data.split_at(data.iter().position(|&b| b == b'\n').unwrap_or(0));
    file("100.json", history);
    let resources = file("resources.json", resources);
    if let Ok(cluster) =
        stochpack_io::import::Proxmox::default().read(resources.as_ref(), &mut |_| {})
    {
        assert!(cluster.node_count() > 0 && cluster.guest_count() > 0);
    }
});

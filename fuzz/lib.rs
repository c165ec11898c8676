//! What the fuzz targets share.

use std::sync::LazyLock;

use stochpack_core::Demand;
use stochpack_io::{Options, Reader};
use tempfile::TempDir;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

/// Writes a file in this run's folder, and gives its path.
pub fn file(name: &str, bytes: &[u8]) -> String {
    let path = FOLDER.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    path.display().to_string()
}

/// Reads bytes as demand, with options that depend on their length. What is read must be amounts.
pub fn read_demand(bytes: &[u8]) {
    let mut options = Options::default();
    options.timezone = bytes.len().is_multiple_of(3).then(|| "Europe/Berlin".into());
    options.step = bytes.len().is_multiple_of(5).then(|| "1h".into());
    options.peaks = bytes.len().is_multiple_of(7);
    if let Ok(demand) = Reader::new(options).unwrap().demand(&[file("demand", bytes)]) {
        assert!(demand.mean(0).iter().all(|mean| mean.is_finite() && *mean >= 0.0));
    }
}

/// Lets a decoder's panic become an error, as it does in the program. Other panics stop the run.
pub fn pass_over_decoders() {
    let stop = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !Reader::is_decoding() {
            stop(panic);
        }
    }));
}

/// Two services, `a` and `b`, and one resource.
pub fn demand() -> Demand {
    Demand::summary("cpu", vec!["a".into(), "b".into()], vec![1.0; 2], vec![1.0; 2]).unwrap()
}

//! What the fuzz targets share.

use std::sync::LazyLock;

use stochpack_core::Demand;
use tempfile::TempDir;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

/// Writes a file in this run's folder, and gives its path.
pub fn file(name: &str, bytes: &[u8]) -> String {
    let path = FOLDER.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    path.display().to_string()
}

/// Two services, `a` and `b`, and one resource.
pub fn demand() -> Demand {
    Demand::summary("cpu", vec!["a".into(), "b".into()], vec![1.0; 2], vec![1.0; 2]).unwrap()
}

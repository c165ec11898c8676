//! The core's imports run downward only.

use std::path::Path;

/// The source of a module's files, less its tests and its comments.
fn source(path: &Path) -> String {
    if let Ok(entries) = std::fs::read_dir(path) {
        let files = entries.map(|entry| entry.unwrap().path());
        return files
            .filter(|file| !file.ends_with("tests.rs"))
            .map(|file| source(&file))
            .collect();
    }
    let text = std::fs::read_to_string(path).unwrap_or_default();
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    code.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

/// The first names of the paths that start with `crate::`, braces opened.
fn imports(code: &str) -> Vec<&str> {
    fn name(path: &str) -> &str {
        path.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
    }
    let paths = code.split("crate::").skip(1);
    paths
        .flat_map(|path| match path.strip_prefix('{') {
            Some(list) => list.split('}').next().unwrap().split(',').map(name).collect(),
            None => vec![name(path)],
        })
        .collect()
}

#[test]
fn no_module_imports_from_a_later_one() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let lib = source(&root.join("lib.rs"));
    let declared = |line: &str| {
        Some(line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';')?.to_string())
    };
    let modules: Vec<_> = lib.lines().filter_map(declared).collect();
    let mut checked = 0;
    for (place, module) in modules.iter().enumerate() {
        let code = source(&root.join(module)) + &source(&root.join(format!("{module}.rs")));
        for import in imports(&code).into_iter().filter(|&import| import != "Random") {
            assert!(
                modules[..=place].iter().any(|earlier| earlier == import),
                "{module} imports {import}"
            );
            checked += 1;
        }
    }
    assert!(checked > 200, "{checked}");
}

//! Every reader, fed damaged input, gives a result or an error that names its cause.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use stochpack_io::Error;
use stochpack_io::import::Proxmox;

use crate::formats::*;
use crate::support::*;

const SPLINTERS: [&[u8]; 18] = [
    b"\"",
    b",",
    b";",
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"-",
    b".",
    b"e99",
    b"99999999999",
    b"[",
    b"}",
    b"NaN",
    b"\xe2\x80",
    b"/",
    b" ",
    b"null",
];

#[derive(Debug, Clone)]
enum Damage {
    Set(Index, u8),
    Insert(Index, &'static [u8]),
    Remove(Index, usize),
    Repeat(Index, usize),
    Cut(Index),
}

fn damage() -> impl Strategy<Value = Vec<Damage>> {
    let at = any::<Index>;
    let one = prop_oneof![
        3 => (at(), any::<u8>()).prop_map(|(at, byte)| Damage::Set(at, byte)),
        3 => (at(), select(&SPLINTERS[..])).prop_map(|(at, bytes)| Damage::Insert(at, bytes)),
        2 => (at(), 1..12_usize).prop_map(|(at, length)| Damage::Remove(at, length)),
        2 => (at(), 1..40_usize).prop_map(|(at, length)| Damage::Repeat(at, length)),
        1 => at().prop_map(Damage::Cut),
    ];
    prop::collection::vec(one, 1..4)
}

fn mangle(clean: &[u8], damage: &[Damage]) -> Vec<u8> {
    let mut bytes = clean.to_vec();
    for step in damage {
        let length = bytes.len();
        let span = |at: &Index, most: usize| {
            at.index(length + 1)..(at.index(length + 1) + most).min(length)
        };
        let (span, with) = match step {
            Damage::Set(at, byte) => (span(at, 1), vec![*byte]),
            Damage::Insert(at, splinter) => (span(at, 0), splinter.to_vec()),
            Damage::Remove(at, most) => (span(at, *most), Vec::new()),
            Damage::Repeat(at, most) => (span(at, 0), bytes[span(at, *most)].to_vec()),
            Damage::Cut(at) => (span(at, length), Vec::new()),
        };
        bytes.splice(span, with);
    }
    bytes
}

/// A panic fails the test by itself. Damage is never the system's fault.
fn check(kind: Kind, bytes: &[u8]) -> Result<(), TestCaseError> {
    match Desk::new().read(kind, bytes) {
        Ok(read) => prop_assert!(!read.contains("inf,") && !read.contains("[-"), "{read}"),
        Err(Error::Invalid(text)) => {
            prop_assert!(text.contains("table") || text.contains("service"), "{text}")
        }
        Err(other) => prop_assert!(false, "{other:?}"),
    }
    Ok(())
}

const RESOURCES: &str = r#"[{"id": "node/a", "type": "node", "maxcpu": 8, "maxmem": 900},
    {"id": "qemu/100", "type": "qemu", "node": "a", "maxcpu": 2, "maxmem": 400, "tags": "apart-x"}]"#;

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn text_tables(damage in damage()) {
        for (kind, clean) in TABLES {
            check(kind, &mangle(clean.as_bytes(), &damage))?;
        }
    }

    #[test]
    fn json_documents(damage in damage()) {
        for clean in [PROMETHEUS, CLOUDWATCH, RRDDATA, r#"{"a": {"0": 1, "1": 2}, "b": [3, 4]}"#] {
            check(Kind::Demand, &mangle(clean.as_bytes(), &damage))?;
        }
        check(Kind::Plan, &mangle(br#"{"schema_version": 1, "placement": {"web": "b"}}"#, &damage))?;
    }

    #[test]
    fn binary_files(damage in damage()) {
        for clean in [BOOK, WIDE_PARQUET, LONG_PARQUET, &gzip(WIDE.as_bytes())] {
            check(Kind::Demand, &mangle(clean, &damage))?;
        }
    }

    #[test]
    fn saved_clusters(damage in damage(), in_history: bool) {
        let desk = Desk::new();
        desk.file("resources.json", mangle(RESOURCES.as_bytes(), if in_history { &[] } else { &damage }));
        desk.file("100.json", mangle(RRDDATA.as_bytes(), if in_history { &damage } else { &[] }));
        match Proxmox::default().read(desk.path("").as_ref(), &mut |_| {}) {
            Ok(cluster) => prop_assert_eq!(cluster.guest_count(), 1),
            Err(error) => prop_assert!(matches!(error, Error::Invalid(_))),
        }
    }
}

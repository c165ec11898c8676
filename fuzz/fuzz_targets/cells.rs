//! Any text as an amount, a duration, a time and a name. A name must survive being written.
#![no_main]

use stochpack_fuzz::{demand, file};
use stochpack_io::{Column, CsvWriter, Frame, Reader};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut reader = Reader::default();
    let _ = (stochpack_io::parse_duration(text), stochpack_io::parse_share(text));
    if let Ok(amounts) = reader.amounts("--capacity", text, &demand()) {
        assert!((0.0..=1e30).contains(&amounts[0]));
    }
    let frame = |name| Frame::new("frame").with_column(name, Column::Text(vec![text.into()]));
    let one = || Column::Numbers(vec![1.0]);
    reader.add_frame("<times>", frame("time").with_column("a", one()));
    let _ = reader.demand(&["<times>"]);
    reader.add_frame("<names>", frame("vm").with_column("mean", one()).with_column("sd", one()));
    if let Ok(named) = reader.demand(&["<names>"]) {
        let mut csv = b"service,mean,sd\n".to_vec();
        CsvWriter::new(&mut csv)
            .text(&named.services()[0])
            .number(1.0)
            .number(1.0)
            .end_row()
            .unwrap();
        assert_eq!(reader.demand(&[file("names", &csv)]).unwrap().services(), named.services());
    }
});

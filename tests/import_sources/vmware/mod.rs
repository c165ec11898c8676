//! `stochpack import vmware`, and planning on what it writes.

mod exports;
mod history;
mod live;
mod scripts;
#[cfg(unix)]
mod simulator;
mod sizing;
mod vcenter;

use std::collections::HashMap;
use std::io::{Cursor, Write};

use crate::{Run, Shell};

const GIB: f64 = (1_u64 << 30) as f64;

/// Sheets by name, each with its cells between `;`.
type Sheets<'a> = [(&'a str, &'a str)];

const INFO: &str = "\
VM;Powerstate;Template;SRM Placeholder;CPUs;Memory;Annotation;Primary IP Address;Datacenter;Cluster;Host;VM ID;VI SDK Server
web;poweredOn;False;False;4;4096;root password hunter2;10.9.8.7;DC;Prod;esx1;vm-1;vc.corp.example
db;poweredOn;False;False;8;16384;;10.9.8.8;DC;Prod;esx1;vm-2;vc.corp.example
old;poweredOff;False;False;2;2048;;;DC;Prod;esx2;vm-3;vc.corp.example
gold;poweredOff;True;False;2;2048;;;DC;Prod;esx2;vm-4;vc.corp.example
standby;poweredOff;False;True;2;2048;;;DC;Prod;esx2;vm-5;vc.corp.example
vCLS (1);poweredOn;False;False;1;128;;;DC;Prod;esx2;vm-6;vc.corp.example
";
const HOSTS: &str = "\
Host;Datacenter;Cluster;in Maintenance Mode;Speed;# CPU;# Cores;# Memory
esx1;DC;Prod;False;2000;2;16;65536
esx2;DC;Prod;False;3000;1;24;131072
";

/// A workbook with these sheets. A cell of digits is a number, and `TRUE` or `FALSE` a boolean.
fn workbook(sheets: &Sheets) -> Vec<u8> {
    const KINDS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let cell = |text: &str| match text {
        "" => "<c/>".to_string(),
        "TRUE" | "FALSE" => format!(r#"<c t="b"><v>{}</v></c>"#, u8::from(text == "TRUE")),
        _ if text.parse::<u64>().is_ok() => format!("<c><v>{text}</v></c>"),
        _ => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let row = |line: &str| format!("<row>{}</row>", line.split(';').map(cell).collect::<String>());
    let (mut parts, mut list, mut links) = (Vec::new(), String::new(), String::new());
    for ((name, table), n) in sheets.iter().zip(1..) {
        let rows: String = table.lines().map(row).collect();
        let last = r#"<row r="1048576"><c r="XFD1048576"/></row>"#;
        let sheet = format!(
            r#"<worksheet><dimension ref="A1:XFD1048576"/><sheetData>{rows}{last}</sheetData></worksheet>"#
        );
        parts.push((format!("xl/{n}.xml"), sheet));
        list += &format!(r#"<sheet name="{name}" sheetId="{n}" r:id="s{n}"/>"#);
        links += &format!(r#"<Relationship Id="s{n}" Type="{KINDS}/worksheet" Target="{n}.xml"/>"#);
    }
    let root =
        format!(r#"<Relationship Id="a" Type="{KINDS}/officeDocument" Target="xl/workbook.xml"/>"#);
    parts.push(("_rels/.rels".into(), format!("<Relationships>{root}</Relationships>")));
    parts.push(("xl/workbook.xml".into(), format!("<workbook><sheets>{list}</sheets></workbook>")));
    parts.push((
        "xl/_rels/workbook.xml.rels".into(),
        format!("<Relationships>{links}</Relationships>"),
    ));
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in parts {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

impl Shell {
    /// Runs the words of a line.
    fn line(&self, line: &str) -> Run {
        self.run(&line.split_whitespace().collect::<Vec<_>>())
    }

    /// Imports a workbook of these sheets into the folder `c`.
    fn import_sheets(&self, sheets: &Sheets, flags: &str) -> Run {
        std::fs::write(self.folder.path().join("export.xlsx"), workbook(sheets)).unwrap();
        self.line(&format!("import vmware export.xlsx -o c {flags}"))
    }

    /// One column of a table in the folder `c`, as `NAME=CELL` for the cells that are filled.
    fn filled(&self, file: &str, column: &str) -> Vec<String> {
        let cell = |row: &HashMap<String, String>| {
            let name = row.get("service").or(row.get("bin"))?;
            Some(format!("{name}={}", row.get(column).filter(|cell| !cell.is_empty())?))
        };
        self.table(&format!("c/{file}.csv")).iter().filter_map(cell).collect()
    }

    fn manifest(&self) -> serde_json::Value {
        self.read("c/cluster.json").parse().unwrap()
    }

    /// A service's samples of one resource, with `None` for a gap.
    fn samples(&self, resource: &str, service: &str) -> Vec<Option<f64>> {
        self.table(&format!("c/{resource}.csv"))
            .iter()
            .map(|row| row[service].parse().ok())
            .collect()
    }

    /// All that the folder `c` holds.
    fn everything(&self) -> String {
        let files = std::fs::read_dir(self.folder.path().join("c")).unwrap().flatten();
        files.filter_map(|file| std::fs::read_to_string(file.path()).ok()).collect()
    }
}

impl Run {
    #[track_caller]
    fn assert_prints(&self, parts: &[&str]) {
        assert!(
            parts.iter().all(|part| self.out.contains(part)),
            "not all of {parts:?} in {self:?}"
        );
    }
}

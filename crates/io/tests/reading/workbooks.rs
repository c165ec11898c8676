//! Merged cells and formulas in workbooks that are made here.

use std::io::{Cursor, Write};

use crate::support::*;

/// Plain; the built-in `0%`; a percentage of the user's own; and a `%` that is only printed.
const STYLES: &str = r#"<styleSheet><numFmts><numFmt numFmtId="164" formatCode="0.0\ %"/>
    <numFmt numFmtId="165" formatCode="0&quot;%&quot;"/></numFmts><cellXfs><xf numFmtId="0"/>
    <xf numFmtId="9"/><xf numFmtId="164"/><xf numFmtId="165"/></cellXfs></styleSheet>"#;

/// A workbook of one sheet. A cell that starts with `=` is a formula with no saved value, and
/// `0.1@2` is a number in the second of [`STYLES`].
fn workbook(table: &str, merged: &[&str]) -> Vec<u8> {
    let mut sheet = "<worksheet><sheetData>".to_string();
    for (line, row) in (1..).zip(table.lines()) {
        sheet += &format!(r#"<row r="{line}">"#);
        for (column, text) in ('A'..).zip(row.split(',')).filter(|cell| !cell.1.is_empty()) {
            let content = match text.strip_prefix('=') {
                Some(r#""""#) => r#" t="str"><f>""</f><v></v>"#.to_string(),
                Some(formula) => format!("><f>{formula}</f><v/>"),
                None if let Some((number, style)) = text.split_once('@') => {
                    format!(r#" s="{style}"><v>{number}</v>"#)
                }
                None => format!(r#" t="inlineStr"><is><t>{text}</t></is>"#),
            };
            sheet += &format!(r#"<c r="{column}{line}"{content}</c>"#);
        }
        sheet += "</row>";
    }
    sheet += "</sheetData><mergeCells>";
    sheet.extend(merged.iter().map(|range| format!(r#"<mergeCell ref="{range}"/>"#)));
    sheet += "</mergeCells></worksheet>";
    let link = |kind: &str, target: &str| {
        let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
        format!(
            r#"<Relationships><Relationship Id="a" Type="{kinds}/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let book = r#"<workbook><sheets><sheet name="One" sheetId="1" r:id="a"/></sheets></workbook>"#;
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in [
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml")),
        ("xl/workbook.xml", book.to_string()),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/sheet1.xml")),
        ("xl/styles.xml", if table.contains('@') { STYLES } else { "<styleSheet/>" }.to_string()),
        ("xl/worksheets/sheet1.xml", sheet),
    ] {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn a_cell_merged_down_holds_for_each_row() {
    let mut desk = Desk::new();
    assert_eq!(
        desk.read(Kind::Rules, workbook("service,apart\nweb,g\ncafé,", &["B2:B3"])).unwrap(),
        desk.read(Kind::Rules, "service,apart\nweb,g\ncafé,g\n").unwrap()
    );
    let history = workbook("vm,t,value\n,,[MB]\na,0,1\n,1,2", &["A1:A2", "A3:A4"]);
    assert_eq!(show(history), "0 +1; demand: a [1.0, 2.0]");
}

#[test]
fn formulas_with_no_saved_value_are_reported() {
    let mut desk = Desk::new();
    assert_eq!(desk.show(workbook("t,a,b\n0,1,=B2*2", &[])), "0 +1; demand: a [1.0]");
    desk.assert_warned("row 2, column 3: formulas with no saved value");
    desk.show(workbook("t,a,b\n0,1,=\"\"\n1,1,2", &[]));
    assert_eq!(desk.reader.take_warnings(), [""; 0]);
}

#[test]
fn a_cell_formatted_as_a_percentage_is_one() {
    let book = workbook("bin,capacity,reserve\na,200,0.07@1\nb,200,0.125@2\nc,200,7@3", &[]);
    let text = "bin,capacity,reserve\na,200,7%\nb,200,12.5%\nc,200,7\n";
    assert_eq!(
        Desk::new().read(Kind::Bins, book).unwrap(),
        Desk::new().read(Kind::Bins, text).unwrap()
    );
    let mut desk = Desk::new();
    assert_eq!(desk.show(workbook("t,a,b\n0,0.29@1,=B2", &[])), "0 +1; demand: a [0.29]");
    desk.assert_warned("row 2, column 3: formulas with no saved value");
}

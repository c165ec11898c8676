//! Every kind of table, saved in every ordinary way, reads as the clean file does.

use crate::support::*;

#[track_caller]
fn assert_same<B: AsRef<[u8]>>(change: impl Fn(&str) -> B) {
    for (kind, clean) in TABLES {
        let expected = Desk::new().read(kind, clean).unwrap();
        assert_eq!(Desk::new().read(kind, change(clean)), Ok(expected), "a variant of {clean:?}");
    }
}

fn cells(text: &str, separator: &str, change: impl Fn(&str) -> String) -> String {
    text.lines()
        .map(|line| line.split(',').map(&change).collect::<Vec<_>>().join(separator) + "\n")
        .collect()
}

fn header(text: &str, change: impl Fn(&str) -> String) -> String {
    let (header, rest) = text.split_once('\n').unwrap();
    // The other names in a wide header are services.
    let is_service = |name: &str| matches!(name, "web" | "café");
    cells(header, ",", |name| if is_service(name) { name.into() } else { change(name) }) + rest
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

macro_rules! variants {
    ($($name:ident: $change:expr,)+) => {$(
        #[test]
        fn $name() {
            assert_same($change);
        }
    )+};
}

variants! {
    utf8_with_a_mark: |text| format!("\u{feff}{text}"),
    utf16_with_tabs: |text| utf16(&format!("\u{feff}{}", text.replace(',', "\t")), u16::to_le_bytes),
    utf16_big_endian: |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
    utf16_with_no_mark: |text| utf16(text, u16::to_le_bytes),
    windows_1252: |text| encoding_rs::WINDOWS_1252.encode(text).0.into_owned(),
    accents_as_separate_characters: |text| text.replace('é', "e\u{301}"),
    semicolons: |text| text.replace(',', ";"),
    semicolons_and_tabs: |text| text.replace(',', ";\t"),
    declared_separator: |text| format!("sep=~\r\n{}", text.replace(',', "~")),
    decimal_commas: |text| text.replace(',', ";").replace('.', ","),
    decimal_commas_in_quotes: |text| cells(text, ",", |cell| format!("\"{}\"", cell.replace('.', ","))),
    thousands_commas: |text| text.replace("1200.25", "\"1,200.25\""),
    thousands_points: |text| text.replace(',', ";").replace('.', ",").replace("1200", "1.200"),
    thousands_spaces: |text| text.replace("1200", "1\u{202f}200"),
    windows_line_ends: |text| text.replace('\n', "\r\n"),
    old_mac_line_ends: |text| text.replace('\n', "\r"),
    no_last_line_end: |text| text.trim_end().to_string(),
    title_rows: |text| format!("Capacity review, January\nDate,2025-01-15\n\n{text}"),
    comments: |text| format!("# exported nightly\n{text}# the end\n"),
    blank_rows: |text| text.replace('\n', "\n\n \n,,\n"),
    trailing_separators: |text| text.replace('\n', ",\n"),
    spaces_around_cells: |text| cells(text, ",", |cell| format!(" {cell} ")),
    spaces_around_quotes: |text| cells(text, ",", |cell| format!(" \"{cell}\" ")),
    header_in_capitals: |text| header(text, |name| name.to_uppercase().replace('_', " ")),
    synonyms: |text| header(text, |name| name.replace("service", "VM").replace("bin", "Host").replace("mean", "avg")),
    a_column_of_notes: |text| text.replace('\n', ",fine\n").replacen("fine", "Notes", 1),
    a_row_number_in_front: |text| {
        let number = |index: usize| index.checked_sub(1).map_or(String::new(), |n| n.to_string());
        text.lines().enumerate().map(|(index, line)| format!("{},{line}\n", number(index))).collect::<String>()
    },
    header_repeated: |text| format!("{text}{}\n", text.lines().next().unwrap()),
    gzipped: |text| gzip(text.as_bytes()),
    gzipped_in_two_members: |text| [gzip(&text.as_bytes()[..9]), gzip(&text.as_bytes()[9..])].concat(),
    json_lines: |text| records(text).join("\n"),
    json_array: |text| format!("[{}]", records(text).join(",")),
    json_in_a_wrapper: |text| format!("// saved\n{{\"count\": NaN, \"data\": [{}]}}", records(text).join(",")),
}

fn records(text: &str) -> Vec<String> {
    let (header, rest) = text.split_once('\n').unwrap();
    let member = |(key, cell): (&str, &str)| match cell {
        "" => format!("\"{key}\": null"),
        _ if cell.parse::<f64>().is_ok() => format!("\"{key}\": {cell}"),
        _ => format!("\"{key}\": \"{cell}\""),
    };
    let members =
        |line: &str| header.split(',').zip(line.split(',')).map(member).collect::<Vec<_>>();
    rest.lines().map(|line| format!("{{{}}}", members(line).join(", "))).collect()
}

#[test]
fn the_clean_tables_hold_what_they_say() {
    assert_eq!(show(WIDE), HISTORY);
    assert_eq!(show(LONG), HISTORY);
    assert_eq!(show(SUMMARY), "demand: web 1.5/1200.25 café 25/4");
    assert_eq!(Desk::new().read(Kind::Plan, PLAN).unwrap(), "[Some(1), Some(0)]");
}

#[test]
fn a_guessed_code_page_is_reported_and_can_be_named() {
    let text = "service,mean,sd\nбаза данных,1,0\nочередь сообщений,2,0\n";
    let mut desk = Desk::new();
    assert!(desk.show(encoding_rs::WINDOWS_1251.encode(text).0).contains("база данных"));
    desk.assert_warned("windows-1251");
    let mut desk = Desk::with(|options| options.encoding = Some("koi8-r".into()));
    assert!(desk.show(encoding_rs::KOI8_R.encode(text).0).contains("база данных"));
}

#[test]
fn a_stray_byte_in_utf8_is_located() {
    let bytes = ["service,mean,sd\nnœud,1,0\nété,1,0\ncaf".as_bytes(), b"\xe9,2,0\n"].concat();
    assert_refused(Desk::new().demand(bytes), &["line 4", "--encoding"]);
}

#[test]
fn errors_count_lines_under_every_line_end_and_inside_quotes() {
    for end in ["\n", "\r\n", "\r"] {
        let text = "Title\n\nservice,mean,sd\n\"two\nlines\",1,0\nweb,1,x\n".replace('\n', end);
        assert_refused(
            Desk::new().demand(text),
            &["in.csv, line 6, column 3 ('sd')", "'x' is not a number"],
        );
    }
}

#[test]
fn broken_rows_are_refused() {
    let read = |rows: &str| Desk::new().demand(format!("service,mean,sd\n{rows}"));
    assert_refused(read("\"web,1,0\ndb,2,0\n"), &["line 2", "never closed"]);
    assert_refused(read("\"web,1,0\n\"db\",2,0\n"), &["line 2", "runs into a later row"]);
    assert_refused(read("db,2,0\nweb,1,5,0\n"), &["line 3, column 4", "more cells"]);
}

#[test]
fn rows_are_whole_across_the_ends_of_chunks() {
    // The shift moves the chunk's end through every byte of a row: quotes, accents and line ends.
    for shift in 0..24 {
        let rows = (0..14_000).map(|n| format!("\"é \"\"{n:06}\"\"\",1.5,2\r\n"));
        let text = format!(
            "service,mean,sd\r\n{}x,1.5,2\r\n{}bad",
            "x".repeat(shift),
            rows.collect::<String>()
        );
        assert_refused(Desk::new().demand(format!("{text},1,-1")), &["line 14003, column 3"]);
        let demand = Desk::new().demand(format!("{text},1.5,2")).unwrap();
        assert!((0..14_000).all(|n| demand.services()[n + 1] == format!("é \"{n:06}\"")));
    }
}

//! Files as people save them, read without a database.
#![cfg(test)]

mod reading;

use mdoc_core::Value;
use mdoc_sheets::{Format, Mapping, Writer, cell_for};
use proptest::prelude::*;
use serde_json::{Value as Json, json};

fn read(file: &[u8]) -> Result<Vec<Json>, String> {
    reading::read_with(&Mapping::default(), file)
}

fn cell(column: &str, text: &str) -> Json {
    let row = read(format!("holder\tname\t{column}\n1\tA\t{text}").as_bytes()).unwrap().remove(0);
    row.get(1).map_or(row.clone(), |elements| elements[column].clone())
}

#[test]
fn every_way_of_saving_gives_the_same_rows() {
    let plain = "holder,name,born\n007,\"Müller, Zoë\",1990-12-31\n8,Ann,\n";
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let texts = [
        format!("\u{FEFF}{plain}"),
        plain.replace('\n', "\r\n"),
        plain.replace('\n', "\r"),
        plain.replace('ü', "u\u{308}"),
        format!("[Register] of holders, 2026\n\n,,\n{plain}\n\n,,\nholder,name,born\n\u{1A}"),
        "sep=;\nHOLDER;Name;born;;\n007;Müller, Zoë;31.12.1990;;\n8;Ann;;;".into(),
        " holder , n:name , Born \n 007 , \"Müller, Zoë\" , 31 Dec 1990\n8\u{A0}, Ann ,  ".into(),
        "\tholder\tname\tborn\n\t=\"007\"\tMüller, Zoë\t33238\n\t8\tAnn\t".into(),
        r#"[{"holder": "007", "Name": "Müller, Zoë", "born": "12/31/1990"}, {"holder": 8, "name": "Ann", "born": null}]"#.into(),
        r#"{"count": 2, "documents": [{"holder": "007", "name": "Müller, Zoë", "born": "1990-12-31"}, {"holder": "8", "name": "Ann"}]}"#.into(),
        "{\"holder\": \"007\", \"namespaces\": {\"n\": {\"name\": \"Müller, Zoë\", \"born\": \"1990-12-31\"}}}\r\n\r\n{\"holder\": \"8\", \"name\": \"Ann\"}".into(),
        "{\n\"holder\": \"007\", \"name\": \"Müller, Zoë\", \"born\": \"1990-12-31\"}\n{\n\"holder\": \"8\", \"name\": \"Ann\"}\n".into(),
    ];
    let encoded = [
        utf16(plain),
        utf16(&format!("\u{FEFF}{plain}")),
        encoding_rs::WINDOWS_1252.encode(plain).0.into(),
    ];
    let expected = vec![
        json!(["007", {"born": "1990-12-31", "name": "Müller, Zoë"}]),
        json!(["8", {"name": "Ann"}]),
    ];
    for file in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(read(&file), Ok(expected.clone()), "{}", String::from_utf8_lossy(&file));
    }
}

#[test]
fn a_code_page_is_read_rightly_or_asked_for() {
    use encoding_rs::*;
    let sure = [
        (WINDOWS_1252, "José"),
        (WINDOWS_1252, "Søren Ångström"),
        (WINDOWS_1252, "François"),
        (WINDOWS_1250, "Michał Wałęsa"),
        (WINDOWS_1251, "Иванов Александр"),
    ];
    let doubtful = [
        (WINDOWS_1250, "Dvořák"),
        (WINDOWS_1254, "Yılmaz Işık"),
        (WINDOWS_1253, "Παπαδόπουλος"),
        (MACINTOSH, "José Müller"),
        (IBM866, "Иван"),
    ];
    for (position, (encoding, name)) in sure.into_iter().chain(doubtful).enumerate() {
        match read(&encoding.encode(&format!("holder,name\n1,{name}\n")).0) {
            Ok(rows) => assert_eq!(rows[0][1]["name"], name),
            Err(cause) => {
                assert!(position >= sure.len() && cause.contains("--encoding"), "{name}: {cause}")
            }
        }
    }
}

#[test]
fn a_file_that_cannot_be_trusted_is_refused_with_the_cause() {
    let files: [(&[u8], &str); 10] = [
        (b"", "is empty"),
        (b"holder,name\n1,A\n\n2,\"B\n3,C\n", "row 4: a quotation mark is not closed"),
        (b"holder,nmae\n1,A\n", "did you mean name?"),
        (b"holder,name,NAME\n1,A,B\n", "both hold name"),
        (b"person,name\n1,A\n", "--map COLUMN=holder"),
        (b"holder,name\n1,Jos\xE9\n2,Jos\xC3\xA9\n", "line 2 is not UTF-8"),
        (b"[{\"holder\": \"1\", \"name\": \"A\"}, {\"hol", "not valid JSON"),
        (b"{\"holder\": \"1\", \"nam\": \"A\"}", "did you mean name?"),
        (b"PK\x03\x04", "not a whole xlsx"),
        (b"<html><table>", "HTML"),
    ];
    for (file, cause) in files {
        assert!(read(file).is_err_and(|error| error.contains(cause)), "{cause}: {:?}", read(file));
    }
    let endless = [b"holder,name\n1,\"".as_slice(), &vec![b'a'; 17 << 20]].concat();
    assert!(read(&endless).unwrap_err().contains("longer than 16 MiB"));
}

#[test]
fn a_row_of_the_wrong_form_is_an_error_with_its_number() {
    let rows = read(
        b"Title\r\n\r\nholder,name,born\r\n1,\"two\r\nlines\",\r\n2,Smith, Jr,1990-12-31\r\n3,Cut",
    )
    .unwrap();
    assert_eq!(rows[0][1]["name"], "two\nlines");
    assert!(
        rows[1].as_str().unwrap().starts_with("row 5: has \"1990-12-31\" in column 4"),
        "{}",
        rows[1]
    );
    assert!(rows[2].as_str().unwrap().starts_with("row 6: has only 2 of 3 cells"), "{}", rows[2]);
    let rows = read(b"{\"holder\":\"1\",\"name\":\"A\",\"Name\":\"B\"}\n{\"holder\n{\"holder\":\"3\",\"grades\":\"[]\"}\n{\"holder\":1.5e20,\"name\":\"A\"}").unwrap();
    for (row, cause) in rows.iter().zip([
        "second value for name",
        "row 2: is not valid JSON",
        "must be an array",
        "lost digits",
    ]) {
        assert!(row.as_str().unwrap().contains(cause), "{row}");
    }
}

#[test]
fn a_cell_is_read_by_its_element() {
    let good = [
        ("sex", "F", json!(2)),
        ("sex", "2.0", json!(2)),
        ("donor", "Yes", json!(1)),
        ("donor", "no", Json::Null),
        ("adult", "FALSE", json!(false)),
        ("grades", "A; B", json!([{"code": "A"}, {"code": "B"}])),
        ("grades", r#"["A", {"code": "B"}]"#, json!([{"code": "A"}, {"code": "B"}])),
        ("until", "2030-06-01 00:00", json!("2030-06-01")),
        ("until", "2030-06-01 2:30 PM", json!("2030-06-01T12:30:00Z")),
        ("until", "2030-06-01T00:00:00+01:00", json!("2030-05-31T23:00:00Z")),
        ("face", r"faces\1.jpg", json!("_9j_2Q")),
        ("face", "/9j/2Q==", json!("_9j_2Q")),
        ("face", "data:image/jpeg;base64,/9j/2Q==", json!("_9j_2Q")),
    ];
    for (column, text, value) in good {
        assert_eq!(cell(column, text), value, "{text}");
    }
    let bad = [
        ("sex", "1.000", "whole number"),
        ("adult", "perhaps", "yes or no"),
        ("grades", "A B", "semicolons"),
        ("born", "1990-12-31T23:00:00Z", "time of day"),
        ("face", "../secret.jpg", "leads out"),
        ("face", "../absent.jpg", "leads out"),
        ("face", "/etc/host.conf", "leads out"),
        ("face", "link.jpg", "leads out"),
        ("face", r"C:\faces\1.jpg", "leads out"),
        ("face", "https://example.com/1.jpg", "nothing is fetched"),
        ("face", "2.jpg", "cannot be opened"),
        ("face", "faces", "regular file"),
    ];
    for (column, text, rule) in bad {
        assert!(
            cell(column, text).as_str().is_some_and(|fault| fault.contains(rule)),
            "{text}: {}",
            cell(column, text)
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(12))]

    #[test]
    fn any_text_comes_back_from_an_export_and_is_no_formula(texts in prop::collection::vec(r#"(json:|data:|#N/A|1\.2E\+3|[=+@'"\\;, \t\r\n0a\[é-]){0,6}[a=7]"#, 60)) {
        let folder = tempfile::tempdir().unwrap();
        for format in [Format::Csv, Format::Tsv] {
            let path = folder.path().join("export");
            let mut expected = Vec::new();
            let mut writer = Writer::create(&path, format).unwrap();
            writer.cells(["holder".into(), "name".into()]).unwrap();
            for text in &texts {
                let cell = cell_for(&Value::Text(text.clone()), None, format).as_str().unwrap().to_owned();
                writer.cells([cell.clone(), cell]).unwrap();
                expected.push(json!([text, {"name": text}]));
            }
            writer.finish().unwrap();
            let file = std::fs::read_to_string(&path).unwrap();
            prop_assert_eq!(read(file.as_bytes()), Ok(expected));
            prop_assert!(!file.split([',', ';', '\t', '\n']).any(|cell| cell.trim_start_matches(['"', ' ']).starts_with(['=', '+', '-', '@'])), "{}", file);
        }
    }

    #[test]
    fn no_file_causes_a_panic(start in "(holder,name,born,face\n|\\[\\{\"|PK\x03\x04)?", rest in prop::collection::vec(any::<u8>(), 0..200)) {
        let _ = read(&[start.as_bytes(), &rest].concat());
    }
}

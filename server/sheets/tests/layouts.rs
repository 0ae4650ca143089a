//! Extracts as old systems write them: by position, without a header, with a trailer, and in codes.
#![cfg(test)]

mod reading;

use proptest::prelude::*;
use serde_json::{Value as Json, json};

fn read(mapping: &str, file: impl AsRef<[u8]>) -> Result<Vec<Json>, String> {
    reading::read_with(&toml::from_str(mapping).map_err(|error| error.to_string())?, file.as_ref())
}

const FIXED: &str = r#"
[layout]
columns = [{ name = "holder", width = 3 }, { name = "name", width = 8 }, { name = "born", start = 13, width = 8 }]
"#;

#[test]
fn every_way_of_writing_positions_gives_the_same_rows() {
    let plain = "007Müller  #19901231\n8  Ann     #        \n";
    let files: [(&str, Vec<u8>); _] = [
        ("", plain.into()),
        ("", format!("\u{FEFF}{}\r\n\u{1A}", plain.replace('\n', "\r\n")).into()),
        ("", encoding_rs::WINDOWS_1252.encode(plain).0.into()),
        ("", format!("\u{FEFF}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("skip_lines = 1", format!("HDR20260101\n{plain}").into()),
        ("record_length = 20", plain.replace('\n', "").into()),
        ("counts_bytes = true", plain.replace("Müller ", "Müller").into()),
    ];
    let expected = vec![
        json!(["007", {"born": "1990-12-31", "name": "Müller"}]),
        json!(["8", {"name": "Ann"}]),
    ];
    for (setting, file) in files {
        assert_eq!(read(&format!("{FIXED}{setting}"), &file), Ok(expected.clone()), "{file:?}");
    }
    for (setting, mark) in [("", ","), ("", ";"), ("", "\t"), ("delimiter = '~'", "~")] {
        let mapping = format!("[layout]\ncolumns = ['holder', 'name', 'born']\n{setting}");
        let file = "007|Müller|19901231\n8|Ann|\n".replace('|', mark);
        assert_eq!(read(&mapping, file), Ok(expected.clone()), "{mark}");
    }
}

#[test]
fn a_row_that_is_shifted_or_cut_short_is_an_error() {
    let rows = read(FIXED, "1  Ann      19901231\n2  Bartholomew 19901231\n3  Cy").unwrap();
    assert!(rows[1].as_str().unwrap().contains("past position 20"), "{}", rows[1]);
    assert!(rows[2].as_str().unwrap().contains("cut short"), "{}", rows[2]);
    let without_padding = read(FIXED, "1  Ann      19901231\n2  Bo\n3  Cy").unwrap();
    assert_eq!(without_padding[2], json!(["3", {"name": "Cy"}]));
}

#[test]
fn a_trailer_must_be_there_and_count_the_rows() {
    let mapping = format!("{FIXED}[trailer]\npattern = 'TRL([0-9]{{4}})'\n");
    let rows = "1  Ann      19901231\n2  Bo       19901231\n";
    assert_eq!(read(&mapping, format!("{rows}TRL0002\n")).unwrap().len(), 2);
    assert!(read(&format!("{mapping}other_lines = 1"), format!("{rows}TRL0003")).is_ok());
    for (file, cause) in [
        (rows.to_owned(), "cut short"),
        (format!("{rows}TRL00"), "cut short"),
        (format!("{rows}TRL0003"), "counts 3, but it has 2 rows"),
        (format!("{rows}TRL0002\n{rows}TRL0002"), "counts 2, but it has 5 rows"),
    ] {
        assert!(read(&mapping, &file).unwrap_err().contains(cause), "{file}");
    }
    let with_header =
        read("[trailer]\npattern = 'END,([0-9]+)'", "holder,name,born\n1,Ann,\nEND,1\n");
    assert_eq!(with_header, Ok(vec![json!(["1", {"name": "Ann"}])]));
}

#[test]
fn codes_and_units_are_translated() {
    let mapping = r#"
        units = { height = "feet-inches" }
        codes.name = { BRO = "brown", UNK = "" }
        codes.sex = { W = 2 }
        codes.grades = { 1 = "A", 2 = "B" }
    "#;
    let rows =
        read(mapping, "holder,name,sex,grades,height\n1,BRO,W,12,5-11\n2,UNK,1,2;C,\n3,,,,5.9\n")
            .unwrap();
    let grades = |codes: [&str; 2]| codes.map(|code| json!({"code": code}));
    assert_eq!(
        rows[0][1],
        json!({"name": "brown", "sex": 2, "grades": grades(["A", "B"]), "height": 180})
    );
    assert_eq!(rows[1][1], json!({"sex": 1, "grades": grades(["B", "C"])}));
    assert!(rows[2].as_str().unwrap().contains("feet and inches"), "{}", rows[2]);
}

#[test]
fn a_mapping_that_cannot_be_meant_is_refused_with_the_cause() {
    for (mapping, cause) in [
        ("layout.columns = []", "is empty"),
        ("layout.columns = ['holder', { name = 'name', width = 2 }]", "give every column a width"),
        ("layout.columns = [{ name = 'holder', width = 0 }]", "must have a width"),
        (
            "layout.columns = [{ name = 'holder', width = 4 }, { name = 'name', start = 4, width = 1 }]",
            "start after position 4",
        ),
        (
            "layout = { record_length = 3, columns = [{ name = 'holder', width = 4 }] }",
            "past record_length",
        ),
        ("layout.columns = ['holder', 'nmae']", "did you mean name?"),
        ("trailer.pattern = 'TRL'", "brackets around the count"),
        ("codes.nmae = { A = 'a' }", "did you mean name?"),
        ("units.name = 'pounds'", "number"),
    ] {
        let outcome = read(mapping, "holder,name\n1,A\n");
        assert!(
            outcome.as_ref().is_err_and(|error| error.contains(cause)),
            "{mapping}: {outcome:?}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(32))]

    #[test]
    fn any_name_comes_back_from_its_positions_and_no_cut_goes_unseen(
        names in prop::collection::vec(r#"[a-cé漢][a-cé漢,;"| ]{0,6}[a-cé漢]"#, 1..8),
        cut in any::<prop::sample::Index>(),
    ) {
        let mapping = format!("encoding = 'utf-8'{FIXED}[trailer]\npattern = 'T([0-9]{{2}})'");
        let line = |(holder, name)| format!("{holder:<3}{name:<17}\n");
        let file = format!("{}T{:02}", names.iter().enumerate().map(line).collect::<String>(), names.len());
        let row = |(holder, name): (usize, _)| json!([holder.to_string(), {"name": name}]);
        prop_assert_eq!(read(&mapping, &file), Ok(names.iter().enumerate().map(row).collect()));
        prop_assert!(read(&mapping, &file.as_bytes()[..cut.index(file.len())]).is_err());
    }

    #[test]
    fn no_file_causes_a_panic(
        setting in "(counts_bytes = true\n)?(record_length = 2[0-3])?",
        text in "[ é漢a1\r\n\u{1A}]{0,60}",
        bytes in prop::collection::vec(any::<u8>(), 0..2),
    ) {
        let _ = read(&format!("{FIXED}{setting}"), [text.as_bytes(), &bytes].concat());
    }
}

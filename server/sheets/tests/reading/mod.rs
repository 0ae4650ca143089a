//! Reads a file as an import would, for a small document type.

use std::ops::ControlFlow;

use jiff::tz::TimeZone;
use mdoc_core::Catalog;
use mdoc_sheets::{Columns, Mapping, RowReader, Source};
use serde_json::{Value as Json, json};

/// Each row's holder and elements, or its first fault; or why the file was not read.
pub fn read_with(mapping: &Mapping, file: &[u8]) -> Result<Vec<Json>, String> {
    let folder = tempfile::tempdir().unwrap();
    let mut catalog = Catalog::built_in().unwrap();
    catalog.add(SCHEMA).unwrap();
    let inner = folder.path().canonicalize().unwrap().join("in");
    let schema = catalog.get("test").unwrap();
    std::fs::create_dir_all(inner.join("faces")).unwrap();
    for (name, content) in [
        ("sheet", file),
        ("faces/1.jpg", b"\xFF\xD8\xFF\xD9"),
        ("../secret.jpg", b"\xFF\xD8\xFF\xD9"),
    ] {
        std::fs::write(inner.join(name), content).unwrap();
    }
    std::os::unix::fs::symlink("../secret.jpg", inner.join("link.jpg")).unwrap();
    let columns = Columns::new(schema, mapping)?;
    let source = Source::open(&inner.join("sheet"), &columns, mapping, None)
        .map_err(|error| error.to_string())?;
    source.check_header(&columns)?;
    let mut reader = RowReader::new(
        &columns,
        mapping,
        mdoc_sheets::PictureSource::Folder(inner),
        TimeZone::get("Europe/Amsterdam").unwrap(),
    );
    let mut rows = Vec::new();
    source.each_row(&mut |row| {
        rows.push(reader.read(&row).map(|mut row| {
            let (record, problems) =
                schema.read_valid_elements(&row.namespaces.take().unwrap_or_default());
            match row.faults.first().cloned().or(problems.iter().find_map(|each| row.locate(each)))
            {
                Some(fault) => json!(fault.to_string()),
                None => json!([row.holder, json!(record)["n"]]),
            }
        }));
        ControlFlow::Continue(())
    })?;
    rows.into_iter().collect()
}

const SCHEMA: &str = r#"
format = 1
doctype = "test"
name = "Test"
types.grade = { type = "map", short_for = "code", members = [{ id = "code", type = "text" }] }
namespace = [{ id = "n", elements = [
    { id = "name", type = "text" }, { id = "born", type = "date" }, { id = "until", type = "date-or-time" },
    { id = "sex", type = "uint", words = { f = 2 } }, { id = "donor", type = "flag" }, { id = "adult", type = "bool" },
    { id = "grades", type = "array", items = "grade" }, { id = "face", type = "image" }, { id = "height", type = "uint" },
] }]"#;

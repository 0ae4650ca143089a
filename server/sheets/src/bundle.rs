//! A zip archive that holds a table and its pictures. Only the table is ever unpacked, so no name in the
//! archive becomes a path.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use mdoc_core::encoding::{composed, quoted};

use crate::archive::{Archive, open_archive};

pub struct Bundle {
    archive: RefCell<Archive>,
    size: u64,
    /// Each file's place in the archive, by its name.
    places: HashMap<String, usize>,
    /// The same in small letters, since a sheet from Windows need not match the case. `None` where two are alike.
    places_in_any_case: HashMap<String, Option<usize>>,
    /// The names of the files that may be a register.
    pub tables: Vec<String>,
    /// That of the table that is read, from which its cells' paths start.
    folder: String,
}

impl Bundle {
    /// `None` for anything else, such as a workbook, which is a zip archive too.
    pub fn open(path: &Path) -> Result<Option<Self>, String> {
        let mut file = File::open(path).map_err(damaged)?;
        let size = file.metadata().map_err(damaged)?.len();
        let mut start = [0; 4];
        if file.read_exact(&mut start).is_err() || start != *b"PK\x03\x04" {
            return Ok(None);
        }
        let archive = open_archive(path).map_err(damaged)?;
        if OF_DOCUMENTS.iter().any(|name| archive.index_for_name(name).is_some()) {
            return Ok(None);
        }
        let mut places = HashMap::new();
        let mut places_in_any_case = HashMap::new();
        for (place, raw) in archive.file_names_raw().enumerate() {
            let name = name_at(&archive, place, raw)?;
            let Some(name) = resolve("", &name).filter(|_| !is_clutter(&name)) else { continue };
            let alike = places_in_any_case.entry(name.to_lowercase());
            alike.and_modify(|earlier| *earlier = None).or_insert(Some(place));
            if places.insert(name.clone(), place).is_some() {
                return Err(format!("is a zip archive that holds {} twice", quoted(&name)));
            }
        }
        let mut tables: Vec<String> = places.keys().filter(|it| is_table(it)).cloned().collect();
        tables.sort();
        let archive = archive.into();
        Ok(Some(Self { archive, size, places, places_in_any_case, tables, folder: String::new() }))
    }

    /// Writes the table that is named, or the only one, to a file.
    pub fn unpack_table(&mut self, named: Option<&str>, to: &Path) -> Result<(), String> {
        let name = match (named, self.tables.as_slice()) {
            (_, []) => {
                return Err(
                    "is a zip archive with no CSV, TSV, xlsx, ODS or JSON file in it".into()
                );
            }
            (_, [only]) => Some(only),
            (named, several) => several.iter().find(|name| Some(name.as_str()) == named),
        };
        let name = name
            .ok_or("is a zip archive with several tables. Choose one under “Table in the zip”")?;
        self.folder = name.rsplit_once('/').map_or("", |(folder, _)| folder).to_owned();
        let place = self.places.get(name).copied().unwrap_or_default();
        let table = self.archive.get_mut().by_index(place).map_err(damaged)?;
        let limit = self.size.saturating_mul(MAX_RATIO).clamp(64 << 20, MAX_TABLE_BYTES);
        let mut out = File::create(to).map_err(|error| format!("cannot be unpacked: {error}"))?;
        match io::copy(&mut table.take(limit + 1), &mut out).map_err(damaged)? {
            length if length <= limit => Ok(()),
            _ => Err(format!(
                "holds a table that inflates more than {MAX_RATIO} times, or to more than {} GiB",
                MAX_TABLE_BYTES >> 30
            )),
        }
    }

    pub(crate) fn has(&self, path: &str) -> bool {
        self.place_of(path).is_some()
    }

    /// At most `limit` bytes of the file that a cell names.
    pub(crate) fn read(&self, path: &str, limit: u64) -> Result<Vec<u8>, String> {
        let place =
            self.place_of(path).ok_or("is not in the zip, counting from the table's folder")?;
        let mut archive = self.archive.borrow_mut();
        let mut bytes = Vec::new();
        let unreadable =
            |error: &dyn std::fmt::Display| format!("cannot be read from the zip: {error}");
        let file = archive.by_index(place).map_err(|error| unreadable(&error))?;
        file.take(limit).read_to_end(&mut bytes).map_err(|error| unreadable(&error))?;
        Ok(bytes)
    }

    fn place_of(&self, path: &str) -> Option<usize> {
        let name = resolve(&self.folder, path)?;
        let in_any_case = || *self.places_in_any_case.get(&name.to_lowercase())?;
        self.places.get(&name).copied().or_else(in_any_case)
    }
}

/// macOS writes UTF-8 without saying so.
fn name_at(archive: &Archive, place: usize, raw: &[u8]) -> Result<String, String> {
    String::from_utf8(raw.into()).or_else(|_| {
        let decoded = archive.name_for_index(place).transpose().map_err(damaged)?;
        Ok(decoded.unwrap_or_default().into_owned())
    })
}

/// `None` if it leads out of the archive.
fn resolve(folder: &str, path: &str) -> Option<String> {
    let mut parts = Vec::new();
    for part in folder.split('/').chain(path.split(['/', '\\'])) {
        match part {
            "" | "." => {}
            ".." => _ = parts.pop()?,
            _ => parts.push(part),
        }
    }
    Some(composed(&parts.join("/")))
}

/// Folders, and what macOS and office programs leave beside a file.
fn is_clutter(name: &str) -> bool {
    let last = name.rsplit(['/', '\\']).next().unwrap_or_default();
    last.is_empty()
        || last.starts_with('.')
        || last.starts_with("~$")
        || name.starts_with("__MACOSX")
}

fn is_table(name: &str) -> bool {
    let extension = name.rsplit_once('.').map(|(_, extension)| extension.to_lowercase());
    extension.is_some_and(|extension| TABLE_EXTENSIONS.contains(&extension.as_str()))
}

fn damaged(error: impl std::fmt::Display) -> String {
    format!("is a zip archive that cannot be read: {error}")
}

const OF_DOCUMENTS: [&str; 4] =
    ["[Content_Types].xml", "xl/workbook.xml", "mimetype", "Index/Document.iwa"];
const TABLE_EXTENSIONS: [&str; 9] =
    ["csv", "tsv", "txt", "dat", "xlsx", "xls", "ods", "json", "jsonl"];
const MAX_RATIO: u64 = 200;
const MAX_TABLE_BYTES: u64 = 4 << 30;

#[cfg(test)]
mod tests {
    use std::io::Write;

    use proptest::prelude::*;
    use zip::write::SimpleFileOptions;

    use super::*;

    fn bundle_of(files: &[(&str, &[u8])]) -> (Result<Option<Bundle>, String>, tempfile::TempDir) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("upload");
        let mut archive = zip::ZipWriter::new(File::create(&path).unwrap());
        for (name, content) in files {
            archive.start_file(*name, SimpleFileOptions::default()).unwrap();
            archive.write_all(content).unwrap();
        }
        archive.finish().unwrap();
        (Bundle::open(&path), folder)
    }

    #[test]
    fn a_picture_is_found_from_the_tables_folder_however_its_path_is_spelt() {
        let (bundle, folder) = bundle_of(&[
            ("batch/register.csv", b"table"),
            ("__MACOSX/batch/._register.csv", b""),
            ("batch/~$register.xlsx", b""),
            ("batch/Faces/Zoe\u{308}.JPG", b"face"),
            ("above.jpg", b"above"),
            ("batch/a.jpg", b"small"),
            ("batch/A.jpg", b"capital"),
        ]);
        let mut bundle = bundle.unwrap().unwrap();
        bundle.unpack_table(None, &folder.path().join("table")).unwrap();
        assert_eq!(std::fs::read(folder.path().join("table")).unwrap(), b"table");
        for path in ["Faces/Zoë.JPG", ".\\faces\\zoë.jpg"] {
            assert_eq!(bundle.read(path, 99).unwrap(), b"face");
        }
        assert_eq!(bundle.read("../above.jpg", 99).unwrap(), b"above");
        assert_eq!(bundle.read("A.jpg", 99).unwrap(), b"capital");
        for path in ["a.JPG", "../../upload", "/etc/passwd"] {
            assert!(bundle.read(path, 99).is_err(), "{path}");
        }
    }

    #[test]
    fn a_workbook_is_none_and_several_tables_or_a_bomb_are_refused() {
        assert!(bundle_of(&[("[Content_Types].xml", b"")]).0.unwrap().is_none());
        assert!(
            bundle_of(&[("a/b.csv", b""), ("a\\b.csv", b"")])
                .0
                .is_err_and(|it| it.contains("twice"))
        );

        let (bundle, folder) = bundle_of(&[("a.csv", b"a"), ("b.csv", &vec![0; (64 << 20) + 1])]);
        let mut bundle = bundle.unwrap().unwrap();
        let mut unpack = |named| bundle.unpack_table(named, &folder.path().join("table"));
        assert!(unpack(None).unwrap_err().contains("several tables"));
        assert!(unpack(Some("b.csv")).unwrap_err().contains("inflates"));
        unpack(Some("a.csv")).unwrap();
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_resolved_name_has_no_step_left_in_it(path in "[a./\\\\]{0,12}") {
            if let Some(name) = resolve("x", &path) {
                prop_assert!(name.split('/').all(|part| part != ".." && part != "."));
                prop_assert_eq!(resolve("", &name), Some(name));
            }
        }
    }
}

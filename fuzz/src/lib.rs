//! What the targets judge against: the roots of a demo in the working folder, which also made their seeds.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::LazyLock;

use jiff::Timestamp;
use mdoc_core::Catalog;
use mdoc_credentials::Verifier;
use mdoc_credentials::claim169::TrustedKeys;
use mdoc_crypto::x509::{Certificate, TrustStore};
use mdoc_kit::{Clock, SystemClock};
use mdoc_sheets::{Columns, Mapping, PictureSource, RowReader, Source};

pub static CATALOG: LazyLock<Catalog> = LazyLock::new(|| Catalog::built_in().unwrap());
pub static NOW: LazyLock<Timestamp> = LazyLock::new(|| SystemClock.now());
pub static ROOT: LazyLock<Certificate> =
    LazyLock::new(|| Certificate::read(&demo("iaca.pem")).unwrap());
pub static TRUST: LazyLock<TrustStore> = LazyLock::new(|| {
    TrustStore::new([ROOT.clone(), Certificate::read(&demo("vical-root.pem")).unwrap()])
});

pub fn verifier() -> Verifier<'static> {
    static KEYS: LazyLock<TrustedKeys> = LazyLock::new(|| {
        let mut keys = TrustedKeys::default();
        keys.add(&demo("issued/jwks.json")).unwrap();
        keys
    });
    let mut verifier = Verifier::new(&TRUST, &CATALOG, *NOW);
    verifier.keys = Some(&KEYS);
    verifier
}

pub fn demo(file: &str) -> Vec<u8> {
    std::fs::read(Path::new("demo").join(file))
        .expect("run `mdoc-server demo --dir demo --once` here first")
}

/// Reads a register down to each cell's value.
pub fn read_register(file: &Path, mapping: &Mapping, pictures: PictureSource) {
    let schema = CATALOG.get(mdoc_core::MDL_DOCTYPE).unwrap();
    let Ok(columns) = Columns::new(schema, mapping) else { return };
    let Ok(source) = Source::open(file, &columns, mapping, None) else { return };
    let mut reader = RowReader::new(&columns, mapping, pictures, jiff::tz::TimeZone::UTC);
    let _ = source.check_header(&columns);
    let _ = source.each_row(&mut |row| {
        let Ok(read) = reader.read(&row) else { return ControlFlow::Break(()) };
        let problems = read.namespaces.as_ref().and_then(|all| schema.read_record(all).err());
        problems.iter().flatten().for_each(|problem| drop(read.locate(problem)));
        ControlFlow::Continue(())
    });
    let _ = reader.verdict(true);
}

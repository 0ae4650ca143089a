//! What the targets judge against: the roots of a demo in the working folder, which also made their seeds.

use std::path::Path;
use std::sync::LazyLock;

use jiff::Timestamp;
use mdoc_core::Catalog;
use mdoc_credentials::Verifier;
use mdoc_credentials::claim169::TrustedKeys;
use mdoc_crypto::x509::{Certificate, TrustStore};
use mdoc_kit::{Clock, SystemClock};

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

//! Trust lists, and the journal of a registry or a CA.
#![no_main]

use std::path::Path;

use mdoc_crypto::x509::TrustStore;
use mdoc_fuzz::{NOW, TRUST};
use mdoc_kit::journal::Journal;
use mdoc_vical::SignedList;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Ok(list) = SignedList::read(data) {
        let _ = (list.unverified(), list.chain());
        let _ = list
            .verify(&TRUST, *NOW)
            .map(|list| list.skip_revocation().add_issuers_to(&mut TrustStore::new([])));
    }
    if data.starts_with(b"{") {
        let log = Path::new("demo/registry/log.jsonl");
        std::fs::write(log, data).unwrap();
        let _ = Journal::<serde_json::Value>::open(log);
    }
});

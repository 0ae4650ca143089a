//! Every signed form: JWTs, mdocs, Claim 169 codes, status lists and key sets.
#![no_main]

use std::sync::LazyLock;

use mdoc_credentials::claim169::TrustedKeys;
use mdoc_credentials::status_list::{self, SignedList};
use mdoc_credentials::{Authenticated, Signed};
use mdoc_fuzz::{demo, verifier};

static MDOC: LazyLock<Signed> =
    LazyLock::new(|| Signed::read(&demo("issued/licence.mdoc")).unwrap().remove(0));

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = TrustedKeys::default().add(data);
    for signed in Signed::read(data).unwrap_or_default() {
        let _ = signed.describe_unverified(None);
        let _ = signed
            .verify(&verifier())
            .map(Authenticated::skip_revocation)
            .map(|document| document.to_string());
    }
    if let Ok(list) = SignedList::read(data) {
        let document = MDOC.verify(&verifier()).unwrap();
        let _ = status_list::verify(&list, &document, &verifier())
            .and_then(|list| document.check_status(&list));
    }
});

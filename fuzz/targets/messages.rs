//! JSON, CBOR, engagements, retrieval messages, records, releases and schema files.
#![no_main]

use mdoc_core::engagement::Engagement;
use mdoc_core::{Record, Release, ServerRequest, ServerResponse, cbor, encoding, json};
use mdoc_fuzz::CATALOG;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let text = encoding::unicode_text(data).unwrap_or_default();
    let _ = (
        encoding::from_hex_or_base64(data),
        ServerResponse::parse(data),
        text.contains("format").then(|| CATALOG.clone().add(&text)),
    );
    if let Ok(request) = ServerRequest::parse(data) {
        assert!(ServerRequest::parse(request.to_json().as_bytes()).is_ok());
    }
    for engagement in
        [Engagement::from_text(&text), Engagement::from_cbor(data)].into_iter().flatten()
    {
        let _ = engagement.to_text();
    }
    if let Ok(item) = cbor::decode(data) {
        let _ = (cbor::to_json(&item), cbor::encode(&item), Record::from_cbor(item));
    }
    if let Ok(value) = json::parse(data) {
        for schema in CATALOG.types() {
            let record = schema.read_valid_elements(&value).0;
            assert!(
                cbor::decode(&cbor::encode(&record.to_cbor()))
                    .is_ok_and(|item| Record::from_cbor(item).is_some())
            );
        }
        let _ =
            serde_json::from_value::<Release>(value).map(|release| CATALOG.check_release(&release));
    }
});

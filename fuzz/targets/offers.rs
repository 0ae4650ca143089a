//! A wallet opening any issuer's offer. The input's first line is the link, and each further line answers one fetch.
#![no_main]
#![allow(dead_code, reason = "these files of the wallet have more than reading an offer")]

// mdoc-client does not build for a fuzzer, so these files get a network and an error type from here.
#[path = "../../client/src/openid4vci/answers.rs"]
mod answers;
#[path = "../../client/src/openid4vci/metadata.rs"]
mod metadata;
#[path = "../../client/src/openid4vci/offer.rs"]
mod offer;

use futures_util::FutureExt;

mod receiver {
    use std::cell::RefCell;

    pub struct Receiver(pub RefCell<std::vec::IntoIter<String>>);

    impl Receiver {
        pub async fn get_json(&self, url: &str) -> Result<Option<serde_json::Value>, crate::Error> {
            crate::answers::https(url)?;
            let answer = self.0.borrow_mut().next();
            Ok(answer.and_then(|answer| mdoc_core::json::parse(answer.as_bytes()).ok()))
        }
    }
}

enum Error {
    BadOffer(String),
    Openid4vci(String),
    IssuanceRefused { error: String, description: String },
    Network,
}

impl From<mdoc_net::NetError> for Error {
    fn from(_: mdoc_net::NetError) -> Self {
        Self::Network
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let lines: Vec<String> = String::from_utf8_lossy(data).lines().map(Into::into).collect();
    let mut lines = lines.into_iter();
    let link = lines.next().unwrap_or_default();
    if let Some(Ok(offer)) = receiver::Receiver(lines.into()).open(&link).now_or_never() {
        assert!((1..=16).contains(&offer.documents().len()));
        assert!((1..=100).contains(&offer.metadata.batch_size()));
    }
});

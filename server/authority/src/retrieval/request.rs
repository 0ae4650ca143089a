//! A reader's request, by either method, as the steps of a retrieval see it.

use std::collections::BTreeMap;
use std::time::Duration;

use mdoc_core::encoding::from_base64url;
use mdoc_core::{DocRequest, ServerRequest};
use mdoc_store::ReaderName;
use serde_json::json;

use super::readers::Reader;

pub(crate) struct ReaderRequest<'a> {
    pub token: &'a str,
    pub wanted: &'a [DocRequest],
    pub reader: &'a Reader,
    /// The id of its OpenID client, if an operator vouches for that.
    pub known_client: Option<&'a str>,
    /// The name that the request gives, or its OpenID client has.
    pub name: ReaderName,
    pub message: Message<'a>,
    pub wait: ConsentWait,
}

/// Everything that the reader sent.
pub(crate) enum Message<'a> {
    WebApi(&'a ServerRequest),
    OpenId(&'a BTreeMap<String, String>),
}

/// How long a request waits for its holder's answer.
#[derive(Clone, Copy)]
pub(crate) enum ConsentWait {
    /// The request that raises the question returns at once; one that repeats it waits this long.
    Polls(Duration),
    /// Even the request that raises the question waits this long.
    Holds(Duration),
    UntilAnswered,
    /// OpenID's `prompt=none`.
    MayNotAsk,
}

impl<'a> ReaderRequest<'a> {
    pub fn by_web_api(reader: &'a Reader, message: &'a ServerRequest, wait: Duration) -> Self {
        let wanted = message.documents();
        let name = wanted.iter().find_map(|document| document.info("reader_name")?.as_str());
        Self {
            token: message.token(),
            wanted,
            reader,
            known_client: None,
            name: ReaderName { name: name.map(Into::into), verified: false },
            message: Message::WebApi(message),
            wait: ConsentWait::Polls(wait),
        }
    }

    /// What tells its sender from someone who photographed the code, beside the message itself.
    pub fn sender(&self) -> Vec<u8> {
        // Nobody else can make such a message, so its reader is free to change address.
        if self.message.has_reader_nonce() && !self.reader.has_certificate() {
            return READER_NONCE.into();
        }
        self.reader.identity()
    }
}

impl Message<'_> {
    /// The JSON that a consent is pinned to. Its hash is stored, and replicas of two releases compare
    /// it during an upgrade, so even its spaces must stay as they are.
    pub fn pinned_json(&self) -> String {
        match self {
            Self::WebApi(request) => request.to_json(),
            Self::OpenId(parameters) => {
                // An assertion works once, so a request that is repeated may have another.
                let members = (parameters.iter().filter(|(name, _)| *name != "client_assertion"))
                    .map(|(name, value)| format!("{}: {}", json!(name), json!(value)));
                format!("{{{}}}", members.collect::<Vec<_>>().join(", "))
            }
        }
    }

    /// Other random-looking members do not count, since nothing says that they cannot be guessed.
    fn has_reader_nonce(&self) -> bool {
        let nonce = match self {
            Self::WebApi(request) => {
                request.documents().iter().find_map(|each| each.info(READER_NONCE)?.as_str())
            }
            Self::OpenId(parameters) => parameters.get(READER_NONCE).map(String::as_str),
        };
        nonce.and_then(from_base64url).is_some_and(|bytes| bytes.len() >= MIN_NONCE_BYTES)
    }
}

const READER_NONCE: &str = "reader_nonce";
const MIN_NONCE_BYTES: usize = 16;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_openid_request_is_pinned_to_the_same_text_in_every_release() {
        let parameters = [("state", "it's \"é\"\\\n"), ("client_id", "shop")];
        let parameters = parameters.map(|(name, value)| (name.to_owned(), value.to_owned())).into();
        assert_eq!(
            Message::OpenId(&parameters).pinned_json(),
            r#"{"client_id": "shop", "state": "it's \"é\"\\\n"}"#
        );
    }
}

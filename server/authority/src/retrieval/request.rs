//! A reader's request, by either method, as the steps of a retrieval see it.

use std::collections::BTreeMap;
use std::time::Duration;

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
}

impl Message<'_> {
    /// The JSON that a consent is pinned to. Its hash is stored, and replicas of two releases compare
    /// it during an upgrade, so even its spaces must stay as they are.
    pub fn pinned_json(&self) -> String {
        match self {
            Self::WebApi(request) => request.to_json(),
            Self::OpenId(parameters) => {
                let members = parameters
                    .iter()
                    .map(|(name, value)| format!("{}: {}", json!(name), json!(value)));
                format!("{{{}}}", members.collect::<Vec<_>>().join(", "))
            }
        }
    }
}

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

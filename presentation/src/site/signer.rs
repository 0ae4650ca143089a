//! The name under which a site signs OpenID4VP requests, and what a wallet's vendor wants in them.

use mdoc_core::encoding::quoted;
use mdoc_crypto::jws::JwsWriter;
use serde_json::{Map, Value as Json, json};

use crate::error::malformed;
use crate::openid4vp::{hash_of, object_writer};
use crate::{Error, ReaderIdentity};

/// Signs a site's OpenID4VP requests. A site has one for each vendor that wants its own certificate.
#[derive(Debug)]
pub struct RequestSigner {
    identity: ReaderIdentity,
    writer: JwsWriter,
    client_id: String,
    pub(super) metadata: Map<String, Json>,
    pub(super) verifier_info: Vec<Json>,
}

impl RequestSigner {
    /// Its `client_id` has the prefix `x509_hash`, as HAIP demands. A root in the chain is not sent.
    pub fn new(mut identity: ReaderIdentity) -> Result<Self, Error> {
        let is_alone = identity.chain.len() == 1;
        identity.chain.pop_if(|last| !is_alone && last.is_self_signed());
        let hash = identity.chain.first().map(hash_of).unwrap_or_default();
        Ok(Self {
            writer: object_writer(&identity)?,
            client_id: format!("x509_hash:{hash}"),
            metadata: Map::new(),
            verifier_info: Vec::new(),
            identity,
        })
    }

    /// Has it go by the prefix `x509_san_dns`, with a name that its certificate has.
    pub fn with_dns_name(self, name: &str) -> Result<Self, Error> {
        crate::annex_b::check_names(self.identity.chain.first(), name, &format!("https://{name}"))?;
        Ok(Self { client_id: format!("x509_san_dns:{name}"), ..self })
    }

    /// Adds a vendor's member to `client_metadata`, such as Google's `gw_rp_metadata_bytes`.
    pub fn with_metadata(mut self, name: &str, value: Json) -> Result<Self, Error> {
        if RESERVED.contains(&name) {
            let name = quoted(name);
            return Err(malformed(format!(
                "{name} is the protocol's own, or of one of its drafts"
            )));
        }
        self.metadata.insert(name.to_owned(), value);
        Ok(self)
    }

    /// Adds a third party's statement about the site to `verifier_info`.
    #[must_use]
    pub fn with_verifier_info(mut self, format: &str, data: Json) -> Self {
        self.verifier_info.push(json!({"format": format, "data": data}));
        self
    }

    /// With its prefix.
    pub fn client_id(&self) -> &str {
        &self.client_id
    }

    /// Its certificates and key, for the protocols that sign with COSE.
    pub fn identity(&self) -> &ReaderIdentity {
        &self.identity
    }

    pub(super) fn sign(&self, claims: &Json) -> Result<String, Error> {
        Ok(self.writer.sign(claims.to_string().as_bytes())?)
    }
}

/// A member of a draft makes some wallets switch to that draft's transcript.
const RESERVED: [&str; 7] = [
    "jwks",
    "encrypted_response_enc_values_supported",
    "vp_formats_supported",
    "vp_formats",
    "client_id_scheme",
    "authorization_encrypted_response_alg",
    "authorization_encrypted_response_enc",
];

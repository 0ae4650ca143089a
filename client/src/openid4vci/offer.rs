//! Reading an offer. Nothing in it is believed until the issuer's own metadata bears it out.

use std::sync::Arc;

use mdoc_core::json;
use mdoc_credentials::openid4vci::PRE_AUTHORIZED;
use serde_json::Value as Json;

use super::answers::{items, text};
use super::metadata::{Metadata, OfferedDocument};
use super::receiver::Receiver;
use crate::Error;

/// What an issuer offers, and how to get it. It has no `Debug`, as it may hold a code.
pub struct CredentialOffer {
    pub(super) metadata: Arc<Metadata>,
    pub(super) code: Option<String>,
    pub(super) issuer_state: Option<String>,
    documents: Vec<OfferedDocument>,
    tx_code: Option<TxCode>,
}

/// The code that the holder must type.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TxCode {
    /// Whether it is all digits.
    pub is_numeric: bool,
    /// In characters.
    pub length: Option<u64>,
    /// Where the holder finds it, in the offer's own words.
    pub description: Option<String>,
}

impl Receiver {
    /// Reads an `openid-credential-offer://` or `haip-vci://` link, and fetches its issuer's metadata. It spends nothing,
    /// but the issuer sees the call, so ask the holder first.
    pub async fn open(&self, link: &str) -> Result<CredentialOffer, Error> {
        let offer = self.offer_in(link).await?;
        let issuer_id = text(&offer, "credential_issuer")
            .ok_or_else(|| bad("it names no credential_issuer"))?;
        let grant = |name| offer.get("grants")?.get(name).filter(|grant| grant.is_object());
        let pre_authorized = grant(PRE_AUTHORIZED);
        let chosen = pre_authorized.or(grant("authorization_code"));
        let code = pre_authorized.map(|grant| {
            text(grant, "pre-authorized_code").ok_or_else(|| bad("its grant has no code"))
        });
        let code = code.transpose()?.map(Into::into);

        let metadata = self
            .metadata(issuer_id, chosen.and_then(|grant| text(grant, "authorization_server")))
            .await?;
        let mut ids: Vec<&str> =
            items(&offer, "credential_configuration_ids").filter_map(Json::as_str).collect();
        ids.sort_unstable();
        ids.dedup();
        let documents: Vec<OfferedDocument> =
            ids.into_iter().filter_map(|id| metadata.document(id)).take(MAX_DOCUMENTS).collect();
        if documents.is_empty() {
            return Err(bad("it names no mdoc that its issuer has"));
        }
        let tx_code = pre_authorized
            .and_then(|grant| grant.get("tx_code"))
            .filter(|it| it.is_object())
            .map(|it| TxCode {
                is_numeric: text(it, "input_mode") != Some("text"),
                length: it.get("length").and_then(Json::as_u64),
                description: text(it, "description").map(Into::into),
            });
        let issuer_state = chosen.and_then(|grant| text(grant, "issuer_state")).map(Into::into);
        Ok(CredentialOffer { metadata: Arc::new(metadata), code, issuer_state, documents, tx_code })
    }

    async fn offer_in(&self, link: &str) -> Result<Json, Error> {
        let (_, query) = link
            .trim()
            .split_once('?')
            .filter(|_| link.len() <= MAX_LINK_BYTES)
            .ok_or_else(|| bad(NOT_A_LINK))?;
        let mut parameters = url::form_urlencoded::parse(query.as_bytes())
            .filter(|(name, _)| name.starts_with("credential_offer"));
        match (parameters.next(), parameters.next()) {
            (Some((name, value)), None) if name == "credential_offer" => {
                json::parse(value.as_bytes()).map_err(bad)
            }
            (Some((name, url)), None) if name == "credential_offer_uri" => self
                .get_json(&url)
                .await?
                .ok_or_else(|| bad("its issuer no longer has it; it may be used or expired")),
            _ => Err(bad(NOT_A_LINK)),
        }
    }
}

impl CredentialOffer {
    /// The issuer's identifier, whose host TLS has proved.
    pub fn issuer(&self) -> &str {
        &self.metadata.issuer_id
    }

    /// The mdocs among what it offers. There is at least one.
    pub fn documents(&self) -> &[OfferedDocument] {
        &self.documents
    }

    /// If so, use [`Receiver::start_sign_in`] in place of [`Receiver::redeem`].
    pub fn needs_sign_in(&self) -> bool {
        self.code.is_none()
    }

    /// `None` if the holder need type nothing.
    pub fn tx_code(&self) -> Option<&TxCode> {
        self.tx_code.as_ref()
    }
}

fn bad(cause: impl ToString) -> Error {
    Error::BadOffer(cause.to_string())
}

const NOT_A_LINK: &str = "it must be a link of at most 64 KiB, with exactly one of credential_offer and credential_offer_uri";
const MAX_LINK_BYTES: usize = 64 << 10;
const MAX_DOCUMENTS: usize = 16;

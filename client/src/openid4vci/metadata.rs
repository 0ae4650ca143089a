//! What an issuer and its authorisation server say of themselves.

use mdoc_core::encoding::quoted;
use serde_json::Value as Json;

use super::answers::{broken, https, items, text};
use super::receiver::Receiver;
use crate::Error;

/// Both documents, each of which has named the identifier that it was fetched for.
#[derive(Debug)]
pub(super) struct Metadata {
    pub issuer_id: String,
    pub server_id: String,
    pub issuer: Json,
    pub server: Json,
}

/// An mdoc that an issuer has.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct OfferedDocument {
    /// The issuer's own name for it, by which it is fetched.
    pub id: String,
    /// Its document type.
    pub doc_type: String,
    /// How the issuer would have it shown: an object for each language, with `name`, `locale` and more. It is not verified.
    pub display: Vec<Json>,
    /// Whether its keys need an attestation.
    pub needs_key_attestation: bool,
}

impl Receiver {
    /// `server` chooses among the issuer's authorisation servers.
    pub(super) async fn metadata(
        &self,
        issuer_id: &str,
        server: Option<&str>,
    ) -> Result<Metadata, Error> {
        let issuer =
            self.well_known(issuer_id, &["openid-credential-issuer"], "credential_issuer").await?;
        let mut servers: Vec<&str> =
            items(&issuer, "authorization_servers").filter_map(Json::as_str).collect();
        servers.extend(servers.is_empty().then_some(issuer_id));
        let server_id = servers.into_iter().find(|id| server.is_none_or(|wanted| wanted == *id));
        let server_id = server_id.ok_or_else(|| {
            Error::BadOffer("it names an authorisation server that is not its issuer's".into())
        })?;
        let server = self
            .well_known(
                server_id,
                &["oauth-authorization-server", "openid-configuration"],
                "issuer",
            )
            .await?;
        Ok(Metadata { issuer_id: issuer_id.into(), server_id: server_id.into(), issuer, server })
    }

    /// The well-known part goes before the path, and in the drafts after it.
    async fn well_known(&self, id: &str, names: &[&str], own_name: &str) -> Result<Json, Error> {
        let url = https(id)?;
        let origin = url.origin().ascii_serialization();
        let path = url.path().trim_end_matches('/');
        let forms = |name| {
            [
                format!("{origin}/.well-known/{name}{path}"),
                format!("{origin}{path}/.well-known/{name}"),
            ]
        };
        let mut addresses: Vec<String> = names.iter().flat_map(forms).collect();
        addresses.dedup();
        for address in addresses {
            if let Some(document) = self.get_json(&address).await? {
                let is_its_own = text(&document, own_name) == Some(id);
                return is_its_own.then_some(document).ok_or_else(|| {
                    broken(format!("the metadata of {} names another party", quoted(id)))
                });
            }
        }
        Err(broken(format!("{} has no metadata", quoted(id))))
    }
}

impl Metadata {
    /// `None` unless it is an mdoc.
    pub fn document(&self, id: &str) -> Option<OfferedDocument> {
        let configuration =
            self.configuration(id).filter(|it| text(it, "format") == Some("mso_mdoc"))?;
        let looks = configuration.get("credential_metadata").unwrap_or(configuration);
        let proof = |kind: &str| configuration.get("proof_types_supported")?.get(kind);
        Some(OfferedDocument {
            id: id.into(),
            doc_type: text(configuration, "doctype")?.into(),
            display: items(looks, "display").cloned().collect(),
            needs_key_attestation: match proof("jwt") {
                Some(jwt) => jwt.get("key_attestations_required").is_some(),
                None => proof("attestation").is_some(),
            },
        })
    }

    pub fn configuration(&self, id: &str) -> Option<&Json> {
        self.issuer.get("credential_configurations_supported")?.get(id)
    }

    pub fn batch_size(&self) -> usize {
        let size =
            self.issuer.pointer("/batch_credential_issuance/batch_size").and_then(Json::as_u64);
        size.map_or(1, |size| size.clamp(1, MAX_BATCH) as usize)
    }

    pub fn server_lists(&self, name: &str, value: &str) -> bool {
        items(&self.server, name).any(|each| each == value)
    }
}

const MAX_BATCH: u64 = 100;

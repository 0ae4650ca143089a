//! The credential endpoint. The copies are made from the record as it is now, whenever the token was given.

use mdoc_core::encoding::base64url;
use mdoc_core::json;
use serde_json::{Value as Json, json};

use super::callers::{Access, BAD_ACCESS_TOKEN, Caller};
use super::encryption::{self, ResponseKey};
use super::issuer::CredentialIssuer;
use super::notification::Delivery;
use super::proofs::{ProvedKeys, bad_proof};
use crate::error::Refusal;
use crate::issuance::WalletOrder;
use crate::oauth::require;

/// A request's or an answer's body.
pub struct Message {
    pub body: Vec<u8>,
    /// If so, a JWE that holds the JSON.
    pub is_encrypted: bool,
}

impl CredentialIssuer {
    pub async fn credential(
        &self,
        Caller(access): Caller,
        request: Message,
    ) -> Result<Message, Refusal> {
        let (request, response_key) = self.read_request(request)?;
        let doc_type = self.requested_type(&request, &access)?;
        let ProvedKeys { keys, attested_by } =
            self.proved_keys(&request, &access, doc_type).await?;
        let standing = self.providers.require_good_standing(&access.attested_by).await;
        standing.map_err(|it| {
            it.into_refusal(|cause| Refusal::OAuth("credential_request_denied", cause))
        })?;

        let order = WalletOrder {
            device: access.device.clone(),
            keys,
            attested_by: [access.attested_by, attested_by].concat(),
        };
        let issued = self
            .issuance
            .issue_mdocs_to_wallet(&access.holder, doc_type, order)
            .await
            .map_err(as_the_protocol_says)?;
        let delivery =
            Delivery { device: access.device, batch: issued.batch, copies: issued.copies.len() };
        let notification_id = self.tickets.seal(&delivery, self.clock.now())?;
        let credentials: Vec<Json> =
            issued.copies.iter().map(|copy| json!({"credential": base64url(copy)})).collect();
        let answer = Json::from_iter([
            ("credentials", Json::from(credentials)),
            ("notification_id", notification_id.into()),
        ])
        .to_string();
        let encrypted = response_key.map(|key| key.encrypt(answer.as_bytes())).transpose()?;
        Ok(Message { is_encrypted: encrypted.is_some(), body: encrypted.unwrap_or(answer).into() })
    }

    fn read_request(
        &self,
        Message { body, is_encrypted }: Message,
    ) -> Result<(Json, Option<ResponseKey>), Refusal> {
        let body = if is_encrypted { self.request_key.decrypt(&body)? } else { body };
        let request = json::parse(&body).map_err(malformed)?;
        request
            .is_object()
            .then_some(())
            .ok_or_else(|| malformed("the request must be a JSON object"))?;
        let response_key =
            request.get("credential_response_encryption").map(ResponseKey::read).transpose()?;
        match &response_key {
            // Whoever could change the request could otherwise put their own key in it.
            Some(_) if !is_encrypted => Err(encryption::refuse(
                "a request for an encrypted answer must itself be encrypted",
            )),
            None if self.config.require_encryption => Err(encryption::refuse(
                "this issuer needs the request and the answer to be encrypted",
            )),
            _ => Ok((request, response_key)),
        }
    }

    /// A document has one set of data, so its identifier is its configuration's id.
    fn requested_type<'a>(&self, request: &'a Json, access: &Access) -> Result<&'a str, Refusal> {
        let is_covered = |id: &str| access.doc_types.iter().any(|each| each == id);
        match (request.get("credential_configuration_id"), request.get("credential_identifier")) {
            (Some(Json::String(id)), None) => {
                require(
                    self.offered(id).is_some(),
                    "unknown_credential_configuration",
                    "the metadata lists the configurations",
                )?;
                require(
                    is_covered(id),
                    "insufficient_scope",
                    "the access token does not cover this document",
                )
                .map(|()| id.as_str())
            }
            (None, Some(Json::String(id))) => {
                let is_given = access.has_details && is_covered(id) && self.offered(id).is_some();
                require(
                    is_given,
                    "unknown_credential_identifier",
                    "the token's answer gave no such identifier",
                )
                .map(|()| id.as_str())
            }
            _ => Err(malformed(
                "it needs either credential_configuration_id or credential_identifier",
            )),
        }
    }
}

fn as_the_protocol_says(refusal: Refusal) -> Refusal {
    match refusal {
        // The wallet has been revoked, or its holder or document erased.
        Refusal::BadDevice(..) | Refusal::NotFound(_) => BAD_ACCESS_TOKEN,
        Refusal::Conflict(cause) => Refusal::Rejected("credential_request_denied", cause),
        Refusal::BadValue(cause) => bad_proof(cause),
        ours => ours,
    }
}

fn malformed(cause: impl ToString) -> Refusal {
    Refusal::Rejected("invalid_credential_request", cause.to_string())
}

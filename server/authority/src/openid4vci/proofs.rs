//! Nonces, and the proofs of the keys to which copies are bound.

use mdoc_credentials::openid4vci::proof::{self, Parties, Proof};
use mdoc_crypto::PublicKey;
use mdoc_store::ProviderEntry;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::callers::Access;
use super::issuer::CredentialIssuer;
use super::tickets::Ticket;
use crate::error::Refusal;
use crate::oauth::require;
use crate::wallets::entries_of;

/// Its seal makes it unpredictable.
#[derive(Serialize, Deserialize)]
struct Nonce;

impl Ticket for Nonce {
    const KIND: &str = "nonce";
    const SECONDS: i64 = 300;
}

#[derive(Default)]
pub(super) struct ProvedKeys {
    /// In the order of the request, each once.
    pub keys: Vec<PublicKey>,
    pub attested_by: Vec<ProviderEntry>,
}

impl CredentialIssuer {
    pub fn nonce(&self) -> Result<String, Refusal> {
        Ok(self.tickets.seal(&Nonce, self.clock.now())?)
    }

    pub(super) async fn proved_keys(
        &self,
        request: &Json,
        access: &Access,
        doc_type: &str,
    ) -> Result<ProvedKeys, Refusal> {
        let (kind, texts) = proofs_in(request)?;
        let most = self.config.batch_size as usize;
        let too_many = || {
            Refusal::Rejected(
                "invalid_credential_request",
                format!("a request can have at most {most} keys"),
            )
        };
        if texts.len() > most {
            return Err(too_many());
        }
        let mut proved = ProvedKeys::default();
        let mut good_nonce = None;
        for text in texts {
            let Proof { keys, nonces, attestation } = self.verify_proof(kind, text, access)?;
            for nonce in nonces {
                let is_good = good_nonce.as_ref() == Some(&nonce)
                    || self.tickets.open::<Nonce>(&nonce, self.clock.now()).is_some();
                require(
                    is_good,
                    "invalid_nonce",
                    "the nonce is not ours, or too old; fetch another",
                )?;
                good_nonce = Some(nonce);
            }
            match &attestation {
                _ if !self.providers.config.require_keys => {}
                Some(attestation) => {
                    self.providers.check_levels(attestation, Some(doc_type)).map_err(bad_proof)?
                }
                None => return Err(bad_proof("this issuer needs a key attestation")),
            }
            proved.attested_by.extend(attestation.iter().flat_map(|it| entries_of(&it.standing)));
            for key in keys {
                proved.keys.extend(Some(key).filter(|key| !proved.keys.contains(key)));
            }
            if proved.keys.len() > most {
                return Err(too_many());
            }
        }
        proved.attested_by.sort();
        proved.attested_by.dedup();
        let standing = self.providers.require_good_standing(&proved.attested_by).await;
        standing.map_err(|it| it.into_refusal(bad_proof)).map(|()| proved)
    }

    fn verify_proof(&self, kind: &str, text: &str, access: &Access) -> Result<Proof, Refusal> {
        let parties =
            Parties { issuer: self.config.identifier(), client_id: access.client_id.as_deref() };
        let trust = &self.providers.trust();
        let verified = match kind {
            "jwt" => proof::verify(text, parties, trust, self.clock.now()),
            "attestation" if self.providers.config.names_providers() => {
                proof::verify_attestation(text, trust, self.clock.now())
            }
            _ => return Err(bad_proof("the metadata lists the types of proof")),
        };
        verified.map_err(|cause| bad_proof(format!("a proof is refused: {cause}")))
    }
}

/// Their type and their texts. It also reads `proof`, as draft 15 has it.
fn proofs_in(request: &Json) -> Result<(&str, Vec<&str>), Refusal> {
    fn of_version_1(proofs: &Json) -> Option<(&str, Vec<&str>)> {
        let (kind, texts) = proofs.as_object().filter(|all| all.len() == 1)?.iter().next()?;
        let texts: Vec<&str> = texts.as_array()?.iter().map(Json::as_str).collect::<Option<_>>()?;
        (texts.len() == 1 || kind == "jwt" && !texts.is_empty()).then_some((kind, texts))
    }
    fn of_draft_15(proof: &Json) -> Option<(&str, Vec<&str>)> {
        let kind = proof.get("proof_type")?.as_str()?;
        Some((kind, vec![proof.get(kind)?.as_str()?]))
    }
    let found = match (request.get("proofs"), request.get("proof")) {
        (Some(proofs), None) => of_version_1(proofs),
        (None, Some(proof)) => of_draft_15(proof),
        _ => None,
    };
    found.ok_or_else(|| {
        bad_proof(
            "proofs must have one member: jwt with one or more proofs, or attestation with one",
        )
    })
}

pub(super) fn bad_proof(cause: impl ToString) -> Refusal {
    Refusal::Rejected("invalid_proof", cause.to_string())
}

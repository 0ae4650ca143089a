//! Who is calling: a wallet by its attestation, its DPoP key, or its access token.

use jiff::Timestamp;
use mdoc_credentials::openid4vci::attestation::WalletAttestation;
use mdoc_credentials::openid4vci::dpop::{self, Dpop};
use mdoc_store::{HolderKey, ProviderEntry};
use serde::{Deserialize, Serialize};

use super::issuer::CredentialIssuer;
use super::tickets::Ticket;
use crate::config::WalletClient;
use crate::error::Refusal;
use crate::oauth::{Parameters, require};
use crate::time::{REPLICA_CLOCK_MARGIN, later};
use crate::wallets::entries_of;

/// Every value of the three headers, each of which may come once.
#[derive(Default)]
pub struct Proofs {
    pub dpop: Vec<String>,
    pub attestation: Vec<String>,
    pub attestation_proof: Vec<String>,
}

pub enum Authorization {
    Bearer(String),
    Dpop(String),
}

/// A wallet at the PAR or token endpoint.
pub(super) struct Client {
    /// `None` if it is anonymous.
    pub id: Option<String>,
    pub attestation: Option<WalletAttestation>,
    pub dpop: Option<Dpop>,
}

/// An access token.
#[derive(Serialize, Deserialize)]
pub(super) struct Access {
    pub holder: HolderKey,
    pub device: String,
    pub doc_types: Vec<String>,
    pub client_id: Option<String>,
    /// Its thumbprint.
    pub dpop_key: Option<String>,
    pub has_details: bool,
    pub attested_by: Vec<ProviderEntry>,
}

impl Ticket for Access {
    const KIND: &str = "access";
    /// The longest that a token may live if it is not bound to a key.
    const SECONDS: i64 = 300;
}

/// A wallet whose access token is good, and whose DPoP proof has not been seen before.
pub struct Caller(pub(super) Access);

impl CredentialIssuer {
    /// `endpoint` is the last segment of the address that is called.
    pub async fn authenticate(
        &self,
        authorization: Option<Authorization>,
        proofs: &Proofs,
        endpoint: &str,
    ) -> Result<Caller, Refusal> {
        let (Some(Authorization::Bearer(token)) | Some(Authorization::Dpop(token))) =
            &authorization
        else {
            return Err(Refusal::OAuth(
                "invalid_token",
                "an access token is needed, in the Authorization header",
            ));
        };
        let access: Access = self.tickets.open(token, self.clock.now()).ok_or(BAD_ACCESS_TOKEN)?;
        let is_sent_as_bound = matches!(authorization, Some(Authorization::Dpop(_)));
        require(
            is_sent_as_bound == access.dpop_key.is_some(),
            "invalid_token",
            "the token must be sent as its token_type says",
        )?;
        if let Some(bound_key) = &access.dpop_key {
            let dpop = self.verify_dpop(proofs, endpoint, Some(token))?.ok_or(NO_DPOP)?;
            require(
                dpop.thumbprint == *bound_key,
                "invalid_token",
                "the token is bound to another key",
            )?;
            self.spend_dpop(&dpop).await?;
        }
        Ok(Caller(access))
    }

    /// It spends nothing, so that a stranger cannot fill the database.
    pub(super) async fn client(
        &self,
        form: &Parameters,
        proofs: &Proofs,
        endpoint: &str,
    ) -> Result<Client, Refusal> {
        form.check_none_repeats()?;
        let attestation = self.verify_attestation(proofs)?;
        let attested_id = attestation.as_ref().map(|it| it.client_id.as_str());
        let id = attested_id.or(form.get("client_id"));
        require(
            form.get("client_id").is_none_or(|named| Some(named) == id),
            "invalid_client",
            "client_id is not the attestation's sub",
        )?;
        require(
            id.is_none_or(|id| id.len() <= MAX_CLIENT_ID_BYTES),
            "invalid_client",
            "client_id is longer than 200 bytes",
        )?;
        let client = Client {
            id: id.map(Into::into),
            dpop: self.verify_dpop(proofs, endpoint, None)?,
            attestation,
        };
        let standing = self.providers.require_good_standing(&client.attested_by()).await;
        standing.map_err(|it| it.into_refusal(|cause| Refusal::OAuth("invalid_client", cause)))?;
        Ok(client)
    }

    pub(super) async fn spend_attestation_proof(&self, client: &Client) -> Result<(), Refusal> {
        let Some(WalletAttestation { thumbprint, proof_id, proof_usable_until, .. }) =
            &client.attestation
        else {
            return Ok(());
        };
        let is_new = self
            .is_first_use(&format!("attested {thumbprint} {proof_id}"), *proof_usable_until)
            .await?;
        require(
            is_new,
            "invalid_client",
            "the attestation's proof of possession has been used before",
        )
    }

    pub(super) async fn spend_dpop(
        &self,
        Dpop { thumbprint, id, usable_until }: &Dpop,
    ) -> Result<(), Refusal> {
        let is_new = self.is_first_use(&format!("dpop {thumbprint} {id}"), *usable_until).await?;
        require(is_new, "invalid_dpop_proof", "the DPoP proof has been used before")
    }

    pub(super) async fn is_first_use(
        &self,
        id: &str,
        usable_until: Timestamp,
    ) -> Result<bool, Refusal> {
        Ok(self.database.store.use_id(id, later(usable_until, REPLICA_CLOCK_MARGIN)).await?)
    }

    pub(super) fn registered(&self, client: &Client) -> Option<&WalletClient> {
        self.config.clients.iter().find(|it| Some(&it.id) == client.id.as_ref())
    }

    /// What the operator or the wallet's provider calls it; never its own word.
    pub(super) fn name_of(&self, client: &Client) -> Option<String> {
        let attested =
            client.attestation.as_ref().map(|it| it.name.as_ref().unwrap_or(&it.client_id));
        let name = self.registered(client).map(|it| &it.name).or(attested)?;
        Some(name.chars().filter(|letter| !letter.is_control()).take(MAX_NAME_CHARS).collect())
    }

    /// Without a provider to believe, one is passed over.
    fn verify_attestation(&self, proofs: &Proofs) -> Result<Option<WalletAttestation>, Refusal> {
        if !self.providers.config.names_providers() {
            return Ok(None);
        }
        match (proofs.attestation.as_slice(), proofs.attestation_proof.as_slice()) {
            ([], []) if !self.providers.config.require_wallet => Ok(None),
            ([attestation], [proof]) => (self.providers.trust().verify_wallet(
                attestation,
                proof,
                self.config.identifier(),
                self.clock.now(),
            ))
            .map(Some)
            .map_err(|cause| {
                Refusal::Rejected(
                    "invalid_client",
                    format!("the wallet attestation is refused: {cause}"),
                )
            }),
            _ => Err(Refusal::OAuth(
                "invalid_client",
                "one OAuth-Client-Attestation and one OAuth-Client-Attestation-PoP are needed",
            )),
        }
    }

    fn verify_dpop(
        &self,
        proofs: &Proofs,
        endpoint: &str,
        access_token: Option<&str>,
    ) -> Result<Option<Dpop>, Refusal> {
        let request = dpop::Request { url: &self.endpoint(endpoint), access_token };
        match proofs.dpop.as_slice() {
            [] => Ok(None),
            [proof] => (request.verify(proof, self.clock.now())).map(Some).map_err(|cause| {
                Refusal::Rejected(
                    "invalid_dpop_proof",
                    format!("the DPoP proof is refused: {cause}"),
                )
            }),
            _ => Err(NO_DPOP),
        }
    }
}

impl Client {
    pub fn dpop_key(&self) -> Option<String> {
        self.dpop.as_ref().map(|dpop| dpop.thumbprint.clone())
    }

    pub fn attested_key(&self) -> Option<String> {
        self.attestation.as_ref().map(|attestation| attestation.thumbprint.clone())
    }

    pub fn attested_by(&self) -> Vec<ProviderEntry> {
        self.attestation.iter().flat_map(|attestation| entries_of(&attestation.standing)).collect()
    }
}

pub(super) const BAD_ACCESS_TOKEN: Refusal =
    Refusal::OAuth("invalid_token", "the access token is unknown, expired or revoked");
pub(super) const NO_DPOP: Refusal =
    Refusal::OAuth("invalid_dpop_proof", "exactly one DPoP header is needed");
const MAX_CLIENT_ID_BYTES: usize = 200;
const MAX_NAME_CHARS: usize = 100;

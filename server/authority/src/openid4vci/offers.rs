//! Offers: an operator's, for one holder, and the public ones that lead to a sign-in.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_credentials::openid4vci::PRE_AUTHORIZED;
use mdoc_crypto::{KeyError, random_bytes, random_token};
use mdoc_kit::Clock;
use mdoc_store::{Document, NewOffer, NotOffered, Offer, OfferTerms};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value as Json, json};

use super::issuer::CredentialIssuer;
use crate::access::{Gate, Operation, Principal};
use crate::database::Database;
use crate::error::Refusal;
use crate::names::{DocumentRef, document_type, holder_id};
use crate::wallets::{end_of_code, too_many_devices};

pub struct WalletOffers {
    issuer: Option<Arc<CredentialIssuer>>,
    gate: Gate,
}

pub struct OfferOrder {
    pub has_tx_code: bool,
    pub ttl_seconds: Option<u32>,
}

pub struct MadeOffer {
    /// Names it in lists; not a secret.
    pub id: String,
    pub link: String,
    pub tx_code: Option<String>,
    pub expires_at: Timestamp,
}

impl WalletOffers {
    pub(crate) fn new(
        issuer: Option<Arc<CredentialIssuer>>,
        database: &Database,
        clock: &Arc<dyn Clock>,
    ) -> Self {
        Self { issuer, gate: Gate::new(database, clock) }
    }

    pub fn is_offered(&self, doc_type: &str) -> bool {
        self.issuer.as_ref().is_some_and(|issuer| issuer.offered(doc_type).is_some())
    }

    /// It refuses now whatever the wallet would be refused later.
    pub async fn make(
        &self,
        principal: &Principal,
        document: &DocumentRef,
        order: &OfferOrder,
    ) -> Result<MadeOffer, Refusal> {
        let doc_type = &document.doc_type;
        let action = self.gate.enter(principal, Operation::OFFER).about("doctype", doc_type);
        let action = if order.has_tx_code { action } else { action.about("tx_code", false) };
        let entry = action.authorize()?;
        let issuer = self
            .issuer
            .as_ref()
            .ok_or_else(|| Refusal::Conflict("this server has no [openid4vci]".into()))?;
        let now = issuer.clock.now();
        let expires_at = end_of_code(order.ttl_seconds, now)?;
        document_type(&issuer.issuance.catalog, doc_type)?;

        let code = random_token()?;
        let tx_code = order.has_tx_code.then(random_digits).transpose()?;
        let grant = match order.has_tx_code {
            true => json!({"pre-authorized_code": code, "tx_code": {"length": TX_CODE_DIGITS}}),
            false => json!({"pre-authorized_code": code}),
        };
        let terms = OfferTerms::PreAuthorized { tx_code: tx_code.clone(), wrong_tries: 0 };
        let new = NewOffer {
            holder: holder_id(&document.holder)?,
            code,
            offer: Offer { doc_types: vec![doc_type.clone()], terms },
            expires_at,
            now,
            check: Box::new(issuer.check_of_offer(document)),
            entry,
        };
        let id = issuer.offers.make(new).await?.map_err(|objection| match objection {
            NotOffered::NoDocument => Refusal::no_document(),
            NotOffered::Refused(refusal) => refusal,
            NotOffered::TooManyDevices => too_many_devices(),
            NotOffered::Damaged(error) => error.into(),
        })?;
        let link = issuer.link(doc_type, json!({PRE_AUTHORIZED: grant}));
        Ok(MadeOffer { id, link, tx_code, expires_at })
    }
}

impl CredentialIssuer {
    /// The same for everyone. `None` without a provider to sign in at, or for a type that is not offered.
    pub fn sign_in_offer(&self, doc_type: &str) -> Option<String> {
        self.sign_in.as_ref().and(self.offered(doc_type))?;
        Some(self.link(doc_type, json!({"authorization_code": {}})))
    }

    fn check_of_offer(
        &self,
        DocumentRef { doc_type, precondition, .. }: &DocumentRef,
    ) -> impl Fn(&str, &Document) -> Result<(), Refusal> + use<> {
        let issuance = Arc::clone(&self.issuance);
        let precondition = precondition.clone();
        let is_offered = self.offered(doc_type).is_some();
        move |doc_type, stored| {
            precondition.check(Some(&stored.head), &issuance.clock.local_now())?;
            issuance.check_mdoc(document_type(&issuance.catalog, doc_type)?, stored)?;
            let unlisted = || Refusal::Conflict("this type is not in openid4vci.doctypes".into());
            is_offered.then_some(()).ok_or_else(unlisted)
        }
    }

    /// The offer is in the link itself, so that there is nothing to fetch twice.
    fn link(&self, doc_type: &str, grants: Json) -> String {
        let offer = json!({"credential_issuer": self.config.identifier(), "credential_configuration_ids": [doc_type], "grants": grants});
        format!(
            "openid-credential-offer://?credential_offer={}",
            utf8_percent_encode(&offer.to_string(), RESERVED)
        )
    }
}

fn random_digits() -> Result<String, KeyError> {
    let number = u64::from_be_bytes(random_bytes()?) % 10_u64.pow(TX_CODE_DIGITS as u32);
    Ok(format!("{number:0TX_CODE_DIGITS$}"))
}

const TX_CODE_DIGITS: usize = 6;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

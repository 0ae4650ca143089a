//! Signed mdocs, one for each device key.

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::DocumentType;
use mdoc_credentials::mdoc::Order;
use mdoc_crypto::{Curve, PublicKey};
use mdoc_store::{CopyForm, Document, HolderKey, ProviderEntry, Recipient};
use serde_json::Value as Json;

use super::source::{Found, SourceDocument, require_in_force};
use super::steps::{Asker, Signed};
use super::subject::Issuance;
use crate::access::{Operation, Principal};
use crate::error::Refusal;
use crate::names::DocumentRef;
use crate::wallets::EnrolledDevice;

#[derive(Clone, Default)]
pub struct MdocOrder {
    /// The public JWK to which the one mdoc is bound.
    pub device_key: Option<Json>,
    /// In its place: one JWK for each single-use copy.
    pub device_keys: Option<Vec<Json>>,
    /// At most `issuance.days`, which is the default.
    pub days: Option<u16>,
    /// Chooses among the document signers.
    pub curve: Option<String>,
}

pub struct IssuedMdocs {
    /// The id by which they can be revoked alone.
    pub batch: String,
    /// An `IssuerSigned` for each key, in their order.
    pub copies: Vec<Vec<u8>>,
    pub valid_from: Timestamp,
    pub valid_until: Timestamp,
}

/// Copies for a wallet that has proved its keys.
#[derive(Clone)]
pub(crate) struct WalletOrder {
    pub device: String,
    /// No two are alike.
    pub keys: Vec<PublicKey>,
    pub attested_by: Vec<ProviderEntry>,
}

/// Either kind of order.
struct Batch<'a> {
    keys: Vec<PublicKey>,
    device: Option<String>,
    attested_by: Vec<ProviderEntry>,
    days: Option<u16>,
    curve: Option<&'a str>,
    /// Whether the device may sign for a token, which only our own protocol can get.
    may_offer_retrieval: bool,
}

impl Issuance {
    pub async fn issue_mdocs(
        self: &Arc<Self>,
        principal: &Principal,
        document: &DocumentRef,
        order: MdocOrder,
    ) -> Result<IssuedMdocs, Refusal> {
        let doc_type = &document.doc_type;
        let action = self.gate.enter(principal, Operation::ISSUE_MDOC).about("doctype", doc_type);
        self.issue_to(Asker::Operator(action, document), doc_type, order, None).await
    }

    pub async fn issue_mdocs_to_device(
        self: &Arc<Self>,
        caller: &EnrolledDevice,
        doc_type: &str,
        order: MdocOrder,
    ) -> Result<IssuedMdocs, Refusal> {
        caller.require_device_key()?;
        until_unchanged(|| {
            let device = Some(caller.device.id.clone());
            self.issue_to(Asker::Device(&caller.holder), doc_type, order.clone(), device)
        })
        .await
    }

    pub(crate) async fn issue_mdocs_to_wallet(
        self: &Arc<Self>,
        holder: &HolderKey,
        doc_type: &str,
        order: WalletOrder,
    ) -> Result<IssuedMdocs, Refusal> {
        if order.keys.iter().any(|key| !key.curve().is_some_and(can_sign_mdocs)) {
            return Err(Refusal::BadValue("ISO/IEC 18013-5 has no device key of this kind".into()));
        }
        let count = order.keys.len();
        let issuing = until_unchanged(|| {
            let WalletOrder { device, keys, attested_by } = order.clone();
            let batch = Batch {
                keys,
                device: Some(device),
                attested_by,
                days: None,
                curve: None,
                may_offer_retrieval: false,
            };
            let sign = move |found: Found| found.issuance.sign_mdocs(found, batch);
            self.issue(Asker::Device(holder), (doc_type, count), sign)
        });
        issuing.await.inspect(|_| self.metrics.count_issued("mdoc", count))
    }

    /// Says now what would stop an mdoc from being issued.
    pub(crate) fn check_mdoc(
        &self,
        schema: &DocumentType,
        document: &Document,
    ) -> Result<(), Refusal> {
        let now = self.clock.local_now();
        require_in_force(schema, document, &now)?;
        self.keys
            .document_signer(schema, &document.record, None, can_sign_mdocs, now.timestamp())
            .map(drop)
    }

    /// The COSE algorithms of the signers that are for this type.
    pub(crate) fn mdoc_algorithms(&self, schema: &DocumentType) -> Vec<i64> {
        let signers = self.keys.signers().documents.iter();
        let fit =
            signers.filter(|it| schema.signer_rules().accepts(&it.own.certificate().purposes()));
        let curves = fit.map(|signer| signer.curve()).filter(|curve| can_sign_mdocs(*curve));
        let all: BTreeSet<i64> = curves.map(Curve::cose_algorithm).collect();
        all.into_iter().rev().collect()
    }

    async fn issue_to(
        self: &Arc<Self>,
        asker: Asker<'_>,
        doc_type: &str,
        order: MdocOrder,
        device: Option<String>,
    ) -> Result<IssuedMdocs, Refusal> {
        let count = order.device_keys.as_ref().map_or(1, Vec::len).min(MAX_COPIES);
        let sign = move |found: Found| {
            let batch = Batch {
                keys: device_keys(&order)?,
                device,
                attested_by: Vec::new(),
                days: order.days,
                curve: order.curve.as_deref(),
                may_offer_retrieval: true,
            };
            found.issuance.sign_mdocs(found, batch)
        };
        let issued = self.issue(asker, (doc_type, count), sign).await?;
        self.metrics.count_issued("mdoc", issued.copies.len());
        Ok(issued)
    }

    fn sign_mdocs(&self, found: Found, batch: Batch) -> Result<Signed<IssuedMdocs>, Refusal> {
        let Batch { keys, device, attested_by, days, curve, may_offer_retrieval } = batch;
        let doc_type = found.doc_type;
        let source = SourceDocument::open(found)?;
        let mut recipient = Recipient {
            device,
            keys: keys.iter().map(|key| key.spki().into()).collect(),
            attested_by,
            order: None,
        };
        let (from, until) = source.whole_days(days, self.config.days)?;
        // Once the provider keeps no entry, it could not have the copies revoked.
        let kept_until = recipient.attested_by.iter().filter_map(|entry| entry.kept_until).min();
        let until = match kept_until {
            Some(end) => until.min(source.midnight_before(end)?),
            None => until,
        };
        let signer = source.signer(curve, can_sign_mdocs)?;
        if recipient.device.is_some() {
            // Another maker's wallet may keep its keys, and then say that it has deleted the older copies.
            let day = (!may_offer_retrieval).then_some(from);
            recipient.order = Some(source.digest_of_order(&recipient, &signer, day)?);
        }
        source.admit(&recipient)?;
        let record = source.record(&[]);
        let validity = signer.signer.validity(from, until)?;
        let mut mdoc = Order::new(doc_type, &record, validity);
        mdoc.device_may_sign = (may_offer_retrieval && self.retrieval.allows(source.schema))
            .then_some((mdoc_core::MDL_NAMESPACE, &mdoc_core::RETRIEVAL_ELEMENTS));

        let (entries, references) = source.status_entries_for(&signer.root, &recipient)?;
        let mut copies = Vec::new();
        for (key, status) in keys.iter().zip(&references) {
            let copy = copies.push_mut(signer.signer.sign_mdoc(mdoc, key, Some(status))?);
            // As it travels, in base64.
            let size = (copy.len() * 4).div_ceil(3);
            if size * keys.len() > MAX_BATCH_BYTES {
                return Err(Refusal::BadValue(format!(
                    "the batch would pass {} MiB; ask for at most {} copies",
                    MAX_BATCH_BYTES >> 20,
                    MAX_BATCH_BYTES / size
                )));
            }
        }
        let new =
            source.copies((CopyForm::Mdoc, Some(&signer)), recipient, entries, validity.until())?;
        let batch = hex::encode(new.0.id);
        Ok(Signed {
            copies: Some(new),
            credential: IssuedMdocs {
                batch,
                copies,
                valid_from: validity.from(),
                valid_until: validity.until(),
            },
        })
    }
}

/// A device takes a refusal as final, so what changes during the signing is read again.
async fn until_unchanged<F: Future<Output = Result<IssuedMdocs, Refusal>>>(
    issue: impl Fn() -> F,
) -> Result<IssuedMdocs, Refusal> {
    for _ in 0..DEVICE_TRIES {
        match issue().await {
            Err(Refusal::ChangedMeanwhile) => {}
            outcome => return outcome,
        }
    }
    Err(mdoc_store::StoreError::Busy.into())
}

/// ISO/IEC 18013-5 has no ES256K.
fn can_sign_mdocs(curve: Curve) -> bool {
    curve != Curve::Secp256k1
}

fn device_keys(order: &MdocOrder) -> Result<Vec<PublicKey>, Refusal> {
    let given = match (&order.device_key, &order.device_keys) {
        (Some(one), None) => std::slice::from_ref(one),
        (None, Some(several)) if (1..=MAX_COPIES).contains(&several.len()) => several,
        _ => {
            return Err(Refusal::BadValue(format!(
                "give either device_key, or 1 to {MAX_COPIES} device_keys"
            )));
        }
    };
    let mut keys = Vec::new();
    for (position, jwk) in given.iter().enumerate() {
        let refuse = |why: &dyn std::fmt::Display| match order.device_key {
            Some(_) => Refusal::BadValue(format!("device_key: {why}")),
            None => Refusal::BadValue(format!("device_keys[{position}]: {why}")),
        };
        match PublicKey::from_jwk(jwk).map_err(|error| refuse(&error))? {
            key if key.curve() == Some(Curve::Secp256k1) => {
                return Err(refuse(&"ISO/IEC 18013-5 has no secp256k1"));
            }
            key if keys.contains(&key) => {
                return Err(refuse(&"it is there twice, which would link the copies"));
            }
            key => keys.push(key),
        }
    }
    Ok(keys)
}

const DEVICE_TRIES: usize = 3;
const MAX_COPIES: usize = 100;
const MAX_BATCH_BYTES: usize = 32 << 20;

//! Signed mdocs, one for each device key.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_credentials::mdoc::Order;
use mdoc_crypto::{Curve, PublicKey};
use mdoc_store::{CopyForm, Recipient};
use serde_json::Value as Json;

use super::source::{Found, SourceDocument};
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

impl Issuance {
    pub async fn issue_mdocs(
        self: &Arc<Self>,
        principal: &Principal,
        document: &DocumentRef,
        order: MdocOrder,
    ) -> Result<IssuedMdocs, Refusal> {
        let doc_type = &document.doc_type;
        let action = self.gate.enter(principal, Operation::ISSUE_MDOC).about("doctype", doc_type);
        self.issue_to(Asker::Operator(action, document), doc_type, order).await
    }

    pub async fn issue_mdocs_to_device(
        self: &Arc<Self>,
        caller: &EnrolledDevice,
        doc_type: &str,
        order: MdocOrder,
    ) -> Result<IssuedMdocs, Refusal> {
        self.issue_to(Asker::Device(caller), doc_type, order).await
    }

    async fn issue_to(
        self: &Arc<Self>,
        asker: Asker<'_>,
        doc_type: &str,
        order: MdocOrder,
    ) -> Result<IssuedMdocs, Refusal> {
        let device = match &asker {
            Asker::Device(caller) => Some(caller.device.id.clone()),
            Asker::Operator(..) => None,
        };
        let count = order.device_keys.as_ref().map_or(1, Vec::len).min(MAX_COPIES);
        let sign = move |found: Found| found.issuance.sign_mdocs(found, &order, device);
        let issued = self.issue(asker, (doc_type, count), sign).await?;
        self.metrics.count_issued("mdoc", issued.copies.len());
        Ok(issued)
    }

    fn sign_mdocs(
        &self,
        found: Found,
        order: &MdocOrder,
        device: Option<String>,
    ) -> Result<Signed<IssuedMdocs>, Refusal> {
        let keys = device_keys(order)?;
        let doc_type = found.doc_type;
        let source = SourceDocument::open(found)?;
        let recipient =
            Recipient { device, keys: keys.iter().map(|key| key.spki().into()).collect() };
        source.admit(&recipient)?;
        let (from, until) = source.whole_days(order.days, self.config.days)?;
        // ISO/IEC 18013-5 has no ES256K.
        let signer = source.signer(order.curve.as_deref(), |curve| curve != Curve::Secp256k1)?;
        let record = source.record(&[]);
        let validity = signer.signer.validity(from, until)?;
        let mut mdoc = Order::new(doc_type, &record, validity);
        mdoc.device_may_sign = self
            .retrieval
            .allows(source.schema)
            .then_some((mdoc_core::MDL_NAMESPACE, &mdoc_core::RETRIEVAL_ELEMENTS));

        let (entries, references) = source.status_entries(&signer.root, keys.len())?;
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

const MAX_COPIES: usize = 100;
const MAX_BATCH_BYTES: usize = 32 << 20;

//! Signed mdocs, one for each device key.

use jiff::Timestamp;
use mdoc_credentials::mdoc::Order;
use mdoc_crypto::{Curve, PublicKey};
use mdoc_store::{HolderRef, HolderRows, StoreError};
use serde_json::Value as Json;

use super::source::SourceDocument;
use super::subject::Issuance;
use crate::access::{Operation, Principal};
use crate::error::Refusal;
use crate::wallets::{BAD_PROOF, EnrolledDevice};

#[derive(Default)]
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
    /// An `IssuerSigned` for each key, in their order.
    pub copies: Vec<Vec<u8>>,
    pub valid_from: Timestamp,
    pub valid_until: Timestamp,
}

impl Issuance {
    pub fn issue_mdocs(
        &self,
        principal: &Principal,
        holder: &str,
        doc_type: &str,
        order: &MdocOrder,
    ) -> Result<IssuedMdocs, Refusal> {
        let action = self.gate.enter(principal, Operation::ISSUE_MDOC).about("doctype", doc_type);
        action.run_on_holder(holder, |holder| self.sign_mdocs(holder.into(), doc_type, order, None))
    }

    pub fn issue_mdocs_to_device(
        &self,
        caller: &EnrolledDevice,
        doc_type: &str,
        order: &MdocOrder,
    ) -> Result<IssuedMdocs, Refusal> {
        self.sign_mdocs((&caller.holder).into(), doc_type, order, Some(&caller.device.id))
    }

    /// `device` is the enrolled device that asks, with whose revocation the copies end.
    fn sign_mdocs(
        &self,
        holder: HolderRef,
        doc_type: &str,
        order: &MdocOrder,
        device: Option<&str>,
    ) -> Result<IssuedMdocs, Refusal> {
        let keys = device_keys(order)?;
        let source = SourceDocument::read(self, holder, doc_type)?;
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
        source.record_copies((device, entries), validity.until(), |rows| {
            admit(rows, &keys, device)
        })?;
        self.metrics.count_issued("mdoc", copies.len());
        Ok(IssuedMdocs { copies, valid_from: validity.from(), valid_until: validity.until() })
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

fn admit(
    rows: &mut HolderRows,
    keys: &[PublicKey],
    caller: Option<&str>,
) -> Result<Result<(), Refusal>, StoreError> {
    let devices = rows.devices()?;
    Ok(match caller {
        _ if devices.iter().any(|device| keys.iter().any(|key| key.spki() == device.key)) => {
            Err(Refusal::BadValue(
                "a device's enrolment key is never shown to a reader; make a new key for each copy"
                    .into(),
            ))
        }
        Some(id) if !devices.iter().any(|device| device.id == id) => Err(BAD_PROOF),
        Some(_)
            if rows.count_copies(|batch| batch.device.is_some())? + keys.len() > MAX_FETCHED =>
        {
            Err(Refusal::Conflict(format!(
                "the holder's devices would have more than {MAX_FETCHED} copies that are still valid"
            )))
        }
        _ => Ok(()),
    })
}

const MAX_COPIES: usize = 100;
const MAX_BATCH_BYTES: usize = 32 << 20;
const MAX_FETCHED: usize = 1000;

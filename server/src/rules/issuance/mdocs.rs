//! Signed mdocs, one for each device key.

use jiff::Timestamp;
use mdoc_core::encoding::base64url;
use mdoc_credentials::mdoc::Order;
use mdoc_crypto::{Curve, PublicKey};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use utoipa::ToSchema;

use super::Source;
use crate::app::App;
use crate::rules::Refusal;
use crate::rules::devices::BAD_PROOF;
use crate::store::{HolderRows, StoreError, Who};

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MdocOrder {
    /// The public JWK to which the one mdoc is bound.
    #[schema(value_type = Option<Object>)]
    pub device_key: Option<Json>,
    /// In its place: one JWK for each single-use copy.
    #[schema(value_type = Option<Vec<Object>>, min_items = 1, max_items = 100)]
    pub device_keys: Option<Vec<Json>>,
    /// At most `issuance.days`, which is the default.
    #[schema(minimum = 1)]
    pub days: Option<u16>,
    /// Chooses among the document signers.
    #[schema(example = "P-256")]
    pub curve: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Mdocs {
    /// For `device_key`: an `IssuerSigned`, in base64url.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer_signed: Option<String>,
    /// For `device_keys`: one for each, in their order.
    #[serde(skip_serializing_if = "Option::is_none")]
    copies: Option<Vec<String>>,
    #[schema(value_type = String, format = DateTime)]
    valid_from: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    valid_until: Timestamp,
}

/// `device` is the enrolled device that asks, with whose revocation the copies end.
pub fn issue(
    app: &App,
    holder: Who,
    doc_type: &str,
    order: &MdocOrder,
    device: Option<&str>,
) -> Result<Mdocs, Refusal> {
    let (keys, source) = (device_keys(order)?, Source::read(app, holder, doc_type)?);
    let (from, until) = source.whole_days(order.days, app.config.issuance.days)?;
    // ISO/IEC 18013-5 has no ES256K.
    let signer = source.signer(order.curve.as_deref(), |curve| curve != Curve::Secp256k1)?;
    let (record, validity) = (source.record(&[]), signer.signer.validity(from, until)?);
    let mut mdoc = Order::new(doc_type, &record, validity);
    mdoc.device_may_sign = app
        .config
        .retrieval
        .allows(source.schema)
        .then_some((mdoc_core::MDL_NAMESPACE, &mdoc_core::RETRIEVAL_ELEMENTS));

    let ((entries, references), mut copies) =
        (source.status_entries(&signer.root, keys.len())?, Vec::new());
    for (key, status) in keys.iter().zip(&references) {
        let size =
            copies.push_mut(base64url(signer.signer.sign_mdoc(mdoc, key, Some(status))?)).len();
        if size * keys.len() > MAX_BATCH_BYTES {
            return Err(Refusal::BadValue(format!(
                "the batch would pass {} MiB; ask for at most {} copies",
                MAX_BATCH_BYTES >> 20,
                MAX_BATCH_BYTES / size
            )));
        }
    }
    source.commit((device, entries), validity.until(), |rows| admit(rows, &keys, device))?;
    app.metrics.count_issued("mdoc", copies.len());
    let issuer_signed = order.device_key.as_ref().and_then(|_| copies.pop());
    Ok(Mdocs {
        copies: issuer_signed.is_none().then_some(copies),
        issuer_signed,
        valid_from: validity.from(),
        valid_until: validity.until(),
    })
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

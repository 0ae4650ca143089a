//! The two JWTs of ISO/IEC TS 23220-2.

use std::collections::BTreeMap;

use jiff::Timestamp;
use mdoc_core::{Release, age_in_statement};
use mdoc_credentials::jwt_models::{Model, Order};
use mdoc_crypto::random_token;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Source;
use crate::app::App;
use crate::rules::{Refusal, later};
use crate::store::HolderId;

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct JwtOrder {
    #[serde(default)]
    pub model: ModelName,
    /// Namespace, then identifiers. Without it, every element.
    pub elements: Option<BTreeMap<String, Vec<String>>>,
    /// Whom it is for: one name or several.
    pub aud: Option<Audience>,
    #[schema(max_length = 1024)]
    pub nonce: Option<String>,
    /// More than `issuance.days` gives that limit.
    #[schema(minimum = 1, default = 3600)]
    pub ttl_seconds: Option<u32>,
    /// Chooses among the document signers.
    pub curve: Option<String>,
}

/// `data` has plain values (clause 8.3); `conversion` has each element's IssuerSignedItemBytes (8.2.3).
#[derive(Default, Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ModelName {
    #[default]
    Data,
    Conversion,
}

#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected text, or an array of texts")]
pub enum Audience {
    One(String),
    Several(Vec<String>),
}

#[derive(Serialize, ToSchema)]
pub struct Jwt {
    pub jwt: String,
    #[schema(value_type = String, format = DateTime)]
    expires_at: Timestamp,
}

pub fn issue(
    app: &App,
    holder: &HolderId,
    doc_type: &str,
    order: &JwtOrder,
) -> Result<Jwt, Refusal> {
    let audience = match &order.aud {
        Some(Audience::One(name)) => std::slice::from_ref(name),
        Some(Audience::Several(names)) => names,
        None => &[],
    };
    let is_too_long = audience.len() > MAX_AUDIENCES
        || audience.iter().chain(&order.nonce).any(|text| text.len() > MAX_TEXT_BYTES);
    if is_too_long || order.ttl_seconds == Some(0) {
        let rule = format!(
            "aud has at most {MAX_AUDIENCES} names; they and nonce have at most {MAX_TEXT_BYTES} bytes; ttl_seconds is at least 1"
        );
        return Err(Refusal::BadValue(rule));
    }
    let source = Source::read(app, holder.into(), doc_type)?;
    let record = chosen_elements(&source, order)?;
    let signer = source.signer(order.curve.as_deref(), |curve| curve.jws_algorithm().is_some())?;
    let seconds = i64::from(order.ttl_seconds.unwrap_or(DEFAULT_SECONDS))
        .min(i64::from(app.config.issuance.days) * 86_400);
    let validity =
        signer.signer.validity(source.now, source.within_its_life(later(source.now, seconds)))?;

    // The subject is random, so that no two can be matched by it.
    let (subject, (entries, references)) =
        (random_token()?, source.status_entries(&signer.root, 1)?);
    let model = match order.model {
        ModelName::Data => Model::Data { issuer: app.config.issuer.base_url(), subject: &subject },
        ModelName::Conversion => Model::Conversion,
    };
    let mut jwt = Order::new(model, doc_type, &record, validity);
    (jwt.audience, jwt.nonce, jwt.status) = (audience, order.nonce.as_deref(), references.first());
    let jwt = signer.signer.sign_jwt_model(jwt)?;
    source.commit((None, entries), validity.until(), |_| Ok(Ok(())))?;
    app.metrics.count_issued("jwt", 1);
    Ok(Jwt { jwt, expires_at: validity.until() })
}

fn chosen_elements(source: &Source, order: &JwtOrder) -> Result<mdoc_core::Record, Refusal> {
    let (Some(elements), doc_type) = (&order.elements, source.schema.id()) else {
        return Ok(source.record(&[]));
    };
    let chosen = Release::of(elements.iter().flat_map(|(namespace, ids)| {
        ids.iter().map(move |id| (doc_type, namespace.as_str(), id.as_str()))
    }));
    let problems = source.app.catalog.check_release(&chosen);
    if !problems.is_empty() {
        return Err(Refusal::BadElements(problems));
    }
    let mut record = source.record(
        &chosen.named_elements().filter_map(|(.., id)| age_in_statement(id)).collect::<Vec<_>>(),
    );
    record.retain(|namespace, id| chosen.covers(doc_type, namespace, id));
    if record.is_empty() {
        Err(Refusal::BadValue("elements names nothing that this document has".into()))
    } else {
        Ok(record)
    }
}

const DEFAULT_SECONDS: u32 = 3600;
const MAX_AUDIENCES: usize = 16;
const MAX_TEXT_BYTES: usize = 1024;

//! The two JWTs of ISO/IEC TS 23220-2.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::{Release, age_in_statement};
use mdoc_credentials::jwt_models::{Model, Order};
use mdoc_crypto::random_token;
use mdoc_store::{CopyForm, Recipient};

use super::source::{Found, SourceDocument};
use super::steps::{Asker, Signed};
use super::subject::Issuance;
use crate::access::{Operation, Principal};
use crate::error::Refusal;
use crate::names::DocumentRef;
use crate::time::later;

#[derive(Default)]
pub struct JwtOrder {
    pub model: JwtModel,
    /// Namespace, then identifiers. Without it, every element.
    pub elements: Option<BTreeMap<String, Vec<String>>>,
    /// Whom it is for.
    pub aud: Vec<String>,
    pub nonce: Option<String>,
    /// More than `issuance.days` gives that limit.
    pub ttl_seconds: Option<u32>,
    /// Chooses among the document signers.
    pub curve: Option<String>,
}

#[derive(Default, Clone, Copy)]
pub enum JwtModel {
    /// Plain values (clause 8.3).
    #[default]
    Data,
    /// Each element's `IssuerSignedItemBytes` (clause 8.2.3).
    Conversion,
}

pub struct IssuedJwt {
    pub jwt: String,
    pub expires_at: Timestamp,
}

impl Issuance {
    pub async fn issue_jwt(
        self: &Arc<Self>,
        principal: &Principal,
        document: &DocumentRef,
        order: JwtOrder,
    ) -> Result<IssuedJwt, Refusal> {
        let asker = Asker::Operator(self.gate.enter(principal, Operation::ISSUE_JWT), document);
        let sign = move |found: Found| found.issuance.sign_jwt(found, &order);
        self.issue(asker, (&document.doc_type, 1), sign)
            .await
            .inspect(|_| self.metrics.count_issued("jwt", 1))
    }

    fn sign_jwt(&self, found: Found, order: &JwtOrder) -> Result<Signed<IssuedJwt>, Refusal> {
        let audience = order.aud.as_slice();
        let is_too_long = audience.len() > MAX_AUDIENCES
            || audience.iter().chain(&order.nonce).any(|text| text.len() > MAX_TEXT_BYTES);
        if is_too_long || order.ttl_seconds == Some(0) {
            let rule = format!(
                "aud has at most {MAX_AUDIENCES} names; they and nonce have at most {MAX_TEXT_BYTES} bytes; ttl_seconds is at least 1"
            );
            return Err(Refusal::BadValue(rule));
        }
        let doc_type = found.doc_type;
        let source = SourceDocument::open(found)?;
        let record = chosen_elements(&source, order)?;
        let signer =
            source.signer(order.curve.as_deref(), |curve| curve.jws_algorithm().is_some())?;
        let seconds = i64::from(order.ttl_seconds.unwrap_or(DEFAULT_SECONDS))
            .min(i64::from(self.config.days) * 86_400);
        let validity = signer
            .signer
            .validity(source.now, source.capped_by_expiry(later(source.now, seconds)))?;

        // The subject is random, so that no two can be matched by it.
        let subject = random_token()?;
        let (entries, references) = source.status_entries(&signer.root, 1)?;
        let model = match order.model {
            JwtModel::Data => Model::Data { issuer: &self.issuer_url, subject: &subject },
            JwtModel::Conversion => Model::Conversion,
        };
        let mut jwt = Order::new(model, doc_type, &record, validity);
        jwt.audience = audience;
        jwt.nonce = order.nonce.as_deref();
        jwt.status = references.first();
        let jwt = signer.signer.sign_jwt_model(jwt)?;
        Ok(Signed {
            copies: Some(source.copies(
                (CopyForm::Jwt, Some(&signer)),
                Recipient::default(),
                entries,
                validity.until(),
            )?),
            credential: IssuedJwt { jwt, expires_at: validity.until() },
        })
    }
}

fn chosen_elements(
    source: &SourceDocument,
    order: &JwtOrder,
) -> Result<mdoc_core::Record, Refusal> {
    let (Some(elements), doc_type) = (&order.elements, source.schema.id()) else {
        return Ok(source.record(&[]));
    };
    let chosen = Release::of(elements.iter().flat_map(|(namespace, ids)| {
        ids.iter().map(move |id| (doc_type, namespace.as_str(), id.as_str()))
    }));
    let problems = source.issuance.catalog.check_release(&chosen);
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

//! The calls that need no session: server retrieval, and verifying what is already at hand.

use std::sync::Arc;

use mdoc_client::{Checks, Engagement, Error, ErrorCode, Method, Signed, VerifiedDocument};
use mdoc_client::{Reader, Verifier, qr};
use mdoc_core::encoding::from_hex_or_base64;
use mdoc_presentation::Query;

use crate::ask::Ask;
use crate::keys::ApiKey;
use crate::outcome::Outcome;
use crate::refusal::Refusal;
use crate::service::Service;

/// What a signed document must be addressed to and must meet, if anything.
#[derive(Default)]
pub struct Demands {
    pub audience: Option<String>,
    pub nonce: Option<String>,
    /// The name of one in the configuration.
    pub query: Option<String>,
}

impl Service {
    /// Spends the token in a scanned code. What is wrong with the code is a verdict like any other.
    pub async fn retrieve(&self, key: &ApiKey, code: &str, ask: &Ask) -> Result<Outcome, Refusal> {
        let setup = self.setup();
        let query = without_chain(setup.query(key, ask)?)?;
        let _under_way = self.retrievals.begin(code)?;
        let outcome = match Engagement::from_text(code) {
            Ok(engagement) => {
                conclude(retrieve(&setup.reader, &engagement, &query).await, Some(&query))
            }
            Err(error) => Outcome::refused(error.code(), error),
        };
        self.record("retrieval", &outcome);
        Ok(outcome)
    }

    /// `file` is any signed form, or a picture of a printed code.
    pub async fn verify(
        self: &Arc<Self>,
        key: &ApiKey,
        file: Vec<u8>,
        demands: Demands,
    ) -> Result<Outcome, Refusal> {
        let setup = self.setup();
        key.check_may_ask(demands.query.as_deref())?;
        let ask = demands.query.clone().map(|name| Ask { query: Some(name), ..Ask::default() });
        let query = ask.map(|ask| without_chain(setup.query(key, &ask)?)).transpose()?;
        let file =
            from_hex_or_base64(&file).filter(|decoded| qr::is_picture(decoded)).unwrap_or(file);
        let scanned = match qr::is_picture(&file) {
            true => self.lanes.pictures.run(self, move |_| Ok::<_, Refusal>(scan(&file))).await?,
            false => Ok(file),
        };
        let outcome = match scanned {
            Ok(file) => conclude(verify(&setup.reader, &file, &demands).await, query.as_ref()),
            Err(error) => Outcome::refused(error.code(), error),
        };
        self.record("verification", &outcome);
        Ok(outcome)
    }
}

fn without_chain(query: Query) -> Result<Query, Refusal> {
    query.check_needs_no_chain().map(|()| query).map_err(|why| Refusal::BadValue(why.to_string()))
}

async fn retrieve(
    reader: &Reader,
    engagement: &Engagement,
    query: &Query,
) -> Result<Vec<VerifiedDocument>, Error> {
    let has_only_oidc = engagement.web_api.is_none() && engagement.oidc.is_some();
    let method = if has_only_oidc { Method::Oidc } else { Method::WebApi };
    Ok(reader.retrieve_by(method, engagement, &query.preferred()).await?.documents)
}

fn scan(picture: &[u8]) -> Result<Vec<u8>, qr::QrError> {
    Ok(qr::scan(picture)?.into_iter().next().unwrap_or_default().into_bytes())
}

async fn verify(
    reader: &Reader,
    file: &[u8],
    demands: &Demands,
) -> Result<Vec<VerifiedDocument>, Error> {
    let all = Signed::read(file)?;
    let mut checks = Checks::ONLINE;
    checks.nonce = demands.nonce.as_deref();
    let authenticate = |verifier: &Verifier| {
        let mut verifier = *verifier;
        verifier.audience = demands.audience.as_deref();
        all.iter().map(|signed| Ok(signed.verify(&verifier)?)).collect()
    };
    reader.verify_with(checks, authenticate).await
}

fn conclude(verdict: Result<Vec<VerifiedDocument>, Error>, query: Option<&Query>) -> Outcome {
    // An issuer does not say whether the holder declined or the document is not in force.
    if verdict.as_ref().is_ok_and(Vec::is_empty) {
        let why = "no document came: it was not released, or it is not in force";
        return Outcome::refused(ErrorCode::NotReturned, why);
    }
    let checked = verdict.and_then(|documents| match query {
        Some(query) => Ok(query.check(&documents)?),
        None => Ok(documents),
    });
    Outcome::of_verdict(&checked, query)
}

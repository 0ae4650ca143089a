//! The reader's checks of a `DeviceResponse`.

use mdoc_core::cbor;
use mdoc_core::encoding::quoted;
use mdoc_core::engagement::Endpoint;
use mdoc_core::{DocRequest, MDL_NAMESPACE};
use mdoc_credentials::mdoc::Document;
use mdoc_credentials::{Authenticated, VerifiedDocument, Verifier};
use mdoc_crypto::KeyAgreement;

use crate::error::malformed;
use crate::query::{Ages, Returned};
use crate::{Error, Query, Transcript};

/// Verifies a response that came some other way than by one of our sessions. It gives the documents,
/// with only what was asked for; none if the holder declined. `reader_keys` are for MACs.
pub fn verify_response(
    response: &[u8],
    wanted: &[DocRequest],
    transcript: &Transcript,
    reader_keys: &[&dyn KeyAgreement],
    verifier: &Verifier,
) -> Result<Vec<Authenticated>, Error> {
    let mut open: Vec<&DocRequest> = wanted.iter().collect();
    let verify = |mdoc: &Document| {
        let position = open.iter().position(|request| request.doc_type() == mdoc.doc_type());
        let request = open
            .remove(position.ok_or_else(|| Error::UnexpectedDocument(quoted(mdoc.doc_type())))?);
        let mut document = mdoc.verify_presented(verifier, &transcript.0, reader_keys)?;
        document.retain(|namespace, id| {
            request.elements().iter().any(|wanted| wanted.is_answered_by(namespace, id))
        });
        Ok(document)
    };
    read_documents(response)?.iter().map(verify).collect()
}

/// The same, for a response that must meet a query.
pub(crate) fn verify_against(
    query: &Query,
    response: &[u8],
    transcript: &Transcript,
    reader_keys: &[&dyn KeyAgreement],
    verifier: &Verifier,
) -> Result<Vec<Authenticated>, Error> {
    query.verify(&read_unlabelled(response)?, Ages::Implied, |mdoc| {
        Ok(mdoc.verify_presented(verifier, &transcript.0, reader_keys)?)
    })
}

pub(crate) fn read_unlabelled(response: &[u8]) -> Result<Vec<Returned>, Error> {
    let unlabelled = |mdoc| Returned { query_id: None, mdoc };
    Ok(read_documents(response)?.into_iter().map(unlabelled).collect())
}

pub(crate) fn read_documents(response: &[u8]) -> Result<Vec<Document>, Error> {
    let response = crate::channel::decode(response)?;
    crate::question::check_version(&response)?;
    if let failure @ 1.. = cbor::member(&response, "status")
        .and_then(cbor::integer)
        .ok_or_else(|| malformed("status is missing"))?
    {
        return Err(Error::Status(failure));
    }
    let proofs = cbor::member(&response, "zkDocuments").and_then(cbor::Cbor::as_array);
    if proofs.is_some_and(|proofs| !proofs.is_empty()) {
        return Err(Error::Unsupported("a zero-knowledge proof".into()));
    }
    Ok(Document::read_all(&response)?)
}

/// The issuer URL and token that a wallet gave as `webapi_info` or `oidc_info`, for server retrieval.
pub fn retrieval_endpoint(document: &VerifiedDocument, id: &str) -> Option<Endpoint> {
    let value = document
        .device_signed()
        .get(MDL_NAMESPACE)
        .and_then(|elements| elements.get(id))
        .or(document.get(MDL_NAMESPACE, id))?;
    match value.as_array()?.as_slice() {
        [version, url, token, ..] if version == 1 => {
            Some(Endpoint::new(url.as_str()?, token.as_str()?))
        }
        _ => None,
    }
}

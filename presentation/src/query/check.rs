//! Checking an answer against its query. A wallet need not honour a query, so nothing is assumed.

use mdoc_core::encoding::quoted;
use mdoc_core::{age_in_statement, nearest_age_statement};
use mdoc_credentials::mdoc::Document;
use mdoc_credentials::{Authenticated, Namespaces, VerifiedDocument};
use mdoc_crypto::x509::Certificate;

use super::model::{Claim, Query, Wanted};
use crate::Error;

/// An mdoc in an answer, not verified.
pub struct Returned {
    /// The credential query under which it came. A `DeviceResponse` alone does not say.
    pub query_id: Option<String>,
    pub mdoc: Document,
}

/// What answers `age_over_NN`.
#[derive(Clone, Copy, PartialEq)]
pub enum Ages {
    /// Only itself, as in DCQL.
    Exact,
    /// Also another age's statement from which it follows, as in ISO/IEC 18013-5.
    Implied,
}

impl Query {
    /// Checks documents that came without a session, as by server retrieval, and gives them with only
    /// the elements that it names. A query with `trusted_authorities` is refused.
    pub fn check(&self, documents: &[VerifiedDocument]) -> Result<Vec<VerifiedDocument>, Error> {
        self.check_needs_no_chain()?;
        let is_for =
            |wanted: &Wanted, document: &VerifiedDocument| document.doc_type() == wanted.doc_type;
        let accept = |wanted: &Wanted, document: &VerifiedDocument| {
            let answers = answers_in(document.namespaces(), wanted, Ages::Implied)?;
            let mut document = document.clone();
            document.retain(|namespace, id| answers.contains(&(namespace, id)));
            Ok(document)
        };
        Ok(self.meet(documents, is_for, accept)?.accepted)
    }

    /// Whether [`Query::check`] can judge it.
    #[doc(hidden)]
    pub fn check_needs_no_chain(&self) -> Result<(), Error> {
        match self.alternatives.credentials.iter().any(|wanted| wanted.authorities.is_some()) {
            true => Err(Error::Unsupported("trusted_authorities outside a presentation".into())),
            false => Ok(()),
        }
    }

    /// An mdoc that fails is dropped, and the rest must still meet the query.
    pub(crate) fn verify(
        &self,
        returned: &[Returned],
        ages: Ages,
        verify: impl Fn(&Document) -> Result<Authenticated, Error>,
    ) -> Result<Vec<Authenticated>, Error> {
        if returned.is_empty() {
            return Ok(Vec::new());
        }
        let is_for = |wanted: &Wanted, each: &Returned| match &each.query_id {
            Some(id) => *id == wanted.id,
            None => each.mdoc.doc_type() == wanted.doc_type,
        };
        let credentials = &self.alternatives.credentials;
        let is_asked = |each: &Returned| {
            credentials.iter().any(|it| is_for(it, each) && it.doc_type == each.mdoc.doc_type())
        };
        if let Some(stray) = returned.iter().find(|each| !is_asked(each)) {
            return Err(Error::UnexpectedDocument(quoted(stray.mdoc.doc_type())));
        }
        let accept = |wanted: &Wanted, Returned { mdoc, .. }: &Returned| {
            let mut document = verify(mdoc)?;
            check_authority(&document, wanted)?;
            let elements = mdoc.unverified_namespaces();
            let answers = answers_in(&elements, wanted, ages)?;
            document.retain(|namespace, id| answers.contains(&(namespace, id)));
            Ok(document)
        };
        let Met { mut accepted, dropped } = self.meet(returned, is_for, accept)?;
        if let Some((first, cause)) = accepted.first_mut().zip(dropped) {
            first.warn(format!("another document in the answer is left out: {cause}"));
        }
        Ok(accepted)
    }

    fn meet<D, T>(
        &self,
        documents: &[D],
        is_for: impl Fn(&Wanted, &D) -> bool,
        accept: impl Fn(&Wanted, &D) -> Result<T, Error>,
    ) -> Result<Met<T>, Error> {
        let credentials = &self.alternatives.credentials;
        let mut accepted = Vec::new();
        let mut is_met = Vec::new();
        let mut dropped = None;
        for wanted in credentials {
            let count_before = accepted.len();
            for document in documents.iter().filter(|document| is_for(wanted, document)) {
                match accept(wanted, document) {
                    Ok(document) => accepted.push(document),
                    Err(cause) => dropped = dropped.or(Some(cause)),
                }
                if accepted.len() > count_before && !wanted.allows_multiple {
                    break;
                }
            }
            is_met.push(accepted.len() > count_before);
        }
        let missing =
            self.alternatives.first_missing(|position| is_met.get(position) == Some(&true));
        let missing = missing.or(accepted.is_empty().then_some(0));
        match missing.and_then(|position| credentials.get(position)) {
            None => Ok(Met { accepted, dropped }),
            Some(wanted) => Err(dropped.unwrap_or_else(|| {
                Error::QueryNotMet(format!(
                    "it has no document of type {}",
                    quoted(&wanted.doc_type)
                ))
            })),
        }
    }
}

struct Met<T> {
    accepted: Vec<T>,
    /// Why the first document that failed did.
    dropped: Option<Error>,
}

/// The verified path counts, since anyone can add a certificate to an `x5chain`.
fn check_authority(document: &Authenticated, wanted: &Wanted) -> Result<(), Error> {
    let path = document.path().into_iter().flat_map(|path| path.certificates());
    match wanted.takes_authority(path.filter_map(Certificate::authority_key_id)) {
        true => Ok(()),
        false => Err(Error::QueryNotMet("its issuer is not among trusted_authorities".into())),
    }
}

/// The names of the elements that answer a claim, if together they meet one of the sets.
fn answers_in<'a>(
    elements: &'a Namespaces,
    wanted: &'a Wanted,
    ages: Ages,
) -> Result<Vec<(&'a str, &'a str)>, Error> {
    let answer =
        |claim: &'a Claim| Some((claim.namespace.as_str(), answer_to(claim, elements, ages)?));
    let lacking = |set: &'a Vec<usize>| -> Vec<String> {
        let unanswered = wanted.claims_in(set).filter(|claim| answer(claim).is_none());
        unanswered.map(|claim| quoted(&claim.id)).collect()
    };
    match wanted.claim_sets.iter().map(lacking).min_by_key(Vec::len) {
        Some(names) if !names.is_empty() => Err(Error::QueryNotMet(format!(
            "its {} lacks {}, or has other values than were asked for",
            quoted(&wanted.doc_type),
            names.join(", ")
        ))),
        _ => Ok(wanted.claims.iter().filter_map(answer).collect()),
    }
}

fn answer_to<'a>(claim: &Claim, elements: &'a Namespaces, ages: Ages) -> Option<&'a str> {
    let elements = elements.get(&claim.namespace)?;
    let (id, value) = elements.get_key_value(&claim.id).or_else(|| {
        let asked = age_in_statement(&claim.id).filter(|_| ages == Ages::Implied)?;
        let statements =
            elements.iter().filter_map(|(id, it)| age_in_statement(id).zip(it.as_bool()));
        let (age, _) = nearest_age_statement(asked, &statements.collect::<Vec<_>>())?;
        elements.iter().find(|(id, _)| age_in_statement(id) == Some(age))
    })?;
    claim.takes(value).then_some(id.as_str())
}

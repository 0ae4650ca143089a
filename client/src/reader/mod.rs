//! One retrieval, and the checks that follow either method.

mod builder;
mod method;

use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use mdoc_core::encoding::quoted;
use mdoc_core::engagement::{Endpoint, Engagement};
use mdoc_core::{Catalog, DocRequest, MAX_AGE_QUESTIONS, age_in_statement};
use mdoc_credentials::{VerifiedDocument, Verifier, VerifyError};
use mdoc_crypto::x509::{PathError, RevocationError, TrustStore, VerifiedPath};
use mdoc_vical::ListStatus;
use mdoc_vical::trust::{Mode, Trusted};
use serde::Serialize;

pub use self::builder::ReaderBuilder;
pub use self::method::Method;
use crate::issuer::{IdleConnections, Issuer};
use crate::oidc::Registrations;
use crate::upkeep::Upkeep;
use crate::{Error, oidc, webapi};

/// Retrieves and verifies documents. Keep one and share it: it reuses connections, and once it has
/// gone online it refreshes its lists and CRLs in the background.
pub struct Reader {
    pub(crate) settings: ReaderBuilder,
    pub(crate) idle: IdleConnections,
    pub(crate) registrations: Registrations,
    pub(crate) catalog: Catalog,
    pub(crate) upkeep: Arc<Upkeep>,
}

impl Reader {
    /// Spends an engagement's token by WebAPI, and verifies what comes back.
    pub async fn retrieve(
        &self,
        engagement: &Engagement,
        wanted: &[DocRequest],
    ) -> Result<Retrieval, Error> {
        self.retrieve_by(Method::WebApi, engagement, wanted).await
    }

    /// Like [`Reader::retrieve`], by the given method.
    pub async fn retrieve_by(
        &self,
        method: Method,
        engagement: &Engagement,
        wanted: &[DocRequest],
    ) -> Result<Retrieval, Error> {
        self.retrieve_from(method, method.endpoint_in(engagement)?, wanted).await
    }

    /// Like [`Reader::retrieve_by`], for an issuer URL and a token that came some other way.
    pub async fn retrieve_from(
        &self,
        method: Method,
        endpoint: &Endpoint,
        wanted: &[DocRequest],
    ) -> Result<Retrieval, Error> {
        if wanted.is_empty() || wanted.iter().any(|document| document.elements().is_empty()) {
            return Err(Error::Request("ask for at least one element of each document"));
        }
        let trust = self.listed_trust().await;
        let mut warnings = Vec::new();
        let wanted = &with_two_ages_at_most(wanted, &mut warnings);
        let retains = wanted.iter().flat_map(DocRequest::elements).any(|element| element.retain);
        if retains && matches!(method, Method::Oidc) {
            let note = "OpenID Connect cannot declare retention: the issuer goes by the client's registration";
            warnings.push(note.into());
        }
        let roots = Arc::clone(&trust.anchors.roots);
        let mut issuer = Issuer::new(self, roots, &endpoint.issuer_url, wanted)?;
        let documents = match method {
            Method::WebApi => webapi::retrieve(&mut issuer, &endpoint.token, wanted).await,
            Method::Oidc => oidc::retrieve(&mut issuer, &endpoint.token, wanted).await,
        };
        let documents = documents.map_err(|error| explain_by_failed_list(error, &trust))?;
        let mut retrieval =
            Retrieval { documents: Vec::new(), not_returned: Vec::new(), warnings: Vec::new() };
        for document in documents {
            let path = document.path().ok_or(VerifyError::Signer(PathError::NoCertificate))?;
            issuer.check_same_authority(path)?;
            let status = self.revocation_status(path).await;
            warnings.extend(self.upkeep.crls.warnings(path));
            retrieval
                .add(document.conclude(status, self.settings.allow_unknown_revocation)?, wanted)?;
        }
        let given = self.settings.trust_warnings.clone();
        let of_lists = trust.warnings.clone();
        retrieval.finish(wanted, [warnings, given, of_lists, issuer.into_warnings()].concat());
        Ok(retrieval)
    }

    /// Fetches every trust list now, rather than when it is due, and the CRLs and status lists that
    /// are in use. Gives what is wrong with any trust list.
    pub async fn refresh_lists(&self) -> Vec<String> {
        let Upkeep { lists, crls, status_lists, .. } = &*self.upkeep;
        self.upkeep.keep_ticking();
        let (trust, ..) = tokio::join!(lists.refresh(), crls.refresh_all(), status_lists.refresh());
        trust.warnings.clone()
    }

    /// Each trust list's issue, age and last error. It uses no network.
    pub fn list_status(&self) -> Vec<ListStatus> {
        self.upkeep.lists.status(Mode::Online)
    }

    /// The day by the reader's clock, in the system's time zone, for [`VerifiedDocument::may_drive`].
    pub fn today(&self) -> Date {
        self.settings.clock.now().to_zoned_datetime(TimeZone::system()).date()
    }

    pub(crate) async fn listed_trust(&self) -> Arc<Trusted> {
        self.upkeep.keep_ticking();
        self.upkeep.lists.current().await
    }

    pub(crate) fn verifier<'a>(&'a self, trust: &'a TrustStore) -> Verifier<'a> {
        let mut verifier = Verifier::new(trust, &self.catalog, self.settings.clock.now());
        verifier.leeway = self.settings.leeway;
        verifier.keys = Some(&self.settings.claim169_keys);
        verifier.decryption_key = self.settings.decryption_key.as_ref();
        verifier.audience = self.settings.audience.as_deref();
        verifier
    }

    pub(crate) async fn revocation_status(
        &self,
        path: &VerifiedPath,
    ) -> Result<(), RevocationError> {
        self.upkeep.crls.check(path).await
    }
}

/// The outcome of one retrieval.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Retrieval {
    /// The documents that came and verified, holding only what was asked for.
    pub documents: Vec<VerifiedDocument>,
    /// The document types that were asked for and did not come. The issuer does not say why.
    pub not_returned: Vec<String>,
    /// Oddities of the exchange. Each document has its own too.
    pub warnings: Vec<String>,
}

impl Retrieval {
    fn add(&mut self, mut document: VerifiedDocument, wanted: &[DocRequest]) -> Result<(), Error> {
        let of_its_type = wanted.iter().filter(|request| request.doc_type() == document.doc_type());
        let asked: Vec<_> = of_its_type.flat_map(DocRequest::elements).collect();
        if asked.is_empty() || self.has(document.doc_type()) {
            return Err(Error::UnexpectedDocument(quoted(document.doc_type())));
        }
        document.retain(|namespace, id| {
            asked.iter().any(|wanted| wanted.is_answered_by(namespace, id))
        });
        self.documents.push(document);
        Ok(())
    }

    fn finish(&mut self, wanted: &[DocRequest], warnings: Vec<String>) {
        for doc_type in wanted.iter().map(DocRequest::doc_type) {
            if !self.has(doc_type) && !self.not_returned.iter().any(|listed| listed == doc_type) {
                self.not_returned.push(doc_type.to_owned());
            }
        }
        self.warnings = warnings;
        self.warnings.dedup();
    }

    fn has(&self, doc_type: &str) -> bool {
        self.documents.iter().any(|document| document.doc_type() == doc_type)
    }
}

/// A root may be unknown only because the list that has it could not be used.
pub(crate) fn explain_by_failed_list(error: Error, trust: &Trusted) -> Error {
    use mdoc_presentation::Error::{Document, UntrustedSigner};
    let Some((list, cause)) = trust.failure.clone() else { return error };
    match &error {
        Error::ServerNotTrusted(refusal)
        | Error::Document(VerifyError::Signer(refusal))
        | Error::Presentation(Document(VerifyError::Signer(refusal)))
            if lacks_a_root(refusal) =>
        {
            Error::List { list, cause }
        }
        Error::Presentation(UntrustedSigner(refusal)) if lacks_a_root(refusal) => {
            Error::SiteList { list, cause }
        }
        _ => error,
    }
}

/// A root of the same name, or one for other document types, may be at hand in place of the right one.
fn lacks_a_root(refusal: &PathError) -> bool {
    matches!(
        refusal,
        PathError::UnknownIssuer { .. }
            | PathError::BadSignature { .. }
            | PathError::DocType { .. }
    )
}

/// The standard forbids a reader to ask a third age question, which would narrow down a birth date.
fn with_two_ages_at_most(wanted: &[DocRequest], warnings: &mut Vec<String>) -> Vec<DocRequest> {
    let mut ages = Vec::new();
    let mut wanted = wanted.to_vec();
    for request in &mut wanted {
        request.retain_elements(|element| {
            let Some(age) = age_in_statement(&element.id) else { return true };
            ages.extend((ages.len() < MAX_AGE_QUESTIONS && !ages.contains(&age)).then_some(age));
            warnings.extend(
                (!ages.contains(&age))
                    .then(|| format!("{} was not asked for: two ages is the limit", element.id)),
            );
            ages.contains(&age)
        });
    }
    wanted.retain(|request| !request.elements().is_empty());
    wanted
}

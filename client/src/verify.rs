//! Verifying what is already at hand, in any signed form.

use mdoc_credentials::status_list::{self, SignedList};
use mdoc_credentials::{Authenticated, Signed, VerifiedDocument, Verifier, VerifyError};
use mdoc_crypto::x509::{RevocationError, VerifiedPath};
use mdoc_net::Fetched;

use crate::reader::blame_list;
use crate::{Error, Reader};

/// What one verification may fetch, and what it demands. The default uses no network.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Checks<'a> {
    /// Fetches CRLs, and the reader's trust lists. Without it, only given CRLs and roots are used.
    pub fetch_crls: bool,
    /// Fetches the document's status list, unless that was given.
    pub fetch_status: bool,
    /// Accepts only a 23220-2 JWT with this `nonce`.
    pub nonce: Option<&'a str>,
}

impl Checks<'_> {
    /// Fetches both.
    pub const ONLINE: Self = Self { fetch_crls: true, fetch_status: true, nonce: None };
}

impl Reader {
    /// Verifies a document that [`Signed::read`] has read.
    pub async fn verify(
        &self,
        signed: &Signed,
        checks: Checks<'_>,
    ) -> Result<VerifiedDocument, Error> {
        let mut documents =
            self.verify_with(checks, |verifier| Ok(vec![signed.verify(verifier)?])).await?;
        documents.pop().ok_or(Error::Request("there is no document"))
    }

    /// Lends the reader's trust to `authenticate`, such as a presentation's session, and then checks
    /// revocation and status for each document that it gives.
    pub async fn verify_with(
        &self,
        checks: Checks<'_>,
        authenticate: impl FnOnce(&Verifier) -> Result<Vec<Authenticated>, Error>,
    ) -> Result<Vec<VerifiedDocument>, Error> {
        let listed = if checks.fetch_crls { Some(self.listed_trust().await) } else { None };
        let mut verifier =
            self.verifier(listed.as_ref().map_or(&self.settings.trust, |trust| &trust.roots));
        verifier.nonce = checks.nonce;
        let documents =
            authenticate(&verifier).map_err(|error| listed.iter().fold(error, blame_list))?;
        let mut verified = Vec::new();
        for document in documents {
            // A revoked signer's word on where its list is must not be followed.
            let revocation = self.revocation_if_asked(document.path(), checks).await?;
            let document = self.check_status(document, &verifier, checks).await?;
            verified.push(match revocation {
                Some(status) => document.conclude(status, true)?,
                None => document.skip_revocation(),
            });
        }
        Ok(verified)
    }

    async fn check_status(
        &self,
        document: Authenticated,
        verifier: &Verifier<'_>,
        checks: Checks<'_>,
    ) -> Result<Authenticated, Error> {
        let (Some(reference), given) = (document.status_reference(), &self.settings.status_lists)
        else {
            return Ok(document);
        };
        let list = match (given.iter().find(|list| list.uri() == reference.uri()), given.first()) {
            (None, _) if checks.fetch_status => self.fetch_status(reference.uri()).await?,
            // Someone who gives a list wants status checked, so the wrong list is a refusal.
            (Some(list), _) | (None, Some(list)) => list.clone(),
            (None, None) => return Ok(document),
        };
        let list = status_list::verify(&list, &document, verifier)?;
        self.revocation_if_asked(Some(list.path()), checks)
            .await
            .map_err(|cause| VerifyError::StatusList(cause.into()))?;
        Ok(document.check_status(&list)?)
    }

    async fn fetch_status(&self, uri: &str) -> Result<SignedList, Error> {
        let fetched = self
            .settings
            .network
            .fetch(uri, None, status_list::MAX_BYTES)
            .await
            .map_err(Error::StatusUnavailable)?;
        let file = if let Fetched::Content(file, _) = fetched { file } else { Vec::new() };
        Ok(SignedList::read(&file).map_err(|cause| VerifyError::StatusList(cause.into()))?)
    }

    /// `None` if nothing was looked at. The inner error is a doubt that the reader allows.
    async fn revocation_if_asked(
        &self,
        path: Option<&VerifiedPath>,
        checks: Checks<'_>,
    ) -> Result<Option<Result<(), RevocationError>>, VerifyError> {
        let status = match (path, &self.settings.given_crls) {
            (Some(path), _) if checks.fetch_crls => self.revocation_status(path).await,
            (Some(path), given) if !given.is_empty() => {
                path.check_revocation(given, self.settings.clock.now())
            }
            _ => return Ok(None),
        };
        match status {
            Ok(()) => Ok(Some(status)),
            Err(RevocationError::Undetermined { .. }) if self.settings.allow_unknown_revocation => {
                Ok(Some(status))
            }
            Err(refusal) => Err(refusal.into()),
        }
    }
}

//! Verifying what is already at hand, in any signed form.

use mdoc_credentials::status_list::{self, Reference, SignedList, VerifiedList};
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
    /// Fetches each status list that the document names, unless it was given.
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
            let mut document = self.check_status(document, &verifier, checks).await?;
            let of_lists = listed.iter().flat_map(|trust| &trust.warnings);
            for warning in self.settings.trust_warnings.iter().chain(of_lists) {
                document.warn(warning.clone());
            }
            verified.push(match revocation {
                Some(status) => document.conclude(status, true)?,
                None => document.skip_revocation(),
            });
        }
        Ok(verified)
    }

    /// A revocation in any list is the verdict, even where another list cannot be had.
    async fn check_status(
        &self,
        mut document: Authenticated,
        verifier: &Verifier<'_>,
        checks: Checks<'_>,
    ) -> Result<Authenticated, Error> {
        // Someone who gives a list wants status checked, so the wrong list is a refusal.
        let is_asked = checks.fetch_status || !self.settings.status_lists.is_empty();
        if !is_asked {
            return Ok(document);
        }
        let mut failure = None;
        for list in self.status_lists_for(&document, checks).await {
            let verified = match list {
                Ok(list) => self.verify_status_list(&list, &mut document, verifier, checks).await,
                Err(unavailable) => Err(unavailable),
            };
            match verified {
                Ok(list) => document = document.check_status(&list)?,
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        match failure {
            Some(error) => Err(error),
            None => Ok(document.require_status()?),
        }
    }

    /// For each address that the document names, the newest list that was given, or a fetched one.
    async fn status_lists_for(
        &self,
        document: &Authenticated,
        checks: Checks<'_>,
    ) -> Vec<Result<SignedList, Error>> {
        let given = &self.settings.status_lists;
        let mut uris: Vec<&str> = document.status_references().iter().map(Reference::uri).collect();
        uris.dedup();
        let mut lists = Vec::new();
        for &uri in &uris {
            match given.iter().filter(|list| list.uri() == uri).max_by_key(|list| list.issued_at())
            {
                Some(newest) => lists.push(Ok(newest.clone())),
                None if checks.fetch_status => lists.push(self.fetch_status(uri).await),
                None => {}
            }
        }
        // Looking the document up in a list that it does not name gives the telling refusal.
        if lists.is_empty() && !uris.is_empty() {
            lists.extend(given.first().cloned().map(Ok));
        }
        lists
    }

    async fn verify_status_list(
        &self,
        list: &SignedList,
        document: &mut Authenticated,
        verifier: &Verifier<'_>,
        checks: Checks<'_>,
    ) -> Result<VerifiedList, Error> {
        let list = status_list::verify(list, document, verifier)?;
        let revocation = self.revocation_if_asked(Some(list.path()), checks).await;
        if let Some(Err(doubt)) =
            revocation.map_err(|cause| VerifyError::StatusList(cause.into()))?
        {
            document.warn(format!("of its status list, {doubt}"));
        }
        Ok(list)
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

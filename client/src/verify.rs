//! Verifying what is already at hand, in any signed form.

use std::cmp::Reverse;

use mdoc_credentials::status_list::{self, ListSigners, SignedList, VerifiedList};
use mdoc_credentials::{Authenticated, Signed, VerifiedDocument, Verifier, VerifyError};
use mdoc_crypto::x509::{RevocationError, VerifiedPath};
use mdoc_vical::trust::Mode;

use crate::reader::explain_by_failed_list;
use crate::{Error, Reader};

/// What one verification may fetch, and what it demands. The default uses no network.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Checks<'a> {
    /// Fetches CRLs, and the reader's trust lists. Without it, the lists that are held or in local
    /// files are used, and only given CRLs.
    pub fetch_crls: bool,
    /// Fetches each status list that the document names, unless a usable one was given.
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
        let trust = match checks.fetch_crls {
            true => self.listed_trust().await,
            false => self.upkeep.lists.held(Mode::Offline),
        };
        let mut verifier = self.verifier(&trust.anchors.roots);
        verifier.nonce = checks.nonce;
        let documents =
            authenticate(&verifier).map_err(|error| explain_by_failed_list(error, &trust))?;
        let mut verified = Vec::new();
        for document in documents {
            // A revoked signer's word on where its list is must not be followed.
            let revocation = self.revocation_if_asked(document.path(), checks).await?;
            let fetched = document.path().filter(|_| checks.fetch_crls);
            let of_crls = fetched.map(|path| self.upkeep.crls.warnings(path)).unwrap_or_default();
            let mut document = self.check_status(document, &verifier, checks).await?;
            for warning in
                self.settings.trust_warnings.iter().chain(&trust.warnings).chain(&of_crls)
            {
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
        let given = &self.settings.status_lists;
        let references = document.status_references().iter();
        let mut uris: Vec<String> = references.map(|each| each.uri().to_owned()).collect();
        uris.dedup();
        let mut lists = Vec::new();
        let mut failure = None;
        for uri in &uris {
            match self.status_lists_at(uri, &mut document, verifier, checks).await {
                Ok(usable) => lists.extend(usable),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        // Looking the document up in a list that it does not name gives the telling refusal.
        let has_only_others = lists.is_empty() && failure.is_none() && !uris.is_empty();
        if let Some(other) = given.first().filter(|_| has_only_others) {
            lists.push(self.verify_status_list(other, &mut document, verifier, checks).await?);
        }
        let document = document.check_statuses(&lists)?;
        match failure {
            Some(error) => Err(error),
            None => Ok(document.require_status()?),
        }
    }

    /// The newest of the given lists that verify, with any of the same second; or a fetched one.
    async fn status_lists_at(
        &self,
        uri: &str,
        document: &mut Authenticated,
        verifier: &Verifier<'_>,
        checks: Checks<'_>,
    ) -> Result<Vec<VerifiedList>, Error> {
        let given = self.settings.status_lists.iter().filter(|list| list.uri() == uri);
        let mut given: Vec<&SignedList> = given.collect();
        given.sort_by_key(|list| Reverse(list.issued_at()));
        let mut usable = Vec::new();
        let mut refusal = None;
        for of_one_second in given.chunk_by(|one, other| one.issued_at() == other.issued_at()) {
            for list in of_one_second {
                match self.verify_status_list(list, document, verifier, checks).await {
                    Ok(list) => usable.push(list),
                    Err(error) => refusal = refusal.or(Some(error)),
                }
            }
            if !usable.is_empty() {
                break;
            }
        }
        if usable.is_empty() && checks.fetch_status {
            usable.push(self.fetch_status(uri, document, verifier, checks).await?);
        }
        match refusal {
            Some(refusal) if usable.is_empty() => return Err(refusal),
            Some(refusal) => document.warn(format!("a given list is not used: {refusal}")),
            None => {}
        }
        Ok(usable)
    }

    async fn verify_status_list(
        &self,
        list: &SignedList,
        document: &mut Authenticated,
        verifier: &Verifier<'_>,
        checks: Checks<'_>,
    ) -> Result<VerifiedList, Error> {
        let list = status_list::verify(list, document, verifier)?;
        self.check_list_signer(list, document, checks).await
    }

    async fn check_list_signer(
        &self,
        list: VerifiedList,
        document: &mut Authenticated,
        checks: Checks<'_>,
    ) -> Result<VerifiedList, Error> {
        let revocation = self.revocation_if_asked(Some(list.path()), checks).await;
        if let Some(Err(doubt)) =
            revocation.map_err(|cause| VerifyError::StatusList(cause.into()))?
        {
            document.warn(format!("of its status list, {doubt}"));
        }
        Ok(list)
    }

    async fn fetch_status(
        &self,
        uri: &str,
        document: &mut Authenticated,
        verifier: &Verifier<'_>,
        checks: Checks<'_>,
    ) -> Result<VerifiedList, Error> {
        let lists = &self.upkeep.status_lists;
        let signers = ListSigners::of(document, uri, verifier);
        let mut copy = lists.get(uri, signers.clone()).await?;
        let mut list = status_list::verify(&copy.list, document, verifier);
        if !copy.is_fresh && !list.as_ref().is_ok_and(|list| list.clears(document)) {
            copy = lists.get_anew(uri, signers).await?;
            list = status_list::verify(&copy.list, document, verifier);
        }
        copy.warning.into_iter().for_each(|warning| document.warn(warning));
        self.check_list_signer(list?, document, checks).await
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

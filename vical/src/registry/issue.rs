//! Signing an issue: record its id, sign, verify the result, keep it.

use std::path::{Path, PathBuf};

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::x509::TrustStore;
use mdoc_kit::files;

use super::log::LogEvent;
use super::{Issue, Registry, RegistryError, Standing, UnlockedRegistry, refuse};
use crate::{Change, Entry, Kind, List, ListError, SignedList, VerifiedList};

/// How long an issue lasts.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Validity {
    /// When the next issue is promised: 1 to 90 days.
    pub next_update_days: u32,
    /// When readers must stop using it. Without this, only its signer's end limits it.
    pub not_after_days: Option<u32>,
}

impl Default for Validity {
    fn default() -> Self {
        Self { next_update_days: 30, not_after_days: None }
    }
}

impl Registry {
    /// The next issue as it would be signed now, and how it differs from the last.
    pub fn next_issue(
        &self,
        validity: Validity,
        now: Timestamp,
    ) -> Result<(List, Vec<Change>), RegistryError> {
        if !(1..=MAX_DAYS).contains(&validity.next_update_days) {
            return refuse(format!("the next issue must be promised within 1 to {MAX_DAYS} days"));
        }
        if validity.not_after_days.is_some_and(|days| days < validity.next_update_days) {
            return refuse("a list may not expire before its successor is due");
        }
        // Readers tell a rollback by the date, so two issues never share one.
        let (last_id, last_date) = self.state.last_begun.unwrap_or((0, Timestamp::MIN));
        let date = now.max(last_date.checked_add(SignedDuration::from_secs(1)).unwrap_or(now));
        if date.duration_since(now) > SignedDuration::from_mins(2) {
            return refuse(format!(
                "the last issue is dated {last_date}, and it is now {now}; check the clock"
            ));
        }
        let after =
            |days: u32| date.checked_add(SignedDuration::from_hours(i64::from(days) * 24)).ok();
        let mut list = List::new(self.kind(), &self.state.settings.provider, date);
        list.issue_id = Some(last_id + 1);
        list.url = self.state.settings.url.clone();
        list.next_update = after(validity.next_update_days);
        list.not_after = validity.not_after_days.and_then(after);
        list.entries = self.listed_entries(now);
        if list.kind == Kind::Rical && list.entries.is_empty() {
            return refuse(
                "a RICAL needs an entry; to withdraw the last one, revoke the list's signer",
            );
        }
        let last = self.issues().last().map(|issue| self.read_list(issue)).transpose()?;
        let changes = list.changes_since(last.as_ref().map_or(&[], |last| &last.entries));
        Ok((list, changes))
    }

    /// The signed bytes of an issue, checked against the log.
    pub fn read_issue(&self, issue: &Issue) -> Result<Vec<u8>, RegistryError> {
        read_checked(&self.issue_file(issue.id), &issue.sha256)
    }

    /// Where an issue is kept.
    pub fn issue_file(&self, id: u64) -> PathBuf {
        self.folder.join(format!("issues/{id}.{}", self.kind().name()))
    }

    /// The entries that an issue would have now.
    #[doc(hidden)]
    pub fn listed_entries(&self, now: Timestamp) -> Vec<Entry> {
        let listed = self.members().iter().filter(|member| member.standing == Standing::Listed);
        let entries = listed.map(|member| member.entry.clone());
        entries.filter(|entry| entry.certificate.not_after() >= now).collect()
    }

    pub(super) fn read_list(&self, issue: &Issue) -> Result<List, RegistryError> {
        Ok(SignedList::read(&self.read_issue(issue)?)?.unverified()?.0)
    }
}

impl UnlockedRegistry {
    /// Signs the next issue, verifies it as a reader would, and keeps it. If the last was signed as an
    /// ETSI list too, so is this one.
    pub fn sign(
        &mut self,
        validity: Validity,
        now: Timestamp,
    ) -> Result<(VerifiedList, Vec<Change>), RegistryError> {
        self.sign_with_etsi(validity, self.signs_etsi(), now)
    }

    /// Like [`UnlockedRegistry::sign`], with or without an ETSI list.
    #[doc(hidden)]
    pub fn sign_with_etsi(
        &mut self,
        validity: Validity,
        with_etsi: bool,
        now: Timestamp,
    ) -> Result<(VerifiedList, Vec<Change>), RegistryError> {
        let (list, changes) = self.next_issue(validity, now)?;
        let twin = with_etsi.then(|| self.draft_twin(&list)).transpose()?;
        let signer = self.state.signer.clone();
        let id = list.issue_id.unwrap_or_default();
        let roots = TrustStore::new([signer.root]);
        self.check_two_are_present()?;
        roots
            .validate(&signer.chain, list.kind.signer_profile(), &[], now)
            .map_err(ListError::Signer)?;
        let key = signer.key.under(&self.folder).open(self.secret(), self.signer().public_key())?;

        self.act(LogEvent::Issuing { id, date: list.date }, now)?;
        let bytes = list.sign(&signer.chain, &*key)?;
        let verified = SignedList::read(&bytes)?.verify(&roots, now)?.skip_revocation();
        if verified.sequence() != list.sequence()
            || !verified.changes_since(&list.entries).is_empty()
        {
            return refuse("the signed list does not read back as it was written");
        }
        let etsi_sha256 = twin.map(|draft| self.sign_twin(id, &draft, key, now)).transpose()?;
        files::write(&self.issue_file(id), &bytes)?;
        let issue = Issue { id, date: list.date, sha256: sha256_hex(&bytes), etsi_sha256 };
        self.act(LogEvent::Issued { issue }, now)?;
        Ok((verified, changes))
    }
}

pub(super) fn read_checked(file: &Path, sha256: &str) -> Result<Vec<u8>, RegistryError> {
    let bytes = files::read(file)?;
    let altered = || format!("{} is not the issue that was signed", file.display());
    if sha256_hex(&bytes) == sha256 { Ok(bytes) } else { Err(RegistryError::Tampered(altered())) }
}

const MAX_DAYS: u32 = 90;

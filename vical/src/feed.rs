//! Keeps up with one list: conditional requests, a cache, and no going back.

use std::path::{Path, PathBuf};

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::x509::{Certificate, Crl, RevocationError, TrustStore};
use mdoc_kit::files;
use mdoc_net::{CrlCache, Fetched, Network};
use serde::{Deserialize, Serialize};

use crate::{Kind, ListError, SignedList, VerifiedList};

/// One list at a URL or in a file.
pub struct Feed {
    source: String,
    kind: Option<Kind>,
    roots: TrustStore,
    /// The cached list; its note is beside it.
    file: Option<PathBuf>,
    held: Option<(SignedList, CacheMetadata)>,
}

/// What a refresh needs from its caller.
#[derive(Clone, Copy)]
pub struct FeedEnvironment<'a> {
    /// The way out.
    pub network: &'a Network,
    /// For the signer's CRLs.
    pub crl_cache: &'a CrlCache,
    /// CRLs that are at hand.
    pub given_crls: &'a [Crl],
    /// Whether an undetermined status is only a warning.
    pub allow_unknown_revocation: bool,
    /// The time.
    pub now: Timestamp,
}

/// The outcome of a refresh.
pub struct Refreshed {
    /// The list to use, and until when: the new one, or for a day the last good one.
    pub usable: Option<(VerifiedList, Timestamp)>,
    /// Why what the source has now is not used.
    pub refusal: Option<ListError>,
    /// Whether the list differs from the one held before.
    pub is_new: bool,
    /// Why the list could not be remembered, so that a later rollback would not show.
    pub cache_failure: Option<String>,
}

impl Feed {
    /// `source` is a URL or a path. Only a URL's list is remembered in `cache_folder`.
    pub fn new(
        source: &str,
        kind: Option<Kind>,
        roots: TrustStore,
        cache_folder: Option<&Path>,
    ) -> Self {
        let fingerprints: String = roots.roots().map(Certificate::fingerprint).collect();
        let name = sha256_hex(format!("{fingerprints}{source}").as_bytes());
        let file = cache_folder
            .filter(|_| Self::is_url(source))
            .map(|folder| folder.join(format!("lists/{name}.cbor")));
        let held = file.as_deref().and_then(|file| {
            let note = files::read(&file.with_extension("json"))
                .ok()
                .and_then(|note| serde_json::from_slice(&note).ok());
            Some((SignedList::read(&files::read(file).ok()?).ok()?, note.unwrap_or_default()))
        });
        Self { source: source.to_owned(), kind, roots, file, held }
    }

    /// Whether a source is fetched, rather than read.
    pub fn is_url(source: &str) -> bool {
        let scheme = source.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
        matches!(scheme.as_deref(), Some("http" | "https"))
    }

    /// Where it comes from.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// Looks at the source again. Whatever is used is verified again, held or not.
    pub async fn refresh(&mut self, environment: FeedEnvironment<'_>) -> Refreshed {
        let until = |list: &VerifiedList, seen: Timestamp| {
            list.valid_until().min(seen.checked_add(MAX_AGE).unwrap_or(seen))
        };
        match self.fetch_newer(environment).await {
            Ok((signed, list, etag)) => {
                let held_bytes = self.held.as_ref().map(|(held, _)| held.bytes());
                let is_new = held_bytes != Some(list.bytes());
                let note = CacheMetadata { etag, seen_at: Some(environment.now) };
                let cache_failure = self.remember(is_new.then_some(list.bytes()), &note).err();
                self.held = Some((signed, note));
                let until = until(&list, environment.now);
                Refreshed { usable: Some((list, until)), refusal: None, is_new, cache_failure }
            }
            Err(refusal) => {
                let mut usable = None;
                if let Some((held, CacheMetadata { seen_at: Some(seen), .. })) = &self.held
                    && let Ok(list) = self.verify(held, environment).await
                {
                    let until = until(&list, *seen);
                    usable = (environment.now < until).then_some((list, until));
                }
                Refreshed { usable, refusal: Some(refusal), is_new: false, cache_failure: None }
            }
        }
    }

    async fn fetch_newer(
        &self,
        environment: FeedEnvironment<'_>,
    ) -> Result<(SignedList, VerifiedList, Option<String>), ListError> {
        let etag = self.held.as_ref().and_then(|(_, note)| note.etag.as_deref());
        let fetched = match Self::is_url(&self.source) {
            true => environment.network.fetch(&self.source, etag, SignedList::MAX_BYTES).await?,
            false => {
                let file = files::read(Path::new(&self.source));
                Fetched::Content(
                    file.map_err(|error| ListError::Unreadable(error.to_string()))?,
                    None,
                )
            }
        };
        let (signed, etag) = match (fetched, &self.held) {
            (Fetched::Content(file, etag), _) => (SignedList::read(&file)?, etag),
            (Fetched::Unchanged, Some((held, note))) => (held.clone(), note.etag.clone()),
            (Fetched::Unchanged, None) => {
                return Err(ListError::Unreadable("the server sent nothing".into()));
            }
        };
        let list = self.verify(&signed, environment).await?;
        if let Some((held, _)) =
            self.held.as_ref().filter(|(held, _)| held.bytes() != signed.bytes())
            && let Ok(held) = held.verify_as_issued(&self.roots)
            && let Err(rollback) = list.check_not_older_than(held.unchecked())
        {
            // What a revoked signer signed sets no floor.
            let status = environment
                .crl_cache
                .check(environment.network, held.path(), environment.given_crls, environment.now)
                .await;
            if !matches!(status, Err(RevocationError::Revoked { .. })) {
                return Err(rollback);
            }
        }
        Ok((signed, list, etag))
    }

    async fn verify(
        &self,
        signed: &SignedList,
        environment: FeedEnvironment<'_>,
    ) -> Result<VerifiedList, ListError> {
        let list = signed.verify(&self.roots, environment.now)?;
        let status = environment
            .crl_cache
            .check(environment.network, list.path(), environment.given_crls, environment.now)
            .await;
        let list = list.conclude(status, environment.allow_unknown_revocation)?;
        match self.kind {
            Some(wanted) if wanted != list.kind => {
                Err(ListError::OtherKind { found: list.kind, wanted })
            }
            _ => Ok(list),
        }
    }

    fn remember(
        &self,
        new_bytes: Option<&std::sync::Arc<[u8]>>,
        note: &CacheMetadata,
    ) -> Result<(), String> {
        let Some(file) = &self.file else { return Ok(()) };
        let note = serde_json::to_vec(note).map_err(|error| error.to_string())?;
        let list = new_bytes.map_or(Ok(()), |bytes| files::write(file, bytes));
        list.and_then(|()| files::write(&file.with_extension("json"), note))
            .map_err(|error| error.to_string())
    }
}

#[derive(Default, Serialize, Deserialize)]
struct CacheMetadata {
    etag: Option<String>,
    /// When the source last had this list.
    seen_at: Option<Timestamp>,
}

const MAX_AGE: SignedDuration = SignedDuration::from_hours(24);

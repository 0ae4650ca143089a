//! Reading and verifying a list, and looking a document up in it.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::{from_hex_or_base64, quoted, unicode_text};
use mdoc_core::json;
use mdoc_crypto::cose::Sign1;
use mdoc_crypto::jws::Jws;
use mdoc_crypto::x509::{Certificate, PathError, VerifiedPath};
use serde_json::{Value as Json, json};

use super::Reference;
use super::entries::Entries;
use super::provider::ProviderList;
use super::reference::identifier;
use super::signers::{ListSigners, own_roots};
use crate::error::malformed;
use crate::{Authenticated, Verifier, VerifyError};

/// A list that has been taken apart, but not verified.
#[derive(Debug, Clone)]
pub struct SignedList {
    envelope: Envelope,
    /// Under their JWT names, in either form.
    claims: Json,
}

impl SignedList {
    /// Reads a JWT, or a CWT that is bare or in hexadecimal or base64.
    pub fn read(file: &[u8]) -> Result<Self, VerifyError> {
        if let Some(text) = unicode_text(file).filter(|text| text.contains('.')) {
            let jws = Jws::parse(text.trim())?;
            return Ok(Self {
                claims: json::parse(jws.unverified_payload()).map_err(malformed)?,
                envelope: Envelope::Jwt(jws),
            });
        }
        let message = Sign1::parse(from_hex_or_base64(file).as_deref().unwrap_or(file))?;
        let labelled = cbor::decode(message.unverified_payload())?;
        let names = [
            (2, "sub"),
            (4, "exp"),
            (5, "nbf"),
            (6, "iat"),
            (65534, "ttl"),
            (65533, "status_list"),
        ];
        let claims = names.into_iter().filter_map(|(label, name): (u16, _)| {
            Some((name, cbor::to_json(cbor::member(&labelled, label)?)))
        });
        let identifiers = cbor::member(&labelled, 65530).map(identifier_list).transpose()?;
        let claims = claims.chain(identifiers.map(|list| ("identifier_list", list)));
        Ok(Self { claims: claims.collect(), envelope: Envelope::Cwt(message.into()) })
    }

    /// The address that it claims to be from.
    pub fn uri(&self) -> &str {
        self.claims.get("sub").and_then(Json::as_str).unwrap_or_default()
    }

    /// When it claims to have been signed.
    #[doc(hidden)]
    pub fn issued_at(&self) -> Option<Timestamp> {
        self.time("iat").ok().flatten()
    }

    /// How long a copy may serve before it is fetched again.
    #[doc(hidden)]
    pub fn ttl(&self) -> Option<SignedDuration> {
        self.seconds("ttl").ok().flatten().map(SignedDuration::from_secs)
    }

    /// When it claims to end.
    #[doc(hidden)]
    pub fn ends_at(&self) -> Option<Timestamp> {
        self.period().ok().map(|(_, end)| end)
    }

    /// Whether the two say the same of every entry.
    #[doc(hidden)]
    pub fn has_same_entries(&self, other: &Self) -> bool {
        let members = ["status_list", "identifier_list"];
        members.iter().all(|name| self.claims.get(name) == other.claims.get(name))
    }

    /// Checks what makes a fetched list worth keeping: that it is `uri`'s, sound, and not yet to come.
    #[doc(hidden)]
    pub fn authenticate(
        &self,
        uri: &str,
        signers: &ListSigners,
        now: Timestamp,
    ) -> Result<(), VerifyError> {
        let check = || {
            signers.validate(&self.check_signature()?, now)?;
            if self.uri() != uri {
                let found = quoted(self.uri());
                return Err(VerifyError::OtherList { found, named: quoted(uri) });
            }
            let (issued, _) = self.period()?;
            if issued.duration_since(now) > signers.leeway {
                return Err(VerifyError::NotYetValid { issued, now });
            }
            Entries::read(&self.claims).map(drop)
        };
        check().map_err(refused)
    }

    /// Gives it with its signer's chain, which is the caller's to judge.
    pub(crate) fn open_for_provider(
        &self,
        uri: &str,
        now: Timestamp,
    ) -> Result<(ProviderList, Vec<Certificate>), VerifyError> {
        let chain = self.check_signature()?;
        if self.uri() != uri {
            return Err(VerifyError::OtherList { found: quoted(self.uri()), named: quoted(uri) });
        }
        let (issued_at, _) = self.period()?;
        // It has just been fetched, and `ttl` counts from then.
        let valid_until = self.time("exp")?.unwrap_or(now.checked_add(DEFAULT_LIFE).unwrap_or(now));
        if now >= valid_until || issued_at.duration_since(now) > PROVIDERS_CLOCK_AHEAD {
            return Err(malformed(format!("it is valid only from {issued_at} to {valid_until}")));
        }
        let ttl = self.seconds("ttl")?.map(SignedDuration::from_secs);
        let entries = Entries::read(&self.claims)?;
        Ok((ProviderList { entries, issued_at, valid_until, ttl }, chain))
    }

    /// Gives a warning if the list does not say when it ends.
    fn check_times(&self, verifier: &Verifier) -> Result<Option<String>, VerifyError> {
        let (start, end) = self.period()?;
        verifier.check_times(Some(start), Some(end))?;
        let warning = || format!("its status list has no exp, and is taken to end at {end}");
        Ok(self.time("exp")?.is_none().then(warning))
    }

    fn period(&self) -> Result<(Timestamp, Timestamp), VerifyError> {
        let issued = self.time("iat")?.ok_or_else(|| malformed("iat is missing"))?;
        let start = self.time("nbf")?.map_or(issued, |start| start.max(issued));
        if let Some(expiry) = self.time("exp")? {
            return Ok((start, expiry));
        }
        let life = self.seconds("ttl")?.map_or(DEFAULT_LIFE, SignedDuration::from_secs);
        Ok((start, issued.checked_add(life).map_err(|_| malformed("ttl is out of range"))?))
    }

    fn time(&self, name: &str) -> Result<Option<Timestamp>, VerifyError> {
        let time = self.seconds(name)?.map(Timestamp::from_second).transpose();
        time.map_err(|_| malformed(format!("{name} is out of range")))
    }

    fn seconds(&self, name: &str) -> Result<Option<i64>, VerifyError> {
        let Some(claim) = self.claims.get(name).filter(|claim| !claim.is_null()) else {
            return Ok(None);
        };
        let seconds = claim.as_f64().ok_or_else(|| malformed(format!("{name} is not a number")))?;
        Ok(Some(seconds as i64))
    }

    fn check_signature(&self) -> Result<Vec<Certificate>, VerifyError> {
        let (chain, media_type) = match &self.envelope {
            Envelope::Jwt(jws) => (jws.chain()?, jws.header().get("typ").and_then(Json::as_str)),
            Envelope::Cwt(message) => (message.chain()?, message.media_type()),
        };
        let key = chain.first().ok_or(PathError::NoCertificate)?.public_key();
        match &self.envelope {
            Envelope::Jwt(jws) => jws.verify(key)?,
            Envelope::Cwt(message) => message.verify(key, b"")?,
        };
        match media_type.map(|name| name.trim_start_matches("application/")) {
            Some("statuslist+jwt" | "statuslist+cwt" | "identifierlist+cwt") => Ok(chain),
            _ => Err(malformed("its type is not that of a status list")),
        }
    }
}

/// Verifies a list for one document: it must be signed under the document's own IACA, or under the
/// certificate that the document names for it. For a Claim 169 code, which has no IACA,
/// the verifier must trust only one authority.
///
/// The revocation of its signer is the caller's to check, by [`VerifiedList::path`].
pub fn verify(
    list: &SignedList,
    document: &Authenticated,
    verifier: &Verifier,
) -> Result<VerifiedList, VerifyError> {
    let verify = || {
        let signers = ListSigners::of(document, list.uri(), verifier);
        let path = signers.validate(&list.check_signature()?, verifier.now)?;
        let warning = list.check_times(verifier)?;
        let entries = Entries::read(&list.claims)?;
        Ok(VerifiedList { uri: list.uri().to_owned(), entries, path, warning })
    };
    verify().map_err(refused)
}

/// A list whose signature, signer and times hold.
#[derive(Debug)]
pub struct VerifiedList {
    uri: String,
    entries: Entries,
    path: VerifiedPath,
    pub(crate) warning: Option<String>,
}

impl VerifiedList {
    /// Its signer's path.
    pub fn path(&self) -> &VerifiedPath {
        &self.path
    }

    /// Whether it finds the document valid.
    #[doc(hidden)]
    pub fn clears(&self, document: &Authenticated) -> bool {
        self.look_up(document).is_ok()
    }

    /// Gives those of the document's references that this list clears; at least one.
    pub(crate) fn look_up(&self, document: &Authenticated) -> Result<Vec<Reference>, VerifyError> {
        let all = document.status_references();
        let here: Vec<&Reference> = all.iter().filter(|each| each.uri() == self.uri).collect();
        if here.is_empty() {
            let named = quoted(all.first().map_or("", Reference::uri));
            return Err(refused(VerifyError::OtherList { found: quoted(&self.uri), named }));
        }
        let mut cleared = Vec::new();
        for reference in here {
            // The list may have been verified for another document.
            let roots = own_roots(document, Some(reference));
            if roots.is_some_and(|roots| !roots.contains(self.path.anchor())) {
                return Err(refused(VerifyError::OtherAuthority));
            }
            match self.entries.status(&reference.entry) {
                Some(0) => cleared.push(reference.clone()),
                Some(1) => return Err(VerifyError::DocumentRevoked),
                Some(other) => return Err(VerifyError::DocumentSuspended(other)),
                None => {}
            }
        }
        if cleared.is_empty() {
            return Err(refused(malformed("it has no entry for the document")));
        }
        Ok(cleared)
    }
}

/// In its JSON form. An identifier that could not be read might be the document's own.
fn identifier_list(list: &Cbor) -> Result<Json, VerifyError> {
    let entries = cbor::member(list, "identifiers").and_then(Cbor::as_map);
    let entry = |(id, _): &(Cbor, Cbor)| Some((identifier(id)?, Json::Null));
    let all = entries.and_then(|entries| entries.iter().map(entry).collect::<Option<Json>>());
    let all = all.ok_or_else(|| malformed("identifiers is not a map whose keys are bytes"))?;
    Ok(json!({"identifiers": all}))
}

fn refused(cause: VerifyError) -> VerifyError {
    VerifyError::StatusList(cause.into())
}

#[derive(Debug, Clone)]
enum Envelope {
    Jwt(Jws),
    Cwt(Box<Sign1>),
}

/// How old a list may be that has neither `exp` nor `ttl`.
const DEFAULT_LIFE: SignedDuration = SignedDuration::from_hours(24);
const PROVIDERS_CLOCK_AHEAD: SignedDuration = SignedDuration::from_secs(60);

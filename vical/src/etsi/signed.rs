//! From bytes to an ETSI list that can be trusted.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::quoted;
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::x509::{Certificate, PathError};

use super::json::Jades;
use super::list::List;
use super::xml;
use crate::ListError;
use crate::read::Warnings;
use crate::signed::check_valid_at;
use crate::unwrap::{Unwrapped, unreadable, unwrap};

/// A list as it came. Anyone could have written it.
#[derive(Debug, Clone)]
pub struct SignedList {
    text: Arc<str>,
    /// `None` for XML.
    jws: Option<Box<Jades>>,
}

impl SignedList {
    /// Reads either syntax: as it is, gzipped, or in hex or base64.
    pub fn read(file: &[u8]) -> Result<Self, ListError> {
        Self::of(unwrap(file)?)
    }

    /// Checks that one of `signers` signed all of it, and that it is current.
    ///
    /// The signer is pinned: a CA above it proves nothing.
    pub fn verify(
        &self,
        signers: &[Certificate],
        now: Timestamp,
    ) -> Result<VerifiedList, ListError> {
        let mut list = self.verify_at_any_time(signers)?;
        list.check_current(now)?;
        let mut warnings = Warnings::default();
        for entry in
            list.all_entries(now).into_iter().filter(|entry| entry.certificate.not_after() < now)
        {
            let id = entry.certificate.fingerprint();
            warnings.add(format_args!("{id:.16}, of {}, has expired", quoted(&entry.name)));
        }
        list.warnings.extend(warnings.finish());
        Ok(list)
    }

    /// For an archive, and for comparing issues; never for trust.
    #[doc(hidden)]
    pub fn verify_at_any_time(&self, signers: &[Certificate]) -> Result<VerifiedList, ListError> {
        let mut warnings = Warnings::default();
        // What is read is the very bytes that the signature covers.
        let (signer, list, content_sha256) = match &self.jws {
            Some(jws) => {
                let signer = pinned(jws.chain()?.into_iter().take(1), signers)?;
                let payload = jws.verify(&signer)?;
                (signer, super::json::read(payload, &mut warnings)?, sha256_hex(payload))
            }
            None => {
                let (signer, canonical) = xml::verify(&self.text, |sent| pinned(sent, signers))?;
                (signer, xml::read(&canonical, &mut warnings)?, sha256_hex(canonical.as_bytes()))
            }
        };
        if list.next_update.is_none() {
            warnings.add("it has no next update: the scheme is closed, and vouches for nobody");
        }
        Ok(VerifiedList {
            list,
            signer,
            content_sha256,
            warnings: warnings.finish(),
            bytes: Arc::clone(&self.text).into(),
            is_xml: self.is_xml(),
        })
    }

    /// Its content and its oddities, with nothing checked.
    #[doc(hidden)]
    pub fn unverified(&self) -> Result<(List, Vec<String>), ListError> {
        let mut warnings = Warnings::default();
        let list = match &self.jws {
            Some(jws) => super::json::read(jws.unverified_payload(), &mut warnings)?,
            None => xml::read(&self.text, &mut warnings)?,
        };
        Ok((list, warnings.finish()))
    }

    /// With only its own signature checked, whoever made that.
    pub(crate) fn by_its_own_word(&self) -> Result<VerifiedList, ListError> {
        self.verify_at_any_time(&self.chain()?)
    }

    /// The certificates that came with it.
    #[doc(hidden)]
    pub fn chain(&self) -> Result<Vec<Certificate>, ListError> {
        self.jws.as_ref().map_or_else(|| xml::certificates(&self.text), |jws| jws.chain())
    }

    /// Whether it follows TS 119 612, rather than TS 119 602.
    #[doc(hidden)]
    pub fn is_xml(&self) -> bool {
        self.jws.is_none()
    }

    pub(crate) fn of(file: Unwrapped) -> Result<Self, ListError> {
        match file {
            Unwrapped::EtsiXml(text) => Ok(Self { text: text.into(), jws: None }),
            Unwrapped::EtsiJws(text) => {
                Ok(Self { jws: Some(Jades::parse(&text)?.into()), text: text.into() })
            }
            Unwrapped::Cose(_) => Err(unreadable("it is neither XML nor a JWS, as ETSI's are")),
        }
    }
}

/// A list that a pinned signer signed. Only verification can make one. It reads as a [`List`].
#[derive(Debug, Clone)]
pub struct VerifiedList {
    list: List,
    signer: Certificate,
    /// The same however the file is spelt, and whoever signed it.
    content_sha256: String,
    warnings: Vec<String>,
    bytes: Arc<[u8]>,
    is_xml: bool,
}

impl VerifiedList {
    /// Refuses a lower number than one seen before, or other content under the same number.
    pub fn check_not_older_than(&self, held: &VerifiedList) -> Result<(), ListError> {
        self.check_follows(held.sequence, &held.content_sha256)
    }

    /// Who signed it.
    pub fn signer(&self) -> &Certificate {
        &self.signer
    }

    /// Oddities that did not stop verification.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The file, without any wrapping.
    #[doc(hidden)]
    pub fn bytes(&self) -> &Arc<[u8]> {
        &self.bytes
    }

    /// Whether it follows TS 119 612, rather than TS 119 602.
    #[doc(hidden)]
    pub fn is_xml(&self) -> bool {
        self.is_xml
    }

    /// Whether it and its signer are valid at `now`.
    #[doc(hidden)]
    pub fn check_current(&self, now: Timestamp) -> Result<(), ListError> {
        if let Some(due) = self.next_update.filter(|&due| now > due) {
            return Err(ListError::Stale { due, now });
        }
        if self.date.duration_since(now) > MAX_LEAD {
            return Err(ListError::FromTheFuture { date: self.date, now });
        }
        check_valid_at(&self.signer, now)
    }

    pub(crate) fn content_sha256(&self) -> &str {
        &self.content_sha256
    }

    pub(crate) fn check_follows(&self, held: u64, held_sha256: &str) -> Result<(), ListError> {
        if self.sequence < held {
            return Err(ListError::OlderSequence { found: self.sequence, held });
        }
        if self.sequence == held && self.content_sha256 != held_sha256 {
            return Err(ListError::SameSequence(held));
        }
        Ok(())
    }
}

impl std::ops::Deref for VerifiedList {
    type Target = List;

    fn deref(&self) -> &List {
        &self.list
    }
}

fn pinned(
    sent: impl IntoIterator<Item = Certificate>,
    signers: &[Certificate],
) -> Result<Certificate, ListError> {
    let mut first = None;
    for certificate in sent {
        if signers.contains(&certificate) {
            return Ok(certificate);
        }
        first.get_or_insert(certificate);
    }
    let first = first.ok_or(PathError::NoCertificate)?;
    Err(ListError::NotPinned {
        subject: quoted(&first.subject().label()),
        sha256: first.fingerprint(),
    })
}

/// Real lists are signed, and so can be served, some hours before their time of issue.
const MAX_LEAD: SignedDuration = SignedDuration::from_hours(24);

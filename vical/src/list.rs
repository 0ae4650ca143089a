//! What a list says, whoever signed it.

use std::fmt;

use jiff::Timestamp;
use mdoc_crypto::x509::{Certificate, Profile};
use serde::{Deserialize, Serialize, Serializer};

/// The two kinds of list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// Issuing authorities' roots, each with its document types.
    Vical,
    /// Readers' CAs.
    Rical,
}

impl Kind {
    /// `vical` or `rical`, as in paths.
    pub fn name(self) -> &'static str {
        if self == Self::Vical { "vical" } else { "rical" }
    }

    /// The profile of its signer's certificate.
    pub fn signer_profile(self) -> Profile {
        if self == Self::Vical { Profile::VicalSigner } else { Profile::RicalSigner }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.name().to_uppercase())
    }
}

/// One issue of a list. Only a [`VerifiedList`](crate::VerifiedList) can be trusted.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct List {
    /// Which kind it is.
    pub kind: Kind,
    /// The publisher's name.
    pub provider: String,
    /// When it was issued.
    pub date: Timestamp,
    /// Its number. Not every provider's numbers rise.
    pub issue_id: Option<u64>,
    /// When a successor should exist. Past this it is stale, but not invalid.
    pub next_update: Option<Timestamp>,
    /// Past this it is invalid.
    pub not_after: Option<Timestamp>,
    /// Where the latest issue is served.
    pub url: Option<String>,
    /// Every certificate that could be read, once each, also expired or off-profile ones.
    pub entries: Vec<Entry>,
}

impl List {
    /// A list with no entry.
    pub fn new(kind: Kind, provider: &str, date: Timestamp) -> Self {
        let provider = provider.to_owned();
        Self {
            kind,
            provider,
            date,
            issue_id: None,
            next_update: None,
            not_after: None,
            url: None,
            entries: Vec::new(),
        }
    }

    /// Orders one provider's issues, oldest first. Ids only break a tie, since AAMVA's do not rise.
    pub fn sequence(&self) -> (Timestamp, Option<u64>) {
        (self.date, self.issue_id)
    }
}

/// One listed certificate.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Entry {
    /// The certificate. The list's copies of its serial, names and dates are not relied on.
    pub certificate: Certificate,
    /// A name for people.
    pub name: String,
    /// In a VICAL, the document types for which it may vouch.
    pub doc_types: Vec<String>,
    /// In a RICAL, false for a CA that counts only below another listed one. In an ETSI list, false
    /// for a certificate that is no CA, and vouches only for what its own key signs.
    pub is_trust_anchor: bool,
    /// In a RICAL, true if it carries constraints, or a type other than reader authentication. We
    /// know none, so it then vouches for no reader.
    pub is_constrained: bool,
}

impl Entry {
    /// An entry named after its certificate.
    pub fn new(certificate: Certificate, doc_types: Vec<String>) -> Self {
        Self {
            name: certificate.subject().label(),
            certificate,
            doc_types,
            is_trust_anchor: true,
            is_constrained: false,
        }
    }

    /// Its state, or else its country.
    pub fn place(&self) -> Option<&str> {
        let subject = self.certificate.subject();
        subject.state().or(subject.country())
    }

    #[cfg(feature = "etsi")]
    pub(crate) fn add_doc_types(&mut self, doc_types: &[String]) {
        for doc_type in doc_types {
            if !self.doc_types.contains(doc_type) {
                self.doc_types.push(doc_type.clone());
            }
        }
    }
}

impl Serialize for Entry {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let certificate = &self.certificate;
        let subject = certificate.subject();
        let entry = serde_json::json!({
            "sha256": certificate.fingerprint(),
            "doc_types": self.doc_types,
            "name": self.name,
            "country": subject.country(),
            "state": subject.state(),
            "subject": subject.to_string(),
            "serial": certificate.serial(),
            "key_id": hex::encode(certificate.key_id()),
            "not_before": certificate.not_before(),
            "not_after": certificate.not_after(),
            "is_trust_anchor": self.is_trust_anchor,
            "is_constrained": self.is_constrained,
            "certificate": certificate,
        });
        entry.serialize(out)
    }
}

/// The names that differ between the two kinds.
pub(crate) struct Members {
    pub provider: &'static str,
    pub issue_id: &'static str,
    pub url: &'static str,
    pub name: &'static str,
}

impl Members {
    pub fn of(kind: Kind) -> Self {
        match kind {
            Kind::Vical => Self {
                provider: "vicalProvider",
                issue_id: "vicalIssueID",
                url: "vicalURL",
                name: "issuingAuthority",
            },
            Kind::Rical => {
                Self { provider: "provider", issue_id: "id", url: "latestRicalUrl", name: "name" }
            }
        }
    }
}

pub(crate) const READER_AUTHENTICATION: &str = "org.iso.18013.5.1.reader_authentication";
pub(crate) const TAG_BIGNUM: u64 = 2;

//! The certificate profiles: one table, from which issuing, linting and validation all work.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::extensions::{GeneralName, KeyUsage};
use super::{Certificate, oid};
use crate::{Curve, UnknownName};

/// What a certificate is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Profile {
    /// An issuing authority's root.
    Iaca,
    /// A new root's key, signed by the old root.
    Link,
    /// Signs mdocs.
    DocumentSigner,
    /// Signs the JWTs of server retrieval.
    JwsSigner,
    /// The issuer's HTTPS server.
    TlsServer,
    /// A reader's TLS client.
    TlsClient,
    /// A reader, in device retrieval.
    Reader,
    /// Signs OCSP responses for its CA.
    OcspSigner,
    /// Signs status lists.
    StatusSigner,
    /// Signs lists of issuers.
    VicalSigner,
    /// Signs lists of reader CAs.
    RicalSigner,
    /// A CA above readers or list signers, bound only by RFC 5280.
    Ca,
}

impl Profile {
    /// Every profile.
    pub const ALL: &[Self] = &[
        Self::Iaca,
        Self::Link,
        Self::DocumentSigner,
        Self::JwsSigner,
        Self::TlsServer,
        Self::TlsClient,
        Self::Reader,
        Self::OcspSigner,
        Self::StatusSigner,
        Self::VicalSigner,
        Self::RicalSigner,
        Self::Ca,
    ];

    /// The name that the commands use.
    pub fn name(self) -> &'static str {
        self.rules().name
    }

    /// The curves that its key may be on.
    pub fn curves(self) -> &'static [Curve] {
        self.rules().curves
    }

    /// The longest validity that we issue.
    pub fn max_days(self) -> u32 {
        self.rules().max_days
    }

    /// The validity that we issue unless told otherwise.
    pub fn default_days(self) -> u32 {
        self.rules().default_days
    }

    /// Whether only an IACA may issue it.
    pub fn needs_iaca(self) -> bool {
        self.rules().issued_by == IssuedBy::Iaca
    }

    /// Whether it is a CA's own certificate.
    pub fn is_authority(self) -> bool {
        self.rules().key_usage == KeyUsage::AUTHORITY
    }

    /// The profile that a certificate seems to aim at.
    pub fn guess(certificate: &Certificate) -> Self {
        let purposes = certificate.purposes();
        let by_purpose = Self::BY_PURPOSE.into_iter().find(|profile| {
            profile.rules().accepted_purposes.iter().any(|p| purposes.iter().any(|own| own == p))
        });
        let usage = certificate.0.extensions.key_usage().ok().flatten().unwrap_or(KeyUsage(0));
        let is_self_issued = certificate.subject().matches(certificate.issuer());
        let is_ca = certificate.is_ca() || usage.contains(KeyUsage::CERTIFICATE_SIGN);
        let has_other_issuer =
            certificate.authority_key_id().is_some_and(|id| id != certificate.key_id());
        let names_a_root = || {
            let names = certificate.names(oid::SUBJECT_ALT_NAME);
            names.iter().any(|name| matches!(name, GeneralName::Directory(_)))
        };
        match by_purpose {
            Some(profile) if !(is_ca && is_self_issued) => profile,
            _ if is_ca && has_other_issuer && (is_self_issued || names_a_root()) => Self::Link,
            _ if is_ca || is_self_issued => Self::Iaca,
            _ if usage == KeyUsage::NON_REPUDIATION => Self::RicalSigner,
            _ if purposes.is_empty() && certificate.issuer_contacts().is_empty() => {
                Self::StatusSigner
            }
            _ => Self::DocumentSigner,
        }
    }

    /// The profiles that have a purpose, the most telling first.
    pub(super) const BY_PURPOSE: [Self; 7] = [
        Self::DocumentSigner,
        Self::JwsSigner,
        Self::Reader,
        Self::VicalSigner,
        Self::OcspSigner,
        Self::TlsServer,
        Self::TlsClient,
    ];

    pub(super) fn rules(self) -> &'static Rules {
        match self {
            Self::Iaca => &IACA,
            Self::Link => &LINK,
            Self::DocumentSigner => &DOCUMENT_SIGNER,
            Self::JwsSigner => &JWS_SIGNER,
            Self::TlsServer => &TLS_SERVER,
            Self::TlsClient => &TLS_CLIENT,
            Self::Reader => &READER,
            Self::OcspSigner => &OCSP_SIGNER,
            Self::StatusSigner => &STATUS_SIGNER,
            Self::VicalSigner => &VICAL_SIGNER,
            Self::RicalSigner => &RICAL_SIGNER,
            Self::Ca => &CA,
        }
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Profile {
    type Err = UnknownName;

    fn from_str(text: &str) -> Result<Self, UnknownName> {
        UnknownName::find(text, Self::ALL, Self::name)
    }
}

pub(super) struct Rules {
    pub name: &'static str,
    pub issued_by: IssuedBy,
    pub max_days: u32,
    pub default_days: u32,
    pub curves: &'static [Curve],
    pub subject: SubjectRule,
    pub key_usage: KeyUsage,
    /// All of these are issued, and demanded by the linter.
    pub purposes: &'static [&'static str],
    /// Any one of these satisfies a verifier.
    pub accepted_purposes: &'static [&'static str],
    /// It may stand beside the required ones: ISO/IEC 23220-4's twin, or a server's `clientAuth`.
    pub optional_purpose: Option<&'static str>,
    pub aki: Presence,
    pub eku: Presence,
    pub bc: Presence,
    pub ian: Presence,
    pub san: Presence,
    pub crldp: Presence,
    pub aia: Presence,
    pub policies: Presence,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum IssuedBy {
    Itself,
    Iaca,
    AnyCa,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SubjectRule {
    /// C and CN; ST as in the root.
    Authority,
    CommonName,
    /// C, O and CN, the last two as UTF8String.
    Provider,
    Free,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Presence {
    /// Not in the profile: it may appear, but not as critical.
    Unlisted,
    Optional,
    /// Required in some circumstances, which the linter and the issuer know.
    Conditional,
    Required,
    Critical,
}

use Curve::{BrainpoolP256r1, BrainpoolP320r1, BrainpoolP384r1, BrainpoolP512r1, P256, P384, P521};
use Presence::{Conditional, Critical, Optional, Required, Unlisted};

const NIST: &[Curve] = &[P256, P384, P521];
const ECDSA: &[Curve] =
    &[P256, P384, P521, BrainpoolP256r1, BrainpoolP320r1, BrainpoolP384r1, BrainpoolP512r1];
const ECDSA_BUT_320: &[Curve] =
    &[P256, P384, P521, BrainpoolP256r1, BrainpoolP384r1, BrainpoolP512r1];

/// The linter allows 20 calendar years; 7,300 days is what the strictest verifiers accept.
const IACA: Rules = Rules {
    name: "iaca",
    issued_by: IssuedBy::Itself,
    max_days: 7300,
    default_days: 3285,
    curves: ECDSA,
    subject: SubjectRule::Authority,
    key_usage: KeyUsage::AUTHORITY,
    purposes: &[],
    accepted_purposes: &[],
    optional_purpose: None,
    aki: Unlisted,
    eku: Unlisted,
    bc: Critical,
    ian: Required,
    san: Unlisted,
    crldp: Required,
    aia: Unlisted,
    policies: Unlisted,
};
const LINK: Rules =
    Rules { name: "link", issued_by: IssuedBy::Iaca, aki: Required, san: Conditional, ..IACA };
const CA: Rules =
    Rules { name: "ca", subject: SubjectRule::Free, ian: Optional, crldp: Optional, ..IACA };

const DOCUMENT_SIGNER: Rules = Rules {
    name: "document-signer",
    issued_by: IssuedBy::Iaca,
    max_days: 457,
    default_days: 457,
    curves: Curve::ALL,
    subject: SubjectRule::Authority,
    key_usage: KeyUsage::DIGITAL_SIGNATURE,
    purposes: &[oid::MDL_DOCUMENT_SIGNER],
    accepted_purposes: &[oid::MDL_DOCUMENT_SIGNER, oid::MDOC_DOCUMENT_SIGNER],
    optional_purpose: Some(oid::MDOC_DOCUMENT_SIGNER),
    aki: Required,
    eku: Critical,
    bc: Unlisted,
    ian: Required,
    san: Optional,
    crldp: Required,
    aia: Unlisted,
    policies: Unlisted,
};
const JWS_SIGNER: Rules = Rules {
    name: "jws-signer",
    curves: NIST,
    purposes: &[oid::MDL_JWS_SIGNER],
    accepted_purposes: &[oid::MDL_JWS_SIGNER],
    optional_purpose: None,
    ..DOCUMENT_SIGNER
};
const TLS_SERVER: Rules = Rules {
    name: "tls-server",
    max_days: 822,
    default_days: 397,
    curves: ECDSA,
    purposes: &[oid::SERVER_AUTH],
    accepted_purposes: &[oid::SERVER_AUTH],
    optional_purpose: Some(oid::CLIENT_AUTH),
    san: Required,
    aia: Conditional,
    ..DOCUMENT_SIGNER
};
/// With `ocsp-nocheck` in place of a CRL point, the limit is [`NO_CHECK_DAYS`].
const OCSP_SIGNER: Rules = Rules {
    name: "ocsp-signer",
    curves: ECDSA_BUT_320,
    purposes: &[oid::OCSP_SIGNING],
    accepted_purposes: &[oid::OCSP_SIGNING],
    optional_purpose: None,
    crldp: Conditional,
    ..DOCUMENT_SIGNER
};
pub(super) const NO_CHECK_DAYS: u32 = 90;
const STATUS_SIGNER: Rules = Rules {
    name: "status-signer",
    max_days: 1187,
    default_days: 730,
    curves: ECDSA,
    subject: SubjectRule::Free,
    purposes: &[],
    accepted_purposes: &[],
    optional_purpose: None,
    eku: Optional,
    ian: Unlisted,
    san: Unlisted,
    crldp: Optional,
    ..DOCUMENT_SIGNER
};

const READER: Rules = Rules {
    name: "reader",
    issued_by: IssuedBy::AnyCa,
    max_days: 1187,
    default_days: 730,
    subject: SubjectRule::CommonName,
    purposes: &[oid::MDL_READER],
    accepted_purposes: &[oid::MDL_READER, oid::MDOC_READER],
    optional_purpose: Some(oid::MDOC_READER),
    ian: Conditional,
    san: Unlisted,
    aia: Conditional,
    ..DOCUMENT_SIGNER
};
/// The profile is only recommended, so a verifier is content with `clientAuth`.
const TLS_CLIENT: Rules = Rules {
    name: "tls-client",
    curves: ECDSA_BUT_320,
    purposes: &[oid::MDL_TLS_CLIENT, oid::CLIENT_AUTH],
    accepted_purposes: &[oid::MDL_TLS_CLIENT, oid::CLIENT_AUTH],
    optional_purpose: None,
    ..READER
};
const VICAL_SIGNER: Rules = Rules {
    name: "vical-signer",
    curves: ECDSA,
    subject: SubjectRule::Provider,
    key_usage: KeyUsage::NON_REPUDIATION,
    purposes: &[oid::MDL_VICAL_SIGNER],
    accepted_purposes: &[oid::MDL_VICAL_SIGNER, oid::MDOC_VICAL_SIGNER],
    optional_purpose: Some(oid::MDOC_VICAL_SIGNER),
    ian: Unlisted,
    ..READER
};
const RICAL_SIGNER: Rules = Rules {
    name: "rical-signer",
    purposes: &[],
    accepted_purposes: &[],
    optional_purpose: None,
    eku: Unlisted,
    policies: Required,
    ..VICAL_SIGNER
};

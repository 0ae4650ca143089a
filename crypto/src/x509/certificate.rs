//! A certificate, read leniently and kept byte for byte.

use std::fmt;
use std::sync::Arc;

use jiff::Timestamp;

use super::extensions::{Extensions, GeneralName, KeyUsage};
use super::signed::{Algorithm, Signed};
use super::{Name, Serial, oid};
use crate::asn1::{INTEGER, Item, SEQUENCE};
use crate::hash::sha256_hex;
use crate::pem::{self, Content};
use crate::{PublicKey, ReadError};

/// An X.509 certificate. Reading one proves nothing about it. Clones are cheap.
#[derive(Clone)]
pub struct Certificate(pub(super) Arc<Fields>);

impl Certificate {
    /// Reads the one certificate in a file: DER, PEM, base64 or hex.
    pub fn read(file: &[u8]) -> Result<Self, ReadError> {
        match <[Self; 1]>::try_from(Self::read_all(file)?) {
            Ok([certificate]) => Ok(certificate),
            Err(several) => Err(ReadError::Several(several.len())),
        }
    }

    /// Reads every certificate in a file; at least one.
    pub fn read_all(file: &[u8]) -> Result<Vec<Self>, ReadError> {
        pem::find(file, &[Content::Certificate])?.iter().map(|der| Self::from_der(der)).collect()
    }

    /// Reads exactly these bytes.
    pub fn from_der(der: &[u8]) -> Result<Self, ReadError> {
        let fields = Fields::parse(der).ok_or(ReadError::Malformed("the certificate"))?;
        Ok(Self(Arc::new(fields)))
    }

    /// The encoding, as received.
    pub fn der(&self) -> &[u8] {
        &self.0.signed.der
    }

    /// The certificate as PEM.
    pub fn to_pem(&self) -> String {
        pem::encode("CERTIFICATE", self.der())
    }

    /// The SHA-256 of the encoding, in hexadecimal.
    pub fn fingerprint(&self) -> String {
        sha256_hex(self.der())
    }

    /// The serial number.
    pub fn serial(&self) -> Serial {
        Serial::from_integer(&self.0.serial)
    }

    /// Whom it names.
    pub fn subject(&self) -> &Name {
        &self.0.subject
    }

    /// Who claims to have issued it.
    pub fn issuer(&self) -> &Name {
        &self.0.issuer
    }

    /// The subject's key.
    pub fn public_key(&self) -> &PublicKey {
        &self.0.public_key
    }

    /// The first moment of its validity.
    pub fn not_before(&self) -> Timestamp {
        self.0.not_before
    }

    /// The last second of its validity.
    pub fn not_after(&self) -> Timestamp {
        self.0.not_after
    }

    /// Whether `time` lies within its validity.
    pub fn is_valid_at(&self, time: Timestamp) -> bool {
        (self.not_before().as_second()..=self.not_after().as_second()).contains(&time.as_second())
    }

    /// The subject key identifier, or the standard one if the certificate has none.
    pub fn key_id(&self) -> Vec<u8> {
        let stated = self.0.extensions.subject_key_id().ok().flatten();
        stated.map_or_else(|| self.public_key().key_id(), <[u8]>::to_vec)
    }

    /// The key identifier of its issuer, if it states one.
    pub fn authority_key_id(&self) -> Option<&[u8]> {
        self.0.extensions.authority_key_id().ok().flatten().flatten()
    }

    /// Whether its basic constraints make it a CA.
    pub fn is_ca(&self) -> bool {
        matches!(self.0.extensions.basic_constraints(), Ok(Some(constraints)) if constraints.is_ca)
    }

    /// Whether nothing in it forbids issuing. Some real roots lack basic constraints or key usage.
    pub fn may_issue(&self) -> bool {
        let extensions = &self.0.extensions;
        extensions
            .basic_constraints()
            .is_ok_and(|found| found.is_none_or(|constraints| constraints.is_ca))
            && extensions.key_usage().is_ok_and(|found| {
                found.is_none_or(|usage| usage.contains(KeyUsage::CERTIFICATE_SIGN))
            })
    }

    /// Whether `issuer` has the name that it claims, and the key that signed it.
    pub fn is_issued_by(&self, issuer: &Certificate) -> bool {
        self.issuer().matches(issuer.subject()) && self.0.signed.is_signed_by(issuer.public_key())
    }

    /// The name of the algorithm with which it is signed.
    pub fn signature_algorithm(&self) -> &str {
        self.0.signed.algorithm.name()
    }

    /// The names of its key usage bits.
    pub fn key_usage(&self) -> Vec<&'static str> {
        self.0.extensions.key_usage().ok().flatten().map(KeyUsage::names).unwrap_or_default()
    }

    /// Its extended key usages, as dotted identifiers.
    pub fn purposes(&self) -> Vec<String> {
        self.0.extensions.purposes().ok().flatten().unwrap_or_default()
    }

    /// The URIs of its CRL distribution points.
    pub fn crl_urls(&self) -> Vec<String> {
        let points = self.0.extensions.crl_points().ok().flatten().unwrap_or_default();
        points
            .iter()
            .flat_map(|point| &point.names)
            .filter_map(|n| n.uri().map(Into::into))
            .collect()
    }

    /// The URIs of its OCSP responders.
    pub fn ocsp_urls(&self) -> Vec<String> {
        self.0.extensions.ocsp_urls().ok().flatten().unwrap_or_default()
    }

    /// Its issuer's e-mail addresses and URIs.
    pub fn issuer_contacts(&self) -> Vec<String> {
        self.names(oid::ISSUER_ALT_NAME)
            .iter()
            .filter_map(|n| n.contact().map(Into::into))
            .collect()
    }

    /// The host names that it certifies.
    pub fn dns_names(&self) -> Vec<String> {
        let host = |name| if let GeneralName::Dns(host) = name { Some(host) } else { None };
        self.names(oid::SUBJECT_ALT_NAME).into_iter().filter_map(host).collect()
    }

    /// Its host names and IP addresses.
    #[doc(hidden)]
    pub fn hosts(&self) -> Vec<String> {
        let host = |name| match name {
            GeneralName::Dns(host) => Some(host),
            GeneralName::Ip(address) => Some(address.to_string()),
            _ => None,
        };
        self.names(oid::SUBJECT_ALT_NAME).into_iter().filter_map(host).collect()
    }

    /// The part that the issuer signed.
    #[doc(hidden)]
    pub fn signed_content(&self) -> &[u8] {
        self.0.signed.content()
    }

    pub(super) fn names(&self, oid: &str) -> Vec<GeneralName> {
        self.0.extensions.alternative_names(oid).ok().flatten().unwrap_or_default()
    }

    #[doc(hidden)]
    pub fn is_self_signed(&self) -> bool {
        self.0.signed.is_weakly_signed_by(self.public_key())
    }
}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.der() == other.der()
    }
}

impl Eq for Certificate {}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Certificate({}; serial {})", self.subject(), self.serial())
    }
}

pub(super) struct Fields {
    pub signed: Signed,
    pub version: u128,
    /// The content octets, with any sign or padding.
    pub serial: Vec<u8>,
    pub inner_algorithm: Algorithm,
    pub times_are_rfc5280: bool,
    pub extensions: Extensions,
    issuer: Name,
    subject: Name,
    not_before: Timestamp,
    not_after: Timestamp,
    public_key: PublicKey,
}

impl Fields {
    fn parse(der: &[u8]) -> Option<Self> {
        let (signed, content) = Signed::parse(der)?;
        let mut parts = content.reader();
        let version = match parts.take(0xA0) {
            Some(explicit) => Item::whole(explicit.content, INTEGER)?.unsigned()?.checked_add(1)?,
            None => 1,
        };
        let serial = parts.take(INTEGER)?.content.to_vec();
        let inner_algorithm = Algorithm::parse(parts.take(SEQUENCE)?)?;
        let issuer = Name::parse(parts.take(SEQUENCE)?)?;
        let mut validity = parts.take(SEQUENCE)?.reader();
        let start = validity.any()?;
        let end = validity.any()?;
        let subject = Name::parse(parts.take(SEQUENCE)?)?;
        let public_key = PublicKey::from_spki(parts.take(SEQUENCE)?.raw)?;
        let _unique_ids = (parts.take(0x81), parts.take(0x82));
        let extensions = match parts.take(0xA3) {
            Some(explicit) => Extensions::parse(Item::whole(explicit.content, SEQUENCE)?)?,
            None => Extensions::default(),
        };
        parts.is_empty().then_some(Self {
            signed,
            version,
            serial,
            inner_algorithm,
            times_are_rfc5280: start.is_rfc5280_time() && end.is_rfc5280_time(),
            extensions,
            issuer,
            subject,
            not_before: start.time()?,
            not_after: end.time()?,
            public_key,
        })
    }
}

//! Public keys, and the checking of signatures.

use std::fmt;

use aws_lc_rs::signature as nist;
use openssl::bn::BigNumContext;
use openssl::ec::{EcGroup, EcPoint, PointConversionForm};
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Public};
use openssl::sign::Verifier;

use crate::asn1::{self, BIT_STRING, INTEGER, Item, SEQUENCE};
use crate::hash::{Hash, sha1};
use crate::pem::{self, Content, ReadError};
use crate::x509::oid;
use crate::{Curve, KeyError, edwards};

/// A public key of any kind. One that we cannot use verifies nothing.
///
/// Two encodings of one point, compressed and not, are equal.
#[derive(Clone)]
pub struct PublicKey {
    spki: Vec<u8>,
    bits: Vec<u8>,
    /// The point, if `bits` holds it in another form than the usual one.
    uncompressed: Option<Vec<u8>>,
    kind: Kind,
}

impl PublicKey {
    /// Reads a `SubjectPublicKeyInfo` in any of the usual encodings.
    pub fn read(file: &[u8]) -> Result<Self, ReadError> {
        let found = pem::find(file, &[Content::PublicKey])?;
        let key = found.first().and_then(|der| Self::from_spki(der));
        key.map(Self::in_usual_form).ok_or(ReadError::Malformed("the key"))
    }

    /// Builds a key from an uncompressed point, or from the bytes of an EdDSA key.
    pub fn from_point(curve: Curve, point: &[u8]) -> Result<Self, KeyError> {
        let algorithm = match curve.hash() {
            Some(_) => {
                [asn1::encode_oid(oid::EC_PUBLIC_KEY)?, asn1::encode_oid(curve.oid())?].concat()
            }
            None => asn1::encode_oid(curve.oid())?,
        };
        let parts =
            [asn1::encode(SEQUENCE, &[&algorithm]), asn1::encode(BIT_STRING, &[&[0], point])];
        let key = Self::from_spki(&asn1::encode(SEQUENCE, &[&parts.concat()]));
        key.filter(|key| key.is_valid() && !key.is_compressed() && edwards::is_usable(curve, point))
            .ok_or(KeyError::NotOnCurve(curve))
    }

    /// The curve, if it is one of the standard's.
    pub fn curve(&self) -> Option<Curve> {
        match self.kind {
            Kind::Curve(curve) => Some(curve),
            _ => None,
        }
    }

    /// The DER of the `SubjectPublicKeyInfo`.
    pub fn spki(&self) -> &[u8] {
        &self.spki
    }

    /// The key as PEM.
    pub fn to_pem(&self) -> String {
        pem::encode("PUBLIC KEY", &self.spki)
    }

    /// The key identifier of RFC 5280: the SHA-1 of the key's bits.
    pub fn key_id(&self) -> Vec<u8> {
        sha1(&self.bits)
    }

    /// Checks a signature in the form that [`Signer::sign`](crate::Signer::sign) gives.
    #[must_use]
    pub fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        let Some(curve) = self.curve() else { return false };
        self.signature_to_der(signature)
            .is_some_and(|signature| self.verifies_encoded(curve.hash(), message, &signature))
    }

    /// Converts an ECDSA signature from DER to r‖s at this key's width.
    #[doc(hidden)]
    pub fn signature_from_der(&self, der: &[u8]) -> Option<Vec<u8>> {
        let width = self.curve()?.width();
        let mut halves = Item::whole(der, SEQUENCE)?.reader();
        let mut fixed = Vec::new();
        for _ in 0..2 {
            let digits = asn1::without_leading_zeros(halves.take(INTEGER)?.content);
            fixed.extend(std::iter::repeat_n(0, width.checked_sub(digits.len())?));
            fixed.extend(digits);
        }
        Some(fixed)
    }

    pub(crate) fn from_spki(spki: &[u8]) -> Option<Self> {
        let mut parts = Item::whole(spki, SEQUENCE)?.reader();
        let mut algorithm = parts.take(SEQUENCE)?.reader();
        let bits = parts.take(BIT_STRING)?.content.get(1..)?.to_vec();
        let name = algorithm.any()?.oid()?;
        let parameters = algorithm.any();
        let kind = match (name.as_str(), parameters) {
            (oid::RSA, _) => Kind::Rsa,
            (oid::RSA_PSS, _) => Kind::RsaPss,
            (oid::EC_PUBLIC_KEY, _) => match parameters.and_then(Item::oid) {
                Some(curve) => Kind::on(&curve, true),
                None => Kind::Other("EC with explicit parameters".into()),
            },
            (_, None) => Kind::on(&name, false),
            (_, Some(_)) => Kind::Other(format!("{name} with parameters")),
        };
        let mut key = Self { spki: spki.to_vec(), bits, uncompressed: None, kind };
        let curve = key.curve().filter(|_| key.is_compressed());
        key.uncompressed = curve.and_then(|curve| uncompress(curve, &key.bits));
        Some(key)
    }

    /// The same key with its point uncompressed, as the profiles ask and as key identifiers assume.
    pub(crate) fn in_usual_form(self) -> Self {
        let point = self.curve().zip(self.uncompressed.as_deref());
        point.and_then(|(curve, point)| Self::from_point(curve, point).ok()).unwrap_or(self)
    }

    /// The form of X.509 and TLS: DER for ECDSA, unchanged for EdDSA.
    pub(crate) fn signature_to_der(&self, fixed: &[u8]) -> Option<Vec<u8>> {
        let curve = self.curve().filter(|curve| fixed.len() == 2 * curve.width())?;
        if curve.hash().is_none() {
            return Some(fixed.to_vec());
        }
        let (r, s) = fixed.split_at_checked(curve.width())?;
        Some(asn1::encode(SEQUENCE, &[&asn1::encode_unsigned(r), &asn1::encode_unsigned(s)]))
    }

    /// Checks an ECDSA (DER) or RSA PKCS#1 signature, or an EdDSA one when there is no hash.
    pub(crate) fn verifies_encoded(&self, hash: Option<Hash>, message: &[u8], sig: &[u8]) -> bool {
        // A fuzzer cannot sign, and would never reach the code behind a signature.
        if cfg!(mdoc_forge_signatures) {
            return true;
        }
        match self.nist_algorithm(hash) {
            Some(fast) => {
                nist::UnparsedPublicKey::new(fast, self.point()).verify(message, sig).is_ok()
            }
            None => self.openssl_verifies(hash.map(openssl_digest), message, sig),
        }
    }

    fn nist_algorithm(
        &self,
        hash: Option<Hash>,
    ) -> Option<&'static nist::EcdsaVerificationAlgorithm> {
        match (self.curve()?, hash?) {
            (Curve::P256, Hash::Sha256) => Some(&nist::ECDSA_P256_SHA256_ASN1),
            (Curve::P384, Hash::Sha384) => Some(&nist::ECDSA_P384_SHA384_ASN1),
            (Curve::P521, Hash::Sha512) => Some(&nist::ECDSA_P521_SHA512_ASN1),
            _ => None,
        }
    }

    pub(crate) fn openssl_verifies(
        &self,
        digest: Option<MessageDigest>,
        message: &[u8],
        signature: &[u8],
    ) -> bool {
        let Some(key) = self.to_openssl() else { return false };
        let verifier = match digest {
            Some(digest) => Verifier::new(digest, &key),
            None => Verifier::new_without_digest(&key),
        };
        verifier.and_then(|mut v| v.verify_oneshot(signature, message)).unwrap_or(false)
    }

    pub(crate) fn is_rsa(&self) -> bool {
        self.kind == Kind::Rsa
    }

    /// An RSA key that may sign only by RSASSA-PSS.
    pub(crate) fn is_rsa_pss(&self) -> bool {
        self.kind == Kind::RsaPss
    }

    pub(crate) fn is_compressed(&self) -> bool {
        self.curve().and_then(Curve::hash).is_some() && self.bits.first() != Some(&4)
    }

    /// Whether the point is on its curve, or the modulus long enough.
    pub(crate) fn is_valid(&self) -> bool {
        // OpenSSL takes several times as long to read a key as to check a signature with it.
        match self.nist_algorithm(self.curve().and_then(Curve::hash)) {
            Some(algorithm) if !self.is_compressed() => {
                nist::ParsedPublicKey::new(algorithm, &self.bits).is_ok()
            }
            _ => self.to_openssl().is_some(),
        }
    }

    /// As they were encoded.
    #[cfg(any(feature = "ocsp", feature = "testing"))]
    pub(crate) fn bits(&self) -> &[u8] {
        &self.bits
    }

    /// The key's bits, with a point in its uncompressed form.
    pub(crate) fn point(&self) -> &[u8] {
        self.uncompressed.as_deref().unwrap_or(&self.bits)
    }

    pub(crate) fn to_openssl(&self) -> Option<PKey<Public>> {
        let key = PKey::public_key_from_der(&self.spki).ok()?;
        match self.kind {
            // A lone zero is the point at infinity, under which anything verifies.
            Kind::Curve(_) => (self.bits.len() > 1).then_some(key),
            Kind::Rsa | Kind::RsaPss => (key.bits() >= MIN_RSA_BITS).then_some(key),
            Kind::Other(_) => None,
        }
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.point() == other.point()
    }
}

impl Eq for PublicKey {}

/// The kind of key, such as `P-256` or `RSA`.
impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.kind {
            Kind::Curve(curve) => curve.fmt(f),
            Kind::Rsa | Kind::RsaPss => f.write_str("RSA"),
            Kind::Other(name) => f.write_str(name),
        }
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{self} key {}", hex::encode(self.key_id()))
    }
}

#[derive(Clone, PartialEq, Eq)]
enum Kind {
    Curve(Curve),
    Rsa,
    RsaPss,
    Other(String),
}

impl Kind {
    fn on(oid: &str, is_ecdsa: bool) -> Self {
        let curve = Curve::from_oid(oid).filter(|curve| curve.hash().is_some() == is_ecdsa);
        curve.map_or_else(|| Self::Other(oid.to_owned()), Self::Curve)
    }
}

/// `None` if the bytes are no point on the curve.
pub(crate) fn uncompress(curve: Curve, point: &[u8]) -> Option<Vec<u8>> {
    let group = EcGroup::from_curve_name(curve.nid()).ok()?;
    let mut scratch = BigNumContext::new().ok()?;
    let point = EcPoint::from_bytes(&group, point, &mut scratch).ok()?;
    point.to_bytes(&group, PointConversionForm::UNCOMPRESSED, &mut scratch).ok()
}

pub(crate) fn openssl_digest(hash: Hash) -> MessageDigest {
    match hash {
        Hash::Sha256 => MessageDigest::sha256(),
        Hash::Sha384 => MessageDigest::sha384(),
        Hash::Sha512 => MessageDigest::sha512(),
    }
}

const MIN_RSA_BITS: u32 = 2048;

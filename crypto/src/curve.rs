//! The curves of ISO/IEC 18013-5, and the hash and algorithm that go with each.

use std::fmt;
use std::str::FromStr;

use mdoc_core::ErrorCode;
use mdoc_core::encoding::quoted;
use openssl::nid::Nid;

use crate::hash::Hash;

/// The curve of a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the variants bear the curves' names")]
pub enum Curve {
    P256,
    P384,
    P521,
    BrainpoolP256r1,
    BrainpoolP320r1,
    BrainpoolP384r1,
    BrainpoolP512r1,
    Ed25519,
    Ed448,
    /// Only in ISO/IEC TS 23220-2, as ES256K.
    Secp256k1,
    /// Only for key agreement.
    X25519,
    /// Only for key agreement.
    X448,
}

impl Curve {
    /// The nine curves on which the standard signs.
    pub const ALL: &[Self] = &[
        Self::P256,
        Self::P384,
        Self::P521,
        Self::BrainpoolP256r1,
        Self::BrainpoolP320r1,
        Self::BrainpoolP384r1,
        Self::BrainpoolP512r1,
        Self::Ed25519,
        Self::Ed448,
    ];

    /// The curves of cipher suite 1 that do key agreement.
    pub const FOR_AGREEMENT: &[Self] = &[
        Self::P256,
        Self::P384,
        Self::P521,
        Self::X25519,
        Self::X448,
        Self::BrainpoolP256r1,
        Self::BrainpoolP320r1,
        Self::BrainpoolP384r1,
        Self::BrainpoolP512r1,
    ];

    /// The usual name, such as `P-256`.
    pub fn name(self) -> &'static str {
        self.parameters().name
    }

    /// Whether this is P-256, P-384 or P-521, the only curves of JWS and of rustls.
    pub fn is_nist(self) -> bool {
        matches!(self, Self::P256 | Self::P384 | Self::P521)
    }

    /// The hash that ECDSA uses on this curve; `None` for EdDSA.
    #[doc(hidden)]
    pub fn hash(self) -> Option<Hash> {
        self.parameters().hash
    }

    /// The COSE `alg` of a signature on this curve.
    pub fn cose_algorithm(self) -> i64 {
        match self.hash() {
            _ if self == Self::Secp256k1 => -47,
            Some(Hash::Sha256) => -7,
            Some(Hash::Sha384) => -35,
            Some(Hash::Sha512) => -36,
            None => -8,
        }
    }

    /// The JWS `alg` of a signature on this curve; JWS has none for brainpool.
    pub fn jws_algorithm(self) -> Option<&'static str> {
        match self {
            Self::P256 => Some("ES256"),
            Self::P384 => Some("ES384"),
            Self::P521 => Some("ES512"),
            Self::Secp256k1 => Some("ES256K"),
            Self::Ed25519 | Self::Ed448 => Some("EdDSA"),
            _ => None,
        }
    }

    /// Whether a signature on it may bear this COSE `alg`: the one that we write, or the fully
    /// specified one of RFC 9864.
    #[doc(hidden)]
    pub fn takes_cose_algorithm(self, alg: i64) -> bool {
        let fully_specified = match self {
            Self::P256 => Some(-9),
            Self::P384 => Some(-51),
            Self::P521 => Some(-52),
            Self::BrainpoolP256r1 => Some(-265),
            Self::BrainpoolP320r1 => Some(-266),
            Self::BrainpoolP384r1 => Some(-267),
            Self::BrainpoolP512r1 => Some(-268),
            Self::Ed25519 => Some(-19),
            Self::Ed448 => Some(-53),
            Self::Secp256k1 | Self::X25519 | Self::X448 => None,
        };
        alg == self.cose_algorithm() || Some(alg) == fully_specified
    }

    /// The same for JWS, where RFC 9864 calls EdDSA by the name of its curve.
    pub(crate) fn takes_jws_algorithm(self, alg: &str) -> bool {
        self.jws_algorithm().is_some_and(|own| alg == own || own == "EdDSA" && alg == self.name())
    }

    /// Whether a key on it can agree on a secret.
    pub fn can_agree(self) -> bool {
        !matches!(self, Self::Ed25519 | Self::Ed448 | Self::Secp256k1)
    }

    /// The curve with this COSE `crv`.
    pub fn from_cose_id(id: i64) -> Option<Self> {
        Self::known().find(|curve| curve.cose_id() == id)
    }

    /// Its COSE `crv`.
    pub fn cose_id(self) -> i64 {
        self.parameters().cose_id
    }

    pub(crate) fn known() -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().chain([Self::Secp256k1, Self::X25519, Self::X448])
    }

    pub(crate) fn from_oid(oid: &str) -> Option<Self> {
        Self::known().find(|curve| curve.oid() == oid)
    }

    pub(crate) fn oid(self) -> &'static str {
        self.parameters().oid
    }

    pub(crate) fn nid(self) -> Nid {
        self.parameters().nid
    }

    /// The bytes in a coordinate, and in each half of a signature.
    pub(crate) fn width(self) -> usize {
        self.parameters().width
    }

    #[rustfmt::skip]
    fn parameters(self) -> CurveParameters {
        use Hash::{Sha256, Sha384, Sha512};
        let (name, oid, nid, cose_id, width, hash) = match self {
            Self::P256 => ("P-256", "1.2.840.10045.3.1.7", Nid::X9_62_PRIME256V1, 1, 32, Some(Sha256)),
            Self::P384 => ("P-384", "1.3.132.0.34", Nid::SECP384R1, 2, 48, Some(Sha384)),
            Self::P521 => ("P-521", "1.3.132.0.35", Nid::SECP521R1, 3, 66, Some(Sha512)),
            Self::BrainpoolP256r1 => ("brainpoolP256r1", "1.3.36.3.3.2.8.1.1.7", Nid::BRAINPOOL_P256R1, 256, 32, Some(Sha256)),
            Self::BrainpoolP320r1 => ("brainpoolP320r1", "1.3.36.3.3.2.8.1.1.9", Nid::BRAINPOOL_P320R1, 257, 40, Some(Sha384)),
            Self::BrainpoolP384r1 => ("brainpoolP384r1", "1.3.36.3.3.2.8.1.1.11", Nid::BRAINPOOL_P384R1, 258, 48, Some(Sha384)),
            Self::BrainpoolP512r1 => ("brainpoolP512r1", "1.3.36.3.3.2.8.1.1.13", Nid::BRAINPOOL_P512R1, 259, 64, Some(Sha512)),
            Self::Ed25519 => ("Ed25519", "1.3.101.112", Nid::UNDEF, 6, 32, None),
            Self::Ed448 => ("Ed448", "1.3.101.113", Nid::UNDEF, 7, 57, None),
            Self::Secp256k1 => ("secp256k1", "1.3.132.0.10", Nid::SECP256K1, 8, 32, Some(Sha256)),
            Self::X25519 => ("X25519", "1.3.101.110", Nid::UNDEF, 4, 32, None),
            Self::X448 => ("X448", "1.3.101.111", Nid::UNDEF, 5, 56, None),
        };
        CurveParameters { name, oid, nid, cose_id, width, hash }
    }
}

impl fmt::Display for Curve {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Curve {
    type Err = UnknownName;

    /// Takes the usual name in any case, and OpenSSL's names for the NIST curves.
    fn from_str(text: &str) -> Result<Self, UnknownName> {
        let name = match text.to_ascii_lowercase().as_str() {
            "p256" | "prime256v1" | "secp256r1" => "P-256",
            "p384" | "secp384r1" => "P-384",
            "p521" | "secp521r1" => "P-521",
            _ => text,
        };
        UnknownName::find(name, Self::ALL, Self::name)
    }
}

/// A name that is none of the known ones.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{given} is not one of {known}")]
pub struct UnknownName {
    given: String,
    known: String,
}

impl UnknownName {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        ErrorCode::Usage
    }
}

impl UnknownName {
    pub(crate) fn find<T: Copy>(
        given: &str,
        all: &[T],
        name: fn(T) -> &'static str,
    ) -> Result<T, Self> {
        all.iter().copied().find(|&each| name(each).eq_ignore_ascii_case(given)).ok_or_else(|| {
            Self {
                given: quoted(given),
                known: all.iter().copied().map(name).collect::<Vec<_>>().join(", "),
            }
        })
    }
}

struct CurveParameters {
    name: &'static str,
    oid: &'static str,
    nid: Nid,
    cose_id: i64,
    width: usize,
    hash: Option<Hash>,
}

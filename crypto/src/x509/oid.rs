//! Object identifiers, as dotted text.

pub const EC_PUBLIC_KEY: &str = "1.2.840.10045.2.1";
pub const RSA: &str = "1.2.840.113549.1.1.1";

pub const ECDSA_SHA1: &str = "1.2.840.10045.4.1";
pub const ECDSA_SHA256: &str = "1.2.840.10045.4.3.2";
pub const ECDSA_SHA384: &str = "1.2.840.10045.4.3.3";
pub const ECDSA_SHA512: &str = "1.2.840.10045.4.3.4";
pub const RSA_SHA1: &str = "1.2.840.113549.1.1.5";
pub const RSA_SHA256: &str = "1.2.840.113549.1.1.11";
pub const RSA_SHA384: &str = "1.2.840.113549.1.1.12";
pub const RSA_SHA512: &str = "1.2.840.113549.1.1.13";
pub const RSA_PSS: &str = "1.2.840.113549.1.1.10";
pub const MGF1: &str = "1.2.840.113549.1.1.8";
pub const SHA256: &str = "2.16.840.1.101.3.4.2.1";
pub const SHA384: &str = "2.16.840.1.101.3.4.2.2";
pub const SHA512: &str = "2.16.840.1.101.3.4.2.3";

pub const COMMON_NAME: &str = "2.5.4.3";
pub const SERIAL_NUMBER: &str = "2.5.4.5";
pub const COUNTRY: &str = "2.5.4.6";
pub const LOCALITY: &str = "2.5.4.7";
pub const STATE: &str = "2.5.4.8";
pub const ORGANIZATION: &str = "2.5.4.10";
pub const ORGANIZATIONAL_UNIT: &str = "2.5.4.11";
pub const EMAIL: &str = "1.2.840.113549.1.9.1";

pub const SUBJECT_KEY_ID: &str = "2.5.29.14";
pub const KEY_USAGE: &str = "2.5.29.15";
pub const SUBJECT_ALT_NAME: &str = "2.5.29.17";
pub const ISSUER_ALT_NAME: &str = "2.5.29.18";
pub const BASIC_CONSTRAINTS: &str = "2.5.29.19";
pub const CRL_NUMBER: &str = "2.5.29.20";
pub const REASON: &str = "2.5.29.21";
pub const DELTA_CRL: &str = "2.5.29.27";
pub const ISSUING_POINT: &str = "2.5.29.28";
pub const CERTIFICATE_ISSUER: &str = "2.5.29.29";
pub const NAME_CONSTRAINTS: &str = "2.5.29.30";
pub const CRL_POINTS: &str = "2.5.29.31";
pub const POLICIES: &str = "2.5.29.32";
pub const POLICY_MAPPINGS: &str = "2.5.29.33";
pub const AUTHORITY_KEY_ID: &str = "2.5.29.35";
pub const POLICY_CONSTRAINTS: &str = "2.5.29.36";
pub const EXTENDED_KEY_USAGE: &str = "2.5.29.37";
pub const FRESHEST_CRL: &str = "2.5.29.46";
pub const INHIBIT_ANY_POLICY: &str = "2.5.29.54";
pub const AUTHORITY_INFO: &str = "1.3.6.1.5.5.7.1.1";
pub const OCSP_ACCESS: &str = "1.3.6.1.5.5.7.48.1";
pub const OCSP_NO_CHECK: &str = "1.3.6.1.5.5.7.48.1.5";

pub const ANY_PURPOSE: &str = "2.5.29.37.0";
pub const SERVER_AUTH: &str = "1.3.6.1.5.5.7.3.1";
pub const CLIENT_AUTH: &str = "1.3.6.1.5.5.7.3.2";
pub const OCSP_SIGNING: &str = "1.3.6.1.5.5.7.3.9";
pub const MDL_DOCUMENT_SIGNER: &str = "1.0.18013.5.1.2";
pub const MDL_JWS_SIGNER: &str = "1.0.18013.5.1.3";
pub const MDL_READER: &str = "1.0.18013.5.1.6";
pub const MDL_VICAL_SIGNER: &str = "1.0.18013.5.1.8";
pub const MDL_TLS_CLIENT: &str = "1.0.18013.5.1.9";
pub const MDOC_DOCUMENT_SIGNER: &str = "1.0.23220.4.1.2";
pub const MDOC_READER: &str = "1.0.23220.4.1.6";
pub const MDOC_VICAL_SIGNER: &str = "1.0.23220.4.1.8";
/// What ISO/IEC 18013-5, ISO/IEC 23220-4 and the EU call an issuing authority's CA.
pub const ISSUING_CA: [&str; 3] = ["1.0.18013.5.1.7", "1.0.23220.4.1.7", "1.3.130.2.0.0.1.7"];

//! The to-be-signed parts of certificates and CRLs, as encoded fields.
//!
//! x509-cert encodes the values. The outer layer is joined here, because its `Name` would
//! re-encode an issuer's name, which must be copied byte for byte.

use std::time::Duration;

use der::Encode;
use der::asn1::{GeneralizedTime, ObjectIdentifier, OctetString, UtcTime};
use jiff::Timestamp;
use x509_cert::ext::Extension;

use crate::asn1::{self, SEQUENCE};

#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct TbsCertificate {
    pub version: u8,
    pub serial: Vec<u8>,
    pub algorithm: Vec<u8>,
    pub issuer: Vec<u8>,
    pub not_before: Vec<u8>,
    pub not_after: Vec<u8>,
    pub subject: Vec<u8>,
    pub public_key: Vec<u8>,
    pub extensions: Vec<Extension>,
}

impl TbsCertificate {
    pub(crate) fn encode(&self) -> der::Result<Vec<u8>> {
        let parts: [&[u8]; 8] = [
            &asn1::encode(0xA0, &[&self.version.saturating_sub(1).to_der()?]),
            &self.serial,
            &self.algorithm,
            &self.issuer,
            &asn1::encode(SEQUENCE, &[&self.not_before, &self.not_after]),
            &self.subject,
            &self.public_key,
            &asn1::encode(0xA3, &[&self.extensions.to_der()?]),
        ];
        Ok(asn1::encode(SEQUENCE, &parts))
    }
}

#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct TbsCrl {
    pub version: u8,
    pub algorithm: Vec<u8>,
    pub issuer: Vec<u8>,
    pub this_update: Vec<u8>,
    pub next_update: Vec<u8>,
    /// Empty when nothing is revoked, since the list must then be left out.
    pub revoked: Vec<u8>,
    pub extensions: Vec<Extension>,
}

impl TbsCrl {
    pub(crate) fn encode(&self) -> der::Result<Vec<u8>> {
        let parts: [&[u8]; 7] = [
            &self.version.saturating_sub(1).to_der()?,
            &self.algorithm,
            &self.issuer,
            &self.this_update,
            &self.next_update,
            &self.revoked,
            &asn1::encode(0xA0, &[&self.extensions.to_der()?]),
        ];
        Ok(asn1::encode(SEQUENCE, &parts))
    }
}

pub(crate) fn extension(oid: &str, critical: bool, value: Vec<u8>) -> der::Result<Extension> {
    Ok(Extension {
        extn_id: ObjectIdentifier::new(oid)?,
        critical,
        extn_value: OctetString::new(value)?,
    })
}

/// UTCTime through 2049 and GeneralizedTime after, in whole seconds.
pub(crate) fn time(time: Timestamp) -> der::Result<Vec<u8>> {
    let seconds = u64::try_from(time.as_second()).map_err(|_| der::ErrorKind::DateTime)?;
    let since_1970 = Duration::from_secs(seconds);
    match UtcTime::from_unix_duration(since_1970) {
        Ok(utc) => utc.to_der(),
        Err(_) => GeneralizedTime::from_unix_duration(since_1970)?.to_der(),
    }
}

//! An OCSP responder (RFC 6960) that knows only what its CA has signed: certificates and a CRL.

use std::collections::HashSet;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use ocsp_x509_cert::der::asn1::{GeneralizedTime, OctetString};
use ocsp_x509_cert::der::oid::db::{rfc5912, rfc6960};
use ocsp_x509_cert::der::{Decode, Encode};
use ocsp_x509_cert::ext::Extension;
use ocsp_x509_cert::serial_number::SerialNumber;
use ocsp_x509_cert::spki::AlgorithmIdentifierOwned;
use x509_ocsp::{
    CertId, CertStatus, OcspGeneralizedTime, OcspRequest, OcspResponse, OcspResponseStatus,
    ResponderId, ResponseBytes, ResponseData, RevokedInfo, SingleResponse,
};

use super::{Certificate, Crl, Serial, signed};
use crate::asn1::{self, BIT_STRING, SEQUENCE};
use crate::hash::{Hash, sha1};
use crate::{KeyError, Signer};

/// Answers for one CA key.
#[derive(Clone, Copy)]
pub struct Responder<'a> {
    /// The CA.
    pub issuer: &'a Certificate,
    /// Its latest CRL, already verified.
    pub crl: Option<&'a Crl>,
    /// The serials of the certificates that it is known to have signed.
    pub issued: &'a HashSet<Serial>,
    /// The delegated signer's certificate.
    pub certificate: &'a Certificate,
    /// The delegated signer's key.
    pub key: &'a dyn Signer,
}

/// Answers a request. A failure is itself an (unsigned) response.
pub fn respond(request: &[u8], responders: &[Responder], now: Timestamp) -> Vec<u8> {
    let outcome = OcspRequest::from_der(request)
        .map_err(|_| OcspResponseStatus::MalformedRequest)
        .and_then(|request| answer(request, responders, now));
    outcome.unwrap_or_else(|response_status| {
        OcspResponse { response_status, response_bytes: None }.to_der().unwrap_or_default()
    })
}

impl Responder<'_> {
    /// The response that a TLS server sends with `certificate`; `None` without a current CRL.
    pub fn staple(&self, certificate: &Certificate, now: Timestamp) -> Option<Vec<u8>> {
        let id = CertId {
            hash_algorithm: AlgorithmIdentifierOwned {
                oid: rfc5912::ID_SHA_1,
                parameters: Some(ocsp_x509_cert::der::Any::null()),
            },
            issuer_name_hash: OctetString::new(sha1(self.issuer.subject().der())).ok()?,
            issuer_key_hash: OctetString::new(self.issuer.public_key().key_id()).ok()?,
            serial_number: SerialNumber::new(certificate.serial().as_bytes()).ok()?,
        };
        self.sign(vec![id], None, self.current_crl(now)?, now).ok()
    }

    fn is_named_by(&self, id: &CertId) -> bool {
        let hash: fn(&[u8]) -> Vec<u8> = match id.hash_algorithm.oid {
            rfc5912::ID_SHA_1 => sha1,
            rfc5912::ID_SHA_256 => |data| Hash::Sha256.digest(data),
            rfc5912::ID_SHA_384 => |data| Hash::Sha384.digest(data),
            rfc5912::ID_SHA_512 => |data| Hash::Sha512.digest(data),
            _ => return false,
        };
        id.issuer_key_hash.as_bytes() == hash(self.issuer.public_key().bits())
            && id.issuer_name_hash.as_bytes() == hash(self.issuer.subject().der())
    }

    /// A request gives only a serial, which cannot be matched to one part of a CRL.
    fn current_crl(&self, now: Timestamp) -> Option<&Crl> {
        let whole = self.crl.filter(|crl| !crl.is_scoped());
        whole.filter(|crl| crl.check_current(now).is_ok() && self.certificate.is_valid_at(now))
    }

    fn status(&self, id: &CertId, crl: &Crl) -> Result<CertStatus, KeyError> {
        let serial = Serial::from_integer(id.serial_number.as_bytes());
        Ok(match crl.revoked().get(&serial) {
            _ if !self.is_named_by(id) => CertStatus::unknown(),
            Some(&at) => CertStatus::Revoked(RevokedInfo {
                revocation_time: time(at)?,
                revocation_reason: None,
            }),
            None if self.issued.contains(&serial) => CertStatus::good(),
            None => CertStatus::unknown(),
        })
    }

    fn sign(
        &self,
        ids: Vec<CertId>,
        nonce: Option<Extension>,
        crl: &Crl,
        now: Timestamp,
    ) -> Result<Vec<u8>, KeyError> {
        let soon = now.checked_add(RESPONSE_LIFE).map_err(KeyError::other)?;
        let next_update = Some(time(crl.next_update().map_or(soon, |due| due.min(soon)))?);
        let responses = ids.into_iter().map(|cert_id| {
            let cert_status = self.status(&cert_id, crl)?;
            let this_update = time(now)?;
            Ok(SingleResponse {
                cert_id,
                cert_status,
                this_update,
                next_update,
                single_extensions: None,
            })
        });
        let key_hash = OctetString::new(self.key.public_key().key_id()).map_err(KeyError::other)?;
        let data = ResponseData {
            version: Default::default(),
            responder_id: ResponderId::ByKey(key_hash),
            produced_at: time(now)?,
            responses: responses.collect::<Result<_, KeyError>>()?,
            response_extensions: nonce.map(|nonce| vec![nonce]),
        };
        let data = data.to_der().map_err(KeyError::other)?;
        // Joined by hand so that the signer's certificate keeps its bytes.
        let parts: [&[u8]; 4] = [
            &data,
            &signed::algorithm_for(self.key.public_key())?,
            &asn1::encode(BIT_STRING, &[&[0], &signed::signature(&data, self.key)?]),
            &asn1::encode(0xA0, &[&asn1::encode(SEQUENCE, &[self.certificate.der()])]),
        ];
        let response = OctetString::new(asn1::encode(SEQUENCE, &parts)).map_err(KeyError::other)?;
        let response_bytes =
            Some(ResponseBytes { response_type: rfc6960::ID_PKIX_OCSP_BASIC, response });
        let response =
            OcspResponse { response_status: OcspResponseStatus::Successful, response_bytes };
        response.to_der().map_err(KeyError::other)
    }
}

fn answer(
    request: OcspRequest,
    responders: &[Responder],
    now: Timestamp,
) -> Result<Vec<u8>, OcspResponseStatus> {
    let asked = request.tbs_request.request_list;
    let general = request.tbs_request.request_extensions;
    let (nonces, others): (Vec<_>, Vec<_>) = general
        .into_iter()
        .flatten()
        .partition(|extension| extension.extn_id == rfc6960::ID_PKIX_OCSP_NONCE);
    let of_one = asked.iter().flat_map(|each| each.single_request_extensions.iter().flatten());
    if others.iter().chain(of_one).any(|extension| extension.critical) {
        return Err(OcspResponseStatus::MalformedRequest);
    }
    let ids: Vec<CertId> = asked.into_iter().map(|each| each.req_cert).collect();
    let nonce = nonces.into_iter().next();
    let is_nonce_too_long =
        nonce.as_ref().is_some_and(|n| n.extn_value.as_bytes().len() > MAX_NONCE_BYTES);
    let first = ids.first().filter(|_| ids.len() <= MAX_CERTIFICATES && !is_nonce_too_long);
    let first = first.ok_or(OcspResponseStatus::MalformedRequest)?;
    let mut named = responders.iter().filter(|responder| responder.is_named_by(first)).peekable();
    named.peek().ok_or(OcspResponseStatus::Unauthorized)?;
    let able = named.find_map(|responder| Some((responder, responder.current_crl(now)?)));
    let (responder, crl) = able.ok_or(OcspResponseStatus::TryLater)?;
    responder.sign(ids, nonce, crl, now).map_err(|_| OcspResponseStatus::InternalError)
}

fn time(time: Timestamp) -> Result<OcspGeneralizedTime, KeyError> {
    let seconds = u64::try_from(time.as_second()).map_err(KeyError::other)?;
    let time = GeneralizedTime::from_unix_duration(Duration::from_secs(seconds));
    time.map(OcspGeneralizedTime).map_err(KeyError::other)
}

const RESPONSE_LIFE: SignedDuration = SignedDuration::from_hours(8);
const MAX_CERTIFICATES: usize = 16;
/// RFC 9654's 128 octets, and their header.
const MAX_NONCE_BYTES: usize = 131;

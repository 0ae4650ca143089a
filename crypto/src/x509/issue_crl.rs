//! Issuing CRLs, linted before they can be signed.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};

use super::issue::{authority_key_id, list};
use super::lint::Linter;
use super::tbs::{self, TbsCrl};
use super::{Certificate, Crl, IssueError, Serial, oid, signed};
use crate::asn1::{self, SEQUENCE};
use crate::{KeyError, PublicKey, Signer};

/// A CRL that has passed the linter and lacks only its signature.
#[derive(Debug)]
pub struct CrlDraft {
    trial: Crl,
    issuer_key: PublicKey,
}

impl CrlDraft {
    /// The longest time that the standard allows between two CRLs.
    pub const MAX_DAYS: u32 = 90;

    /// Builds the complete CRL of `issuer`, to be replaced within `days`.
    pub fn new(
        issuer: &Certificate,
        number: u128,
        revoked: &BTreeMap<Serial, Timestamp>,
        this_update: Timestamp,
        days: u32,
    ) -> Result<Self, IssueError> {
        if !(1..=Self::MAX_DAYS).contains(&days) {
            let limit = Self::MAX_DAYS;
            return Err(IssueError::Request(format!("a CRL lasts 1 to {limit} days, not {days}")));
        }
        let tbs = build(issuer, number, revoked, this_update, days)?;
        let trial = signed::assemble(&tbs.encode()?, &tbs.algorithm, &[]);
        let trial = Crl::from_der(&trial).map_err(KeyError::from)?;
        let findings = Linter::default().crl(&trial);
        if !findings.is_empty() {
            return Err(IssueError::Request(format!(
                "the CRL would be off profile:{}",
                list(&findings)
            )));
        }
        Ok(Self { trial, issuer_key: issuer.public_key().clone() })
    }

    /// The CRL as it will be, with an empty signature.
    pub fn preview(&self) -> &Crl {
        &self.trial
    }

    /// Signs it, once.
    pub fn sign(self, key: &dyn Signer) -> Result<Crl, KeyError> {
        if *key.public_key() != self.issuer_key {
            return Err(KeyError::Mismatch);
        }
        Ok(Crl::from_der(&signed::sign(self.trial.0.signed.content(), key)?)?)
    }
}

pub(crate) fn build(
    issuer: &Certificate,
    number: u128,
    revoked: &BTreeMap<Serial, Timestamp>,
    this_update: Timestamp,
    days: u32,
) -> Result<TbsCrl, KeyError> {
    let mut entries = Vec::new();
    for (serial, time) in revoked {
        let serial = serial.to_der();
        entries.extend(asn1::encode(SEQUENCE, &[&serial, &tbs::time(*time)?]));
    }
    let life = SignedDuration::from_hours(i64::from(days) * 24);
    Ok(TbsCrl {
        version: 2,
        algorithm: signed::algorithm_for(issuer.public_key())?,
        issuer: issuer.subject().der().to_vec(),
        this_update: tbs::time(this_update)?,
        next_update: tbs::time(this_update.checked_add(life).map_err(KeyError::other)?)?,
        revoked: if entries.is_empty() { entries } else { asn1::encode(SEQUENCE, &[&entries]) },
        extensions: vec![
            tbs::extension(oid::AUTHORITY_KEY_ID, false, authority_key_id(issuer)?)?,
            tbs::extension(oid::CRL_NUMBER, false, asn1::encode_unsigned(&number.to_be_bytes()))?,
        ],
    })
}

//! Revoking, and signing CRLs.

use jiff::Timestamp;
use mdoc_crypto::x509::{Certificate, Crl, CrlDraft, Serial};

use crate::issue::adoption;
use crate::ledger::Event;
use crate::{CaError, Revocation, UnlockedCa};

impl UnlockedCa {
    /// Revokes a certificate that this CA signed, whether or not the ledger has it.
    ///
    /// Gives `false` if it was revoked already. Readers learn of it from the next CRL.
    pub fn revoke(
        &mut self,
        certificate: &Certificate,
        reason: Option<&str>,
        now: Timestamp,
    ) -> Result<bool, CaError> {
        let root = self.root_of(certificate)?.clone();
        if !self
            .issued()
            .iter()
            .any(|issued| issued.certificate.signed_content() == certificate.signed_content())
        {
            self.record(vec![adoption(&root.certificate, certificate)?], now)?;
        }
        self.revoke_serial(&root.id(), &certificate.serial(), reason, now)
    }

    /// Revokes a serial under the root with this id, without asking whether it was ever issued.
    pub fn revoke_serial(
        &mut self,
        root_id: &str,
        serial: &Serial,
        reason: Option<&str>,
        now: Timestamp,
    ) -> Result<bool, CaError> {
        let root = self.root(root_id)?;
        if root.certificate.serial() == *serial {
            return CaError::refused(
                "a root cannot revoke itself; roll over, and have trust list providers remove it",
            );
        }
        if root.revoked.contains_key(serial) {
            return Ok(false);
        }
        let revocation = Revocation { at: now, reason: reason.map(Into::into) };
        self.record(
            vec![Event::Revoked { root: root.id(), serial: serial.clone(), revocation }],
            now,
        )?;
        Ok(true)
    }

    /// Signs the next CRL of the root with this id, to be replaced within `days`.
    pub fn sign_crl(&mut self, root_id: &str, days: u32, now: Timestamp) -> Result<Crl, CaError> {
        let root = self.root(root_id)?;
        let id = root.id();
        let number = root.crl_number.saturating_add(1);
        let revoked = root
            .revoked
            .iter()
            .map(|(serial, revocation)| (serial.clone(), revocation.at))
            .collect();
        let draft = CrlDraft::new(&root.certificate, number, &revoked, now, days)?;
        let key = self.root_key(&id)?;
        self.record(
            vec![Event::CrlRecorded { root: id.clone(), number: number.to_string() }],
            now,
        )?;
        let crl = draft.sign(&*key)?;
        self.record(vec![Event::CrlSigned { root: id, crl: crl.clone() }], now)?;
        Ok(crl)
    }
}

/// The events that carry on from a CRL that was signed outside this ledger.
pub(crate) fn events_from_crl(root: &Certificate, crl: &Crl) -> Result<Vec<Event>, CaError> {
    if !crl.is_issued_by(root) {
        return CaError::refused(format!(
            "the CRL of ({}) is not signed by this root",
            crl.issuer()
        ));
    }
    if let Err(reason) = crl.check_complete() {
        return CaError::refused(format!("{reason}; give a complete one"));
    }
    if !crl.covers_leaves() {
        return CaError::refused(
            "the CRL is only for the certificates of CAs; give a complete one",
        );
    }
    if crl.number().is_none() && crl.has_number() {
        return CaError::refused(
            "the CRL's number is too large to count on from; the limit is 128 bits",
        );
    }
    let id = hex::encode(root.key_id());
    let revoked = crl.revoked().iter().map(|(serial, &at)| Event::Revoked {
        root: id.clone(),
        serial: serial.clone(),
        revocation: Revocation { at, reason: None },
    });
    Ok(revoked.chain([Event::CrlSigned { root: id.clone(), crl: crl.clone() }]).collect())
}

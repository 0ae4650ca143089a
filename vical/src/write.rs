//! Writes a list, strictly.

use mdoc_core::cbor::{self, Cbor};
use mdoc_crypto::cose::{Chain, Sign1};
use mdoc_crypto::x509::Certificate;
use mdoc_crypto::{KeyError, Signer};

use crate::list::{Members, READER_AUTHENTICATION, TAG_BIGNUM};
use crate::{Entry, Kind, List};

impl List {
    /// Signs it. `chain` is the signer's certificate and any intermediate CAs, without the root.
    pub fn sign(&self, chain: &[Certificate], key: &dyn Signer) -> Result<Vec<u8>, KeyError> {
        if chain.first().map(Certificate::public_key) != Some(key.public_key()) {
            return Err(KeyError::Mismatch);
        }
        let chain = if self.kind == Kind::Vical {
            Chain::Unprotected(chain)
        } else {
            Chain::Protected(chain)
        };
        Sign1::sign(key, chain, cbor::encode(&self.to_cbor()), b"")?.into_bytes()
    }

    fn to_cbor(&self) -> Cbor {
        let members = Members::of(self.kind);
        let entries = self.entries.iter().map(|entry| entry.to_cbor(self.kind)).collect();
        cbor::map([
            ("version", Some("1.0".into())),
            (members.provider, Some(self.provider.as_str().into())),
            ("date", Some(cbor::tdate(self.date))),
            ("type", (self.kind == Kind::Rical).then(|| READER_AUTHENTICATION.into())),
            (members.issue_id, self.issue_id.map(Into::into)),
            ("nextUpdate", self.next_update.map(cbor::tdate)),
            ("notAfter", self.not_after.map(cbor::tdate)),
            (members.url, self.url.as_deref().map(Into::into)),
            ("certificateInfos", Some(Cbor::Array(entries))),
        ])
    }
}

impl Entry {
    fn to_cbor(&self, kind: Kind) -> Cbor {
        let certificate = &self.certificate;
        let is_vical = kind == Kind::Vical;
        let doc_types =
            Cbor::Array(self.doc_types.iter().map(|doc_type| doc_type.as_str().into()).collect());
        let is_subordinate = !is_vical && !self.is_trust_anchor;
        let unknown_constraint = Cbor::Array(vec![Cbor::Map(Vec::new())]);
        cbor::map([
            ("certificate", Some(certificate.der().into())),
            ("serialNumber", Some(cbor::tagged(TAG_BIGNUM, certificate.serial().as_bytes()))),
            ("ski", Some(certificate.key_id().into())),
            ("docType", is_vical.then_some(doc_types)),
            ("isTrustAnchor", (!is_vical).then(|| self.is_trust_anchor.into())),
            ("aki", certificate.authority_key_id().filter(|_| is_subordinate).map(Into::into)),
            ("trustConstraints", (!is_vical && self.is_constrained).then_some(unknown_constraint)),
            (Members::of(kind).name, Some(self.name.as_str().into())),
            ("issuingCountry", certificate.subject().country().map(Into::into)),
            ("stateOrProvinceName", certificate.subject().state().map(Into::into)),
            ("issuer", Some(certificate.issuer().der().into())),
            ("subject", Some(certificate.subject().der().into())),
            ("notBefore", Some(cbor::tdate(certificate.not_before()))),
            ("notAfter", Some(cbor::tdate(certificate.not_after()))),
        ])
    }
}

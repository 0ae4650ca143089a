//! The signed mdoc (ISO/IEC 18013-5, 9.1.2): elements, and the mobile security object over their digests.

mod device;
mod issue;
mod item;
mod mso;

use std::collections::HashSet;
use std::fmt;

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::quoted;
use mdoc_crypto::cose::Sign1;
use mdoc_crypto::x509::{Certificate, Profile};
use serde_json::{Value as Json, json};

pub use self::device::Proof;
pub use self::issue::Order;
pub(crate) use self::item::Item;
use self::mso::Mso;
use crate::document::Content;
use crate::error::malformed;
use crate::{Authenticated, Form, Namespaces, Verifier, VerifyError};

/// An `IssuerSigned`, taken apart but not verified.
#[derive(Clone)]
pub struct Document {
    /// The `docType` beside it, in a response.
    presented_as: Option<String>,
    items: Vec<(String, Item)>,
    issuer_auth: Sign1,
    mso: Mso,
    device_signed: Option<Cbor>,
}

impl Document {
    /// Reads an `IssuerSigned`, or a `Document` of a response.
    pub fn read(item: &Cbor) -> Result<Self, VerifyError> {
        let signed = cbor::member(item, "issuerSigned").unwrap_or(item);
        let issuer_auth =
            cbor::member(signed, "issuerAuth").ok_or_else(|| malformed("issuerAuth is missing"))?;
        let issuer_auth = Sign1::from_cbor(issuer_auth.clone())?;
        let mut items = Vec::new();
        for (namespace, list) in cbor::named_members(cbor::member(signed, "nameSpaces")) {
            for wrapped in
                list.as_array().ok_or_else(|| malformed("a namespace is not an array"))?
            {
                if items.len() == MAX_ITEMS {
                    return Err(malformed(format!("there are more than {MAX_ITEMS} elements")));
                }
                items.push((namespace.to_owned(), Item::read(wrapped)?));
            }
        }
        let presented_as = cbor::member(item, "docType").and_then(Cbor::as_text).map(Into::into);
        Ok(Self {
            presented_as,
            items,
            device_signed: cbor::member(item, "deviceSigned").cloned(),
            mso: Mso::read(issuer_auth.unverified_payload())?,
            issuer_auth,
        })
    }

    /// Like [`Document::read`], and also takes a whole `DeviceResponse`.
    pub fn read_all(item: &Cbor) -> Result<Vec<Self>, VerifyError> {
        match cbor::member(item, "documents").and_then(Cbor::as_array) {
            Some(documents) if documents.len() > MAX_DOCUMENTS => {
                Err(malformed(format!("there are more than {MAX_DOCUMENTS} documents")))
            }
            Some(documents) => documents.iter().map(Self::read).collect(),
            None if cbor::member(item, "version").and(cbor::member(item, "status")).is_some() => {
                Ok(Vec::new())
            }
            None => Ok(vec![Self::read(item)?]),
        }
    }

    /// Checks the issuer's side (9.3.1). That shows the data to be genuine, but not who presents it.
    pub fn verify(&self, verifier: &Verifier) -> Result<Authenticated, VerifyError> {
        let signer = self.check_integrity()?;
        let Mso { doc_type, signed, valid_from, valid_until, .. } = &self.mso;
        let chain = self.issuer_auth.chain()?;
        let path = verifier.validate_signer(&chain, Profile::DocumentSigner, doc_type)?;
        if !signer.is_valid_at(*signed) {
            return Err(VerifyError::OutsideSignersLife(*signed));
        }
        let oddities = [
            (*valid_until > signer.not_after(), "it outlives its signer's certificate"),
            (valid_from < signed, "it is valid from before it was signed"),
            (self.issuer_auth.was_tagged(), "issuerAuth has a tag"),
        ];
        let content = Content {
            issued_at: Some(*valid_from.max(signed)),
            expires_at: Some(*valid_until),
            status: self.mso.status.clone(),
            warnings: oddities
                .into_iter()
                .filter(|(applies, _)| *applies)
                .map(|(_, words)| words.to_owned())
                .collect(),
            ..Content::new(Form::Mdoc, doc_type, self.unverified_namespaces())
        };
        verifier.accept(content, path)
    }

    /// The type that the security object names.
    pub fn doc_type(&self) -> &str {
        &self.mso.doc_type
    }

    /// When the security object says that it ends.
    pub fn valid_until(&self) -> jiff::Timestamp {
        self.mso.valid_until
    }

    /// The key to which it is bound.
    pub fn device_key(&self) -> Result<mdoc_crypto::PublicKey, mdoc_crypto::KeyError> {
        mdoc_crypto::PublicKey::from_cose_key(&self.mso.device_key)
    }

    /// The certificates in `x5chain`, which anyone could have put there; none if it cannot be read.
    #[doc(hidden)]
    pub fn unverified_chain(&self) -> Vec<Certificate> {
        self.issuer_auth.chain().unwrap_or_default()
    }

    pub(crate) fn describe(&self) -> Json {
        let chain: Vec<String> =
            self.unverified_chain().iter().map(|each| each.subject().to_string()).collect();
        let status = self.mso.status.as_ref();
        json!({
            "form": Form::Mdoc, "doctype": self.mso.doc_type, "namespaces": self.unverified_namespaces(), "certificates": chain,
            "signed": self.mso.signed, "valid_from": self.mso.valid_from, "valid_until": self.mso.valid_until,
            "device_key": self.device_key().ok().and_then(|key| key.to_jwk()),
            "status_list": status.and_then(|claim| claim.references.first()).map(|first| first.uri()),
            "status": status.map(|claim| &claim.as_written),
        })
    }

    /// The signature and the digests. Gives the certificate that signed, which anyone could have made.
    fn check_integrity(&self) -> Result<Certificate, VerifyError> {
        let signer = self.issuer_auth.chain()?.swap_remove(0);
        self.issuer_auth.verify(signer.public_key(), b"")?;
        if let Some(presented) =
            self.presented_as.as_ref().filter(|name| **name != self.mso.doc_type)
        {
            return Err(VerifyError::DocType {
                signed: quoted(&self.mso.doc_type),
                presented: quoted(presented),
            });
        }
        let mut seen = HashSet::new();
        for (namespace, item) in &self.items {
            if self.mso.digest(namespace, item.digest_id)
                != Some(&self.mso.hash.digest(&cbor::encode(&item.wrapped)))
            {
                return Err(VerifyError::Digest(quoted(&item.id)));
            }
            if !seen.insert((namespace, &item.id)) {
                return Err(malformed(format!("{} is there twice", quoted(&item.id))));
            }
        }
        Ok(signer)
    }

    /// Its elements, which anyone could have put there.
    #[doc(hidden)]
    pub fn unverified_namespaces(&self) -> Namespaces {
        let mut namespaces = Namespaces::new();
        for (namespace, item) in &self.items {
            namespaces
                .entry(namespace.clone())
                .or_default()
                .insert(item.id.clone(), cbor::to_json(&item.value));
        }
        namespaces
    }
}

/// Shows nothing of the holder.
impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Document").field("doc_type", &self.doc_type()).finish_non_exhaustive()
    }
}

const MAX_DOCUMENTS: usize = 16;
const MAX_ITEMS: usize = 1024;

#[cfg(test)]
mod tests {
    use mdoc_core::encoding::from_hex_or_base64;
    use mdoc_core::testing::corpus;

    use super::*;

    #[test]
    fn samples_with_untrusted_signers_pass_the_signature_and_digest_steps() {
        let Some(folder) = corpus("mdoc/mdoc-samples") else { return };
        for name in ["google", "ubique"] {
            let file = std::fs::read(folder.join(name).join("device_response.hex")).unwrap();
            let mut document =
                Document::read_all(&cbor::decode(&from_hex_or_base64(&file).unwrap()).unwrap())
                    .unwrap()
                    .remove(0);
            document.check_integrity().unwrap();
            document.items[0].1.digest_id ^= 1;
            assert!(matches!(document.check_integrity(), Err(VerifyError::Digest(_))));
        }
    }
}

//! Device authentication (ISO/IEC 18013-5, 9.1.3): the holder's key vouches for one session.

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::quoted;
use mdoc_crypto::agreement::{MacKey, SharedSecret};
use mdoc_crypto::cose::{Chain, Sign1};
use mdoc_crypto::hash::Hash;
use mdoc_crypto::{KeyAgreement, KeyError, PublicKey, Signer};

use super::Document;
use crate::error::malformed;
use crate::{Authenticated, Namespaces, Verifier, VerifyError};

/// How a device shows that it has an mdoc's key.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Proof<'a> {
    /// By a signature.
    Signature(&'a dyn Signer),
    /// By a MAC under what it agrees with the reader's key, which the reader cannot show to others.
    Mac(&'a dyn KeyAgreement, &'a PublicKey),
}

impl Document {
    /// Each element's namespace, identifier and value, not verified.
    pub fn elements(&self) -> impl Iterator<Item = (&str, &str, &Cbor)> {
        self.items
            .iter()
            .map(|(namespace, item)| (namespace.as_str(), item.id.as_str(), &item.value))
    }

    /// Whether the issuer lets the device sign this element.
    pub fn lets_device_sign(&self, namespace: &str, id: &str) -> bool {
        let granted = |name| cbor::member(self.mso.authorizations()?, name);
        let lists = |list: Option<&Cbor>, name: &str| {
            list.and_then(Cbor::as_array).is_some_and(|list| list.contains(&name.into()))
        };
        lists(granted("nameSpaces"), namespace)
            || lists(granted("dataElements").and_then(|all| cbor::member(all, namespace)), id)
    }

    /// The members of a response's `Document`, with the elements for which `is_shown`, and
    /// `device_signed`, which is a map of namespaces.
    pub fn present(
        &self,
        is_shown: impl Fn(&str, &str) -> bool,
        device_signed: &Cbor,
        transcript: &Cbor,
        proof: Proof,
    ) -> Result<Vec<(&'static str, Option<Cbor>)>, KeyError> {
        let shown: Vec<_> =
            self.items.iter().filter(|(namespace, item)| is_shown(namespace, &item.id)).collect();
        let namespaces = shown.chunk_by(|a, b| a.0 == b.0).filter_map(|items| {
            Some((
                items.first()?.0.as_str(),
                Some(Cbor::Array(items.iter().map(|(_, item)| item.wrapped.clone()).collect())),
            ))
        });
        let issuer_signed = [
            ("nameSpaces", (!shown.is_empty()).then(|| cbor::map(namespaces))),
            ("issuerAuth", Some(self.issuer_auth.clone().into_cbor()?)),
        ];
        let wrapped = cbor::embed(device_signed);
        let payload = self.authenticated_bytes(transcript, &wrapped);
        let (name, proof) = match proof {
            Proof::Signature(key) => (
                "deviceSignature",
                Sign1::sign(key, Chain::None, payload, b"")?.with_payload(None).into_cbor()?,
            ),
            Proof::Mac(own, reader) => {
                ("deviceMac", mac_key(own, reader, transcript)?.authenticate(payload)?)
            }
        };
        let device_signed = cbor::map([
            ("nameSpaces", Some(wrapped)),
            ("deviceAuth", Some(cbor::map([(name, Some(proof))]))),
        ]);
        Ok(vec![
            ("docType", Some(self.doc_type().into())),
            ("issuerSigned", Some(cbor::map(issuer_signed))),
            ("deviceSigned", Some(device_signed)),
        ])
    }

    /// Checks the issuer's side, and that the device took part in the session of `transcript`.
    /// For a MAC, `reader_keys` needs the one on the device key's curve.
    pub fn verify_presented(
        &self,
        verifier: &Verifier,
        transcript: &Cbor,
        reader_keys: &[&dyn KeyAgreement],
    ) -> Result<Authenticated, VerifyError> {
        let mut document = self.verify(verifier)?;
        let device_key = self.device_key().map_err(malformed)?;
        let member = |name| {
            self.device_signed
                .as_ref()
                .and_then(|map| cbor::member(map, name))
                .ok_or(VerifyError::DeviceAuthentication("it is missing"))
        };
        let wrapped = member("nameSpaces")?;
        let auth = member("deviceAuth")?;
        let payload = self.authenticated_bytes(transcript, wrapped);
        let holds = match (cbor::member(auth, "deviceSignature"), cbor::member(auth, "deviceMac")) {
            (Some(signature), None) => Sign1::from_cbor(signature.clone())?
                .with_payload(Some(payload))
                .verify(&device_key, b"")
                .is_ok(),
            (None, Some(mac)) => {
                let own =
                    reader_keys.iter().find(|own| own.own_key().curve() == device_key.curve());
                let own = own.ok_or(VerifyError::DeviceAuthentication(
                    "it is a MAC, and the reader has no key on its curve",
                ))?;
                mac_key(*own, &device_key, transcript)
                    .map_err(malformed)?
                    .verifies(mac.clone(), &payload)
            }
            _ => {
                return Err(VerifyError::DeviceAuthentication(
                    "it must be either a signature or a MAC",
                ));
            }
        };
        if !holds {
            return Err(VerifyError::DeviceAuthentication(
                "it was made for another session, or with another key",
            ));
        }
        document.document.content.device_signed = self.authorised(&cbor::embedded(wrapped)?)?;
        document.document.content.holder_binding = true;
        Ok(document)
    }

    fn authorised(&self, device_signed: &Cbor) -> Result<Namespaces, VerifyError> {
        let mut namespaces = Namespaces::new();
        for (namespace, elements) in cbor::named_members(Some(device_signed)) {
            for (id, value) in cbor::named_members(Some(elements)) {
                if !self.lets_device_sign(namespace, id) {
                    return Err(VerifyError::NotAuthorised(quoted(id)));
                }
                namespaces
                    .entry(namespace.to_owned())
                    .or_default()
                    .insert(id.to_owned(), cbor::to_json(value));
            }
        }
        Ok(namespaces)
    }

    fn authenticated_bytes(&self, transcript: &Cbor, device_signed: &Cbor) -> Vec<u8> {
        cbor::encode(&cbor::embed(&Cbor::Array(vec![
            "DeviceAuthentication".into(),
            transcript.clone(),
            self.doc_type().into(),
            device_signed.clone(),
        ])))
    }
}

fn mac_key(
    own: &dyn KeyAgreement,
    peer: &PublicKey,
    transcript: &Cbor,
) -> Result<MacKey, KeyError> {
    SharedSecret::new(own, peer, &Hash::Sha256.digest(&cbor::encode(&cbor::embed(transcript))))?
        .mac_key("EMacKey")
}

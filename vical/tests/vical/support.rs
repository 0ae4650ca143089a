use mdoc_core::cbor::{self, Cbor};
use mdoc_crypto::cose::{Chain, Sign1};
use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::TrustStore;
use mdoc_vical::{Entry, Kind, List, ListError, SignedList, VerifiedList};

pub const MDL: &str = mdoc_core::MDL_DOCTYPE;

pub struct Provider {
    pub root: Party,
    pub signer: Party,
    pub kind: Kind,
}

impl Provider {
    pub fn new(kind: Kind) -> Self {
        Self::under(Party::root("Provider"), kind)
    }

    pub fn under(root: Party, kind: Kind) -> Self {
        Self { signer: root.issue(kind.signer_profile()), root, kind }
    }

    pub fn list(&self, members: &[&Party]) -> List {
        let mut list = List::new(self.kind, "Provider", START);
        let doc_types = if self.kind == Kind::Vical { vec![MDL.to_owned()] } else { Vec::new() };
        list.entries = members
            .iter()
            .map(|member| Entry::new(member.certificate.clone(), doc_types.clone()))
            .collect();
        list
    }

    pub fn sign(&self, list: &List) -> Vec<u8> {
        list.sign(std::slice::from_ref(&self.signer.certificate), &*self.signer.key).unwrap()
    }

    /// Signs the payload of a list of `members` after `change` has edited it.
    pub fn sign_edited(&self, members: &[&Party], change: impl FnOnce(&mut Cbor)) -> Vec<u8> {
        let mut payload = cbor::decode(
            Sign1::parse(&self.sign(&self.list(members))).unwrap().unverified_payload(),
        )
        .unwrap();
        change(&mut payload);
        let chain = [self.signer.certificate.clone()];
        let chain = if self.kind == Kind::Vical {
            Chain::Unprotected(&chain)
        } else {
            Chain::Protected(&chain)
        };
        Sign1::sign(&*self.signer.key, chain, cbor::encode(&payload), b"")
            .unwrap()
            .into_bytes()
            .unwrap()
    }

    pub fn roots(&self) -> TrustStore {
        TrustStore::new([self.root.certificate.clone()])
    }

    pub fn verify(&self, file: &[u8]) -> Result<VerifiedList, ListError> {
        SignedList::read(file)?.verify(&self.roots(), day(1))?.check_revocation(&[self.root.crl(
            1,
            START,
            &[],
        )])
    }
}

/// Sets a member of a map, or with `None` removes it.
pub fn set(map: &mut Cbor, name: &str, value: impl Into<Option<Cbor>>) {
    let members = map.as_map_mut().unwrap();
    members.retain(|(key, _)| key.as_text() != Some(name));
    members.extend(value.into().map(|value| (name.into(), value)));
}

pub fn entry(payload: &mut Cbor, index: usize) -> &mut Cbor {
    let (_, entries) = payload
        .as_map_mut()
        .unwrap()
        .iter_mut()
        .find(|(key, _)| *key == "certificateInfos".into())
        .unwrap();
    &mut entries.as_array_mut().unwrap()[index]
}

//! A sound chain with its CRLs, as fields that a fault can change before they are signed.

use std::sync::LazyLock;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::testing::{day, encoded_name};
use mdoc_crypto::x509::Profile;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Private};
use openssl::rsa::{Padding, Rsa};
use openssl::sign::{RsaPssSaltlen, Signer};

use crate::der::{self, Extensions, bits, hex, oid, point, sequence, tagged};

/// The leaf first, and the root last.
pub struct Chain {
    pub profile: Profile,
    pub links: Vec<Link>,
}

/// A certificate, and the CRL of its issuer that covers it.
#[derive(Clone)]
pub struct Link {
    pub version: u8,
    pub serial: Vec<u8>,
    pub issuer: Vec<u8>,
    pub subject: Vec<u8>,
    pub not_before: Vec<u8>,
    pub not_after: Vec<u8>,
    pub key: &'static Key,
    pub extensions: Extensions,
    pub signature: Signature,
    pub is_sent: bool,
    pub crl: Option<RevocationList>,
}

#[derive(Clone)]
pub struct RevocationList {
    pub issuer: Vec<u8>,
    pub this_update: Timestamp,
    pub next_update: Option<Timestamp>,
    pub entries: Vec<(Vec<u8>, Extensions)>,
    pub extensions: Extensions,
    pub signature: Signature,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Signature {
    Sound,
    Damaged,
    ByAnotherKey,
    Sha1,
    /// The signed part names another algorithm than the envelope.
    OtherInnerAlgorithm,
    OtherInnerParameters,
}

impl Chain {
    /// `kinds` chooses the key of each certificate.
    pub fn sound(profile: Profile, kinds: &[usize]) -> Self {
        let key = |depth: usize| &KEYS[depth][kinds[depth]];
        let links = (0..kinds.len()).map(|depth| {
            let above = (depth + 1).min(kinds.len() - 1);
            let mut extensions = Extensions::default();
            extensions.set(SUBJECT_KEY_ID, false, tagged(0x04, &[depth as u8; 20]));
            extensions.set(AUTHORITY_KEY_ID, false, authority_key_id(above as u8));
            extensions.set(CRL_POINTS, false, sequence(&[sequence(&[point(CRL_URL)])]));
            if depth == 0 {
                extensions.set(KEY_USAGE, true, hex("03020780"));
                extensions.set(PURPOSES, true, sequence(&[oid(purpose_of(profile))]));
            } else {
                extensions.set(KEY_USAGE, true, hex("03020106"));
                extensions.set(CONSTRAINTS, true, hex("30030101ff"));
            }
            let mut of_crl = Extensions::default();
            of_crl.set(AUTHORITY_KEY_ID, false, authority_key_id(above as u8));
            of_crl.set(CRL_NUMBER, false, hex("020107"));
            let crl = RevocationList {
                issuer: name(above, "ZZ", Some("ZZ-A")),
                this_update: day(-1),
                next_update: Some(day(30)),
                entries: vec![(hex("02017f"), Extensions::default())],
                extensions: of_crl,
                signature: Signature::Sound,
            };
            Link {
                version: 3,
                serial: tagged(0x02, &[0x40, depth as u8]),
                issuer: name(above, "ZZ", Some("ZZ-A")),
                subject: name(depth, "ZZ", Some("ZZ-A")),
                not_before: der::time(day(-10)),
                not_after: der::time(day(100)),
                key: key(depth),
                extensions,
                signature: Signature::Sound,
                is_sent: true,
                crl: (above != depth).then_some(crl),
            }
        });
        Self { profile, links: links.collect() }
    }

    /// Gives a certificate another name, wherever that name stands.
    pub fn rename(&mut self, depth: usize, country: &str, state: Option<&str>) {
        let new = name(depth, country, state);
        let old = std::mem::replace(&mut self.links[depth].subject, new.clone());
        for link in self.links.iter_mut().filter(|link| link.issuer == old) {
            link.issuer.clone_from(&new);
            link.crl.iter_mut().for_each(|crl| crl.issuer.clone_from(&new));
        }
    }

    pub fn sign(&self) -> Signed {
        let issuer_key = |depth: usize| self.links[(depth + 1).min(self.links.len() - 1)].key;
        let all = || self.links.iter().enumerate();
        let mut chain: Vec<_> = (all().filter(|(_, link)| link.is_sent))
            .map(|(depth, link)| link.sign(issuer_key(depth)))
            .collect();
        let crls =
            all().filter_map(|(depth, link)| Some(link.crl.as_ref()?.sign(issuer_key(depth))));
        Signed { root: chain.pop().unwrap(), chain, crls: crls.collect() }
    }
}

pub struct Signed {
    pub chain: Vec<Vec<u8>>,
    pub root: Vec<u8>,
    pub crls: Vec<Vec<u8>>,
}

impl Link {
    fn sign(&self, issuer: &Key) -> Vec<u8> {
        let version = tagged(0xA0, &tagged(0x02, &[self.version - 1]));
        issuer.sign(self.signature, |algorithm| {
            sequence(&[
                if self.version == 1 { Vec::new() } else { version },
                self.serial.clone(),
                algorithm,
                self.issuer.clone(),
                sequence(&[self.not_before.clone(), self.not_after.clone()]),
                self.subject.clone(),
                self.key.private.public_key_to_der().unwrap(),
                self.extensions.encode().map(|all| tagged(0xA3, &all)).unwrap_or_default(),
            ])
        })
    }
}

impl RevocationList {
    fn sign(&self, issuer: &Key) -> Vec<u8> {
        let entry = |(serial, extensions): &(Vec<u8>, Extensions)| {
            sequence(&[serial.clone(), der::time(day(-2)), extensions.encode().unwrap_or_default()])
        };
        issuer.sign(self.signature, |algorithm| {
            sequence(&[
                hex("020101"),
                algorithm,
                self.issuer.clone(),
                der::time(self.this_update),
                self.next_update.map(der::time).unwrap_or_default(),
                sequence(&self.entries.iter().map(entry).collect::<Vec<_>>()),
                self.extensions.encode().map(|all| tagged(0xA0, &all)).unwrap_or_default(),
            ])
        })
    }
}

pub struct Key {
    private: PKey<Private>,
    is_pss: bool,
}

impl Key {
    fn sign(&self, how: Signature, content: impl FnOnce(Vec<u8>) -> Vec<u8>) -> Vec<u8> {
        let is_sha1 = how == Signature::Sha1;
        let (id, parameters) = self.algorithm(is_sha1);
        let algorithm = sequence(&[oid(id), parameters]);
        let content = content(match how {
            Signature::OtherInnerAlgorithm => sequence(&[oid("1.2.840.10045.4.3.4")]),
            Signature::OtherInnerParameters => sequence(&[oid(id), hex("020101")]),
            _ => algorithm.clone(),
        });
        let key = if how == Signature::ByAnotherKey { &STRANGER.private } else { &self.private };
        let digest = if is_sha1 { MessageDigest::sha1() } else { MessageDigest::sha256() };
        let mut signer = match key.id() {
            Id::ED25519 => Signer::new_without_digest(key).unwrap(),
            _ => Signer::new(digest, key).unwrap(),
        };
        if self.is_pss && key.id() == Id::RSA {
            signer.set_rsa_padding(Padding::PKCS1_PSS).unwrap();
            signer.set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH).unwrap();
        }
        let mut signature = signer.sign_oneshot_to_vec(&content).unwrap();
        signature[20] ^= u8::from(how == Signature::Damaged);
        sequence(&[content, algorithm, bits(&signature)])
    }

    fn algorithm(&self, is_sha1: bool) -> (&'static str, Vec<u8>) {
        let sha256 = || sequence(&[oid("2.16.840.1.101.3.4.2.1"), hex("0500")]);
        let mask = || sequence(&[oid("1.2.840.113549.1.1.8"), sha256()]);
        let pss = || sequence(&[tagged(0xA0, &sha256()), tagged(0xA1, &mask()), hex("a203020120")]);
        match (self.private.id(), is_sha1) {
            (Id::RSA, false) if self.is_pss => ("1.2.840.113549.1.1.10", pss()),
            (Id::RSA, true) if self.is_pss => ("1.2.840.113549.1.1.10", hex("3000")),
            (Id::RSA, false) => ("1.2.840.113549.1.1.11", hex("0500")),
            (Id::RSA, true) => ("1.2.840.113549.1.1.5", hex("0500")),
            (Id::ED25519, false) => ("1.3.101.112", Vec::new()),
            (_, false) => ("1.2.840.10045.4.3.2", Vec::new()),
            (_, true) => ("1.2.840.10045.4.1", Vec::new()),
        }
    }

    fn on(curve: Nid) -> Self {
        let key = EcKey::generate(&EcGroup::from_curve_name(curve).unwrap()).unwrap();
        Self { private: PKey::from_ec_key(key).unwrap(), is_pss: false }
    }

    fn rsa(bits: u32) -> Self {
        Self { private: PKey::from_rsa(Rsa::generate(bits).unwrap()).unwrap(), is_pss: false }
    }
}

pub fn now() -> Timestamp {
    day(0)
}

pub fn in_seconds(seconds: i64) -> Timestamp {
    now() + SignedDuration::from_secs(seconds)
}

pub fn name(depth: usize, country: &str, state: Option<&str>) -> Vec<u8> {
    let common_name = format!("Level {depth}");
    let attributes = [
        Some(("2.5.4.6", 0x13, country)),
        state.map(|state| ("2.5.4.8", 0x0C, state)),
        Some(("2.5.4.3", 0x0C, common_name.as_str())),
    ];
    encoded_name(&attributes.into_iter().flatten().collect::<Vec<_>>())
}

pub fn authority_key_id(byte: u8) -> Vec<u8> {
    sequence(&[tagged(0x80, &[byte; 20])])
}

fn purpose_of(profile: Profile) -> &'static str {
    match profile {
        Profile::TlsServer => "1.3.6.1.5.5.7.3.1",
        Profile::TlsClient => "1.3.6.1.5.5.7.3.2",
        _ => "1.0.18013.5.1.2",
    }
}

pub const MAX_LENGTH: usize = 4;
pub const KINDS_OF_KEY: usize = 6;
/// By depth, and then by kind.
static KEYS: LazyLock<[[Key; KINDS_OF_KEY]; MAX_LENGTH]> = LazyLock::new(|| {
    std::array::from_fn(|_| {
        let rsa = Key::rsa(2048);
        [
            Key::on(Nid::X9_62_PRIME256V1),
            Key::on(Nid::SECP384R1),
            Key::on(Nid::BRAINPOOL_P256R1),
            Key { private: PKey::generate_ed25519().unwrap(), is_pss: false },
            Key { private: rsa.private.clone(), is_pss: true },
            rsa,
        ]
    })
});
static STRANGER: LazyLock<Key> = LazyLock::new(|| Key::on(Nid::X9_62_PRIME256V1));
pub static SHORT_RSA: LazyLock<Key> = LazyLock::new(|| Key::rsa(1024));
pub static SHORT_CURVE: LazyLock<Key> = LazyLock::new(|| Key::on(Nid::X9_62_PRIME192V1));

pub const CRL_URL: &str = "http://crl.example.com/1.crl";
pub const SUBJECT_KEY_ID: &str = "2.5.29.14";
pub const KEY_USAGE: &str = "2.5.29.15";
pub const CONSTRAINTS: &str = "2.5.29.19";
pub const CRL_NUMBER: &str = "2.5.29.20";
pub const CRL_POINTS: &str = "2.5.29.31";
pub const AUTHORITY_KEY_ID: &str = "2.5.29.35";
pub const PURPOSES: &str = "2.5.29.37";

//! The events of the ledger, and the state that they add up to.

use std::collections::BTreeMap;

use jiff::Timestamp;
use mdoc_crypto::x509::{Certificate, Crl, Profile, Serial};
use mdoc_kit::keys::KeyLocation;
use serde::{Deserialize, Serialize};

use crate::Settings;

impl mdoc_kit::journal::Event for Event {}

/// Roots are named by their key identifier in hexadecimal.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum Event {
    Created {
        settings: Settings,
        ledger_key: KeyLocation,
    },
    /// Written before the key is touched. `draft` is the certificate with an empty signature.
    Recorded {
        root: String,
        profile: Profile,
        draft: Certificate,
    },
    /// A certificate that we signed, or one that was signed before an import or after a backup.
    Signed {
        root: String,
        profile: Profile,
        certificate: Certificate,
    },
    /// From here on, this root issues.
    NewRoot {
        certificate: Certificate,
        key: KeyLocation,
    },
    Revoked {
        root: String,
        serial: Serial,
        revocation: Revocation,
    },
    /// Written before the key is touched, so that no number is used twice.
    CrlRecorded {
        root: String,
        number: String,
    },
    CrlSigned {
        root: String,
        crl: Crl,
    },
    Restored,
}

#[derive(Debug, Clone)]
pub(crate) struct State {
    pub settings: Settings,
    pub ledger_key: KeyLocation,
    pub current: Root,
    /// Oldest first.
    pub earlier: Vec<Root>,
    pub issued: Vec<Issued>,
}

impl State {
    /// `None` if the events do not begin as a CA's do.
    pub fn replay<'a>(mut events: impl Iterator<Item = &'a Event>) -> Option<Self> {
        let (Event::Created { settings, ledger_key }, Event::NewRoot { certificate, key }) =
            (events.next()?, events.next()?)
        else {
            return None;
        };
        let settings = settings.clone();
        let ledger_key = ledger_key.clone();
        let current = Root::new(certificate, key);
        let mut state =
            Self { settings, ledger_key, current, earlier: Vec::new(), issued: Vec::new() };
        events.for_each(|event| state.apply(event));
        Some(state)
    }

    pub fn apply(&mut self, event: &Event) {
        match event {
            Event::Created { .. } | Event::Restored => {}
            Event::Recorded { root, profile, draft } => self.note(root, *profile, draft, false),
            Event::Signed { root, profile, certificate } => {
                self.note(root, *profile, certificate, true)
            }
            Event::NewRoot { certificate, key } => {
                self.earlier
                    .push(std::mem::replace(&mut self.current, Root::new(certificate, key)));
            }
            Event::Revoked { root, serial, revocation } => self.change(root, |root| {
                root.revoked.entry(serial.clone()).or_insert_with(|| revocation.clone());
            }),
            Event::CrlRecorded { root, number } => self.change(root, |root| {
                root.crl_number = root.crl_number.max(number.parse().unwrap_or(0));
            }),
            Event::CrlSigned { root, crl } => self.change(root, |root| {
                root.crl_number = root.crl_number.max(crl.number().unwrap_or(0));
                root.crl = Some(crl.clone());
            }),
        }
    }

    pub fn roots(&self) -> impl DoubleEndedIterator<Item = &Root> {
        self.earlier.iter().chain([&self.current])
    }

    fn note(&mut self, root: &str, profile: Profile, certificate: &Certificate, is_signed: bool) {
        let issued =
            Issued { root: root.to_owned(), profile, certificate: certificate.clone(), is_signed };
        let is_its_draft = |earlier: &&mut Issued| {
            earlier.certificate.signed_content() == certificate.signed_content()
        };
        match self.issued.iter_mut().rev().take(RECENT_DRAFTS).find(is_its_draft) {
            Some(draft) => *draft = issued,
            None => self.issued.push(issued),
        }
    }

    fn change(&mut self, id: &str, change: impl FnOnce(&mut Root)) {
        self.earlier.iter_mut().chain([&mut self.current]).find(|root| root.id() == id).map(change);
    }
}

/// One of a CA's roots. A rollover adds one; the earlier ones go on signing CRLs.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Root {
    /// Its certificate.
    pub certificate: Certificate,
    /// Its latest CRL.
    pub crl: Option<Crl>,
    /// What it has revoked.
    pub revoked: BTreeMap<Serial, Revocation>,
    pub(crate) key: KeyLocation,
    pub(crate) crl_number: u128,
}

impl Root {
    /// Its key identifier in hexadecimal, which names it in URLs.
    pub fn id(&self) -> String {
        hex::encode(self.certificate.key_id())
    }

    /// Whether its key is in an HSM.
    pub fn is_in_token(&self) -> bool {
        self.key.is_token()
    }

    fn new(certificate: &Certificate, key: &KeyLocation) -> Self {
        Self {
            certificate: certificate.clone(),
            key: key.clone(),
            crl: None,
            revoked: BTreeMap::new(),
            crl_number: 0,
        }
    }
}

/// A certificate in the ledger.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Issued {
    /// The id of the root that issued it.
    pub root: String,
    /// Its profile.
    pub profile: Profile,
    /// The certificate; with an empty signature unless `is_signed`.
    pub certificate: Certificate,
    /// False if the command was interrupted between recording it and recording its signature. It
    /// may then exist all the same, and can be revoked.
    pub is_signed: bool,
}

/// When and why a certificate was revoked. The reason stays in the ledger: a CRL may not carry it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Revocation {
    /// When.
    pub at: Timestamp,
    /// Why.
    pub reason: Option<String>,
}

/// A signature is recorded straight after its draft; a rollover has two drafts at once.
const RECENT_DRAFTS: usize = 2;

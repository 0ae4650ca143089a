//! What an ETSI list says, in either syntax.

use std::collections::HashMap;

use jiff::Timestamp;
use mdoc_core::encoding::{from_any_base64, printable, quoted};
use mdoc_crypto::x509::Certificate;

use super::service_types::{PID_DOCTYPE, Purpose, purpose_if_active};
use crate::read::Warnings;
use crate::{Entry, ListError};

/// One issue of an ETSI list. Only a [`VerifiedList`](super::VerifiedList) can be trusted.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct List {
    /// The URI that says what kind of list it is.
    pub list_type: String,
    /// The name of the scheme's operator.
    pub operator: String,
    /// Whose list it is: a country, or `EU`. Greece is `EL`, and Britain `UK`.
    pub territory: Option<String>,
    /// The version of its syntax.
    pub version: u64,
    /// Its number, which only rises.
    pub sequence: u64,
    /// When it was issued.
    pub date: Timestamp,
    /// Past this it is refused. Without it the scheme is closed, and vouches for nobody.
    pub next_update: Option<Timestamp>,
    /// How many providers it names.
    #[doc(hidden)]
    pub entities: usize,
    /// All of them, whatever their type and status.
    #[doc(hidden)]
    pub services: Vec<Service>,
    /// Its pointers to other lists.
    #[doc(hidden)]
    pub pointers: Vec<Pointer>,
}

/// One service of one provider.
#[derive(Debug, Clone, PartialEq)]
pub struct Service {
    /// The provider's name.
    pub provider: String,
    /// Those that could be read.
    pub certificates: Vec<Certificate>,
    /// Its present state first, and then its history.
    pub states: Vec<State>,
}

/// What a service was from some time on.
#[derive(Debug, Clone, PartialEq)]
pub struct State {
    /// `None` is from the beginning.
    pub since: Option<Timestamp>,
    /// `None` unless it is active, and of a type that concerns us.
    pub(crate) purpose: Option<Purpose>,
}

/// Where another list is, and who may sign it.
#[derive(Debug, Clone, PartialEq)]
pub struct Pointer {
    /// Its address.
    pub location: String,
    /// They are never issuers' roots.
    pub signers: Vec<Certificate>,
    /// The type that it is promised to have.
    pub list_type: Option<String>,
    /// The territory that it is promised to have.
    pub territory: Option<String>,
    /// Its media type.
    pub media_type: Option<String>,
}

impl List {
    /// The certificates of the services that issue mdocs and are active at `now`.
    ///
    /// An entry's document types are those that its services' types stand for; a provider of
    /// attestations in general has none. One that is not a CA has `is_trust_anchor` false.
    pub fn issuers(&self, now: Timestamp) -> Vec<Entry> {
        self.issuers_given(&[], now)
    }

    /// The active CAs that certify readers.
    pub fn reader_cas(&self, now: Timestamp) -> Vec<Entry> {
        self.serving(&Purpose::Readers, now)
    }

    /// The active certificates of wallet providers.
    pub fn wallet_providers(&self, now: Timestamp) -> Vec<Entry> {
        self.serving(&Purpose::Wallets, now)
    }

    /// Those of every role.
    #[doc(hidden)]
    pub fn all_entries(&self, now: Timestamp) -> Vec<Entry> {
        [self.issuers(now), self.reader_cas(now), self.wallet_providers(now)].concat()
    }

    /// Providers of attestations in general get `unnamed_types`, but never person identification data.
    pub(crate) fn issuers_given(&self, unnamed_types: &[String], now: Timestamp) -> Vec<Entry> {
        self.entries(now, |purpose| match purpose {
            Purpose::Issuing(Some(doc_type)) => Some(vec![doc_type.clone()]),
            Purpose::Issuing(None) => {
                Some(unnamed_types.iter().filter(|each| *each != PID_DOCTYPE).cloned().collect())
            }
            _ => None,
        })
    }

    pub(crate) fn wallet_status_signers(&self, now: Timestamp) -> Vec<Entry> {
        self.serving(&Purpose::WalletStatus, now)
    }

    fn serving(&self, wanted: &Purpose, now: Timestamp) -> Vec<Entry> {
        self.entries(now, |purpose| (purpose == wanted).then(Vec::new))
    }

    /// The times at which a service's state changes.
    pub(crate) fn turns(&self) -> impl Iterator<Item = Timestamp> {
        self.services.iter().flat_map(|service| &service.states).filter_map(|state| state.since)
    }

    /// The XML lists that a list of lists points to. It is itself not among them, nor any of its kind.
    #[doc(hidden)]
    pub fn lists_below(&self) -> impl Iterator<Item = &Pointer> {
        let is_followed = self.next_update.is_some() && is_list_of_lists(&self.list_type);
        self.pointers.iter().filter(move |pointer| {
            is_followed
                && pointer.media_type.as_deref() == Some(XML_LIST)
                && !pointer.list_type.as_deref().is_some_and(is_list_of_lists)
        })
    }

    /// The age list's type is spelt with `http` in its profile, and with `https` in the list.
    pub(crate) fn has_type(&self, list_type: &str) -> bool {
        let plain = |uri: &str| uri.replacen("https://", "http://", 1);
        plain(&self.list_type) == plain(list_type)
    }

    pub(crate) fn of_other_type_than(&self, expected: &str) -> ListError {
        let [found, expected] = [&self.list_type, expected].map(printable);
        ListError::OtherList(format!("its type is {found:.200}, not {expected:.200}"))
    }

    /// One entry for each certificate, with the types of all its services.
    fn entries(
        &self,
        now: Timestamp,
        doc_types_for: impl Fn(&Purpose) -> Option<Vec<String>>,
    ) -> Vec<Entry> {
        let mut entries = Vec::<Entry>::new();
        let mut positions = HashMap::new();
        for service in self.services.iter().filter(|_| self.next_update.is_some()) {
            let Some(doc_types) = service.purpose_at(now).and_then(&doc_types_for) else {
                continue;
            };
            for certificate in &service.certificates {
                let position = *positions.entry(certificate.der()).or_insert(entries.len());
                entries.extend((position == entries.len()).then(|| service.entry(certificate)));
                if let Some(entry) = entries.get_mut(position) {
                    entry.add_doc_types(&doc_types);
                }
            }
        }
        entries
    }
}

impl Service {
    /// A certificate that cannot be read is reported only if the service concerns us.
    pub(super) fn new<'a>(
        provider: &str,
        base64_certificates: impl IntoIterator<Item = &'a str>,
        states: Vec<State>,
        warnings: &mut Warnings,
    ) -> Self {
        let matters = states.first().is_some_and(|present| present.purpose.is_some());
        let mut certificates = Vec::new();
        for text in base64_certificates {
            match read_certificate(text) {
                Ok(certificate) => certificates.push(certificate),
                Err(cause) if matters => warnings
                    .add(format_args!("a certificate of {} is skipped: {cause}", quoted(provider))),
                Err(_) => {}
            }
        }
        if matters && certificates.is_empty() {
            warnings.add(format_args!("a service of {} has no certificate", quoted(provider)));
        }
        Self { provider: printable(provider).into(), certificates, states }
    }

    /// The present state may start in the future; until then, the latest of the history holds.
    fn purpose_at(&self, now: Timestamp) -> Option<&Purpose> {
        let has_begun = |state: &&State| state.since.is_none_or(|since| since <= now);
        let (present, history) = self.states.split_first()?;
        let earlier = || history.iter().rev().filter(has_begun).max_by_key(|state| state.since);
        Some(present).filter(has_begun).or_else(earlier)?.purpose.as_ref()
    }

    fn entry(&self, certificate: &Certificate) -> Entry {
        let mut entry = Entry::new(certificate.clone(), Vec::new());
        if !self.provider.is_empty() {
            entry.name.clone_from(&self.provider);
        }
        entry.is_trust_anchor = certificate.is_ca() && certificate.may_issue();
        entry
    }
}

impl State {
    /// A state whose start cannot be read is taken to be inactive, and to have been so always.
    pub(super) fn new(service_type: &str, status: Option<&str>, since: Option<&str>) -> Self {
        match since.map(|text| read_time(text, "StatusStartingTime")).transpose() {
            Ok(since) => Self { since, purpose: purpose_if_active(service_type, status) },
            Err(_) => Self { since: None, purpose: None },
        }
    }
}

pub(super) fn read_certificate(base64: &str) -> Result<Certificate, String> {
    let der = from_any_base64(base64).ok_or("it is not base64")?;
    Certificate::from_der(&der).map_err(|error| error.to_string())
}

pub(super) fn read_time(text: &str, name: &str) -> Result<Timestamp, ListError> {
    let refusal = |_| ListError::Content(format!("{name} is {}, which is no time", quoted(text)));
    text.parse().map_err(refusal)
}

/// An extension that is marked critical, and that we do not know, refuses the whole list.
pub(super) fn check_critical_extension(name: &str) -> Result<(), ListError> {
    match KNOWN_EXTENSIONS.contains(&name) {
        true => Ok(()),
        false => Err(ListError::Unsupported(format!("the critical extension {}", quoted(name)))),
    }
}

fn is_list_of_lists(list_type: &str) -> bool {
    list_type.ends_with("listofthelists")
}

const XML_LIST: &str = "application/vnd.etsi.tsl+xml";
/// They concern qualified signatures, ownership and names, and change nothing for us.
const KNOWN_EXTENSIONS: [&str; 5] = [
    "Qualifications",
    "AdditionalServiceInformation",
    "TakenOverBy",
    "ExpiredCertsRevocationInfo",
    "ServiceUniqueIdentifier",
];

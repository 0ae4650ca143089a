//! A list of any format, for those who take whatever a provider publishes.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::x509::{Certificate, TrustStore, VerifiedPath};
use serde::{Deserialize, Serialize};

#[cfg(feature = "etsi")]
use crate::etsi;
use crate::unwrap::{Unwrapped, unwrap};
use crate::{Entry, Kind, List, ListError, SignedList, VerifiedList};

/// A list as it came. Anyone could have written it.
#[derive(Debug, Clone)]
#[allow(missing_docs, clippy::large_enum_variant)]
pub enum AnySigned {
    Cose(SignedList),
    #[cfg(feature = "etsi")]
    Etsi(etsi::SignedList),
}

impl AnySigned {
    /// The format is told from the content.
    pub fn read(file: &[u8]) -> Result<Self, ListError> {
        match unwrap(file)? {
            Unwrapped::Cose(bytes) => SignedList::of(bytes).map(Self::Cose),
            #[cfg(feature = "etsi")]
            other => etsi::SignedList::of(other).map(Self::Etsi),
            #[cfg(not(feature = "etsi"))]
            _ => Err(ListError::Unsupported("ETSI's format without the feature `etsi`".into())),
        }
    }

    /// Which issue it says that it is.
    pub fn unverified_facts(&self) -> Result<IssueFacts, ListError> {
        match self {
            Self::Cose(signed) => Ok(IssueFacts::of(&signed.unverified()?.0)),
            #[cfg(feature = "etsi")]
            Self::Etsi(signed) => Ok(AnyList::Etsi(signed.by_its_own_word()?).facts()),
        }
    }

    /// Checks all but the signer's revocation.
    pub fn verify(
        &self,
        roots: &[Certificate],
        role: Role,
        now: Timestamp,
    ) -> Result<AnyList, ListError> {
        let list = self.authenticate(roots, now)?;
        list.check_current(now)?;
        list.check_serves(role).map(|()| list)
    }

    /// Checks who signed it, but neither that it is still current nor the signer's revocation.
    pub fn authenticate(
        &self,
        roots: &[Certificate],
        now: Timestamp,
    ) -> Result<AnyList, ListError> {
        match self {
            Self::Cose(signed) => {
                let roots = TrustStore::new(roots.iter().cloned());
                let list = signed.verify(&roots, now);
                let list = list.or_else(|refusal| signed.verify_as_issued(&roots).or(Err(refusal)));
                Ok(AnyList::Cose(list?.skip_revocation()))
            }
            #[cfg(feature = "etsi")]
            Self::Etsi(signed) => signed.verify_at_any_time(roots).map(AnyList::Etsi),
        }
    }
}

/// A list that is genuine. It may have ended, and its signer may be revoked.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub enum AnyList {
    Cose(VerifiedList),
    #[cfg(feature = "etsi")]
    Etsi(etsi::VerifiedList),
}

/// Whom a list or a root vouches for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// Those who sign documents.
    #[default]
    Issuers,
    /// Readers and websites.
    Readers,
    /// The providers of wallets, who sign attestations.
    Wallets,
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(match self {
            Self::Issuers => "issuers",
            Self::Readers => "readers",
            Self::Wallets => "wallets",
        })
    }
}

/// What tells one issue from the others of its list.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct IssueFacts {
    pub format: String,
    pub provider: String,
    pub id: Option<u64>,
    pub date: Timestamp,
    pub next_update: Option<Timestamp>,
    /// Of an ETSI list: its type, and the hash of what is signed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub etsi: Option<(String, String)>,
}

impl IssueFacts {
    fn of(list: &List) -> Self {
        Self {
            format: list.kind.name().into(),
            provider: list.provider.clone(),
            id: list.issue_id,
            date: list.date,
            next_update: list.next_update,
            etsi: None,
        }
    }
}

impl AnyList {
    /// Whether it and its signer are valid at `now`.
    pub fn check_current(&self, now: Timestamp) -> Result<(), ListError> {
        match self {
            Self::Cose(list) => list.check_current(now),
            #[cfg(feature = "etsi")]
            Self::Etsi(list) => list.check_current(now),
        }
    }

    /// An ETSI list can serve any role, by the types of its services.
    pub fn check_serves(&self, role: Role) -> Result<(), ListError> {
        let found = match self {
            Self::Cose(list) => list.kind,
            #[cfg(feature = "etsi")]
            Self::Etsi(_) => return Ok(()),
        };
        let wanted = match role {
            Role::Issuers => Kind::Vical,
            Role::Readers => Kind::Rical,
            Role::Wallets => {
                return Err(ListError::OtherList(format!("a {found} names no wallet providers")));
            }
        };
        if found == wanted { Ok(()) } else { Err(ListError::OtherKind { found, wanted }) }
    }

    /// Refuses an issue that is older than one seen before.
    ///
    /// Numbers say nothing across types or formats, so there the dates decide. Another type of ETSI
    /// list under the same signer must wait until the earlier one has run out.
    #[cfg_attr(not(feature = "etsi"), allow(unused_variables))]
    pub fn check_follows(&self, held: &IssueFacts, now: Timestamp) -> Result<(), ListError> {
        #[cfg(feature = "etsi")]
        if let (Self::Etsi(list), Some((held_type, held_sha256))) = (self, &held.etsi) {
            if list.has_type(held_type) {
                return list.check_follows(held.id.unwrap_or_default(), held_sha256);
            }
            if held.next_update.is_none_or(|due| now <= due) {
                return Err(list.of_other_type_than(held_type));
            }
        }
        let facts = self.facts();
        match (facts.date, facts.id) < (held.date, held.id) {
            true => Err(ListError::Rollback { date: facts.date, held: held.date }),
            false => Ok(()),
        }
    }

    /// Which issue it is.
    pub fn facts(&self) -> IssueFacts {
        match self {
            Self::Cose(list) => IssueFacts::of(list),
            #[cfg(feature = "etsi")]
            Self::Etsi(list) => IssueFacts {
                format: etsi::format_name(list.is_xml()).into(),
                provider: list.operator.clone(),
                id: Some(list.sequence),
                date: list.date,
                next_update: list.next_update,
                etsi: Some((list.list_type.clone(), list.content_sha256().into())),
            },
        }
    }

    /// When it stops being valid.
    pub fn valid_until(&self) -> Timestamp {
        match self {
            Self::Cose(list) => list.valid_until(),
            #[cfg(feature = "etsi")]
            Self::Etsi(list) => {
                list.signer().not_after().min(list.next_update.unwrap_or(Timestamp::MAX))
            }
        }
    }

    /// Its signer's path, unless the signer is pinned.
    pub fn revocable_signer(&self) -> Option<&VerifiedPath> {
        self.as_cose().map(VerifiedList::path).filter(|path| !path.is_pinned())
    }

    /// Who signed it.
    pub fn signer(&self) -> &Certificate {
        match self {
            Self::Cose(list) => list.path().leaf(),
            #[cfg(feature = "etsi")]
            Self::Etsi(list) => list.signer(),
        }
    }

    /// The file, without any wrapping.
    pub fn bytes(&self) -> &Arc<[u8]> {
        match self {
            Self::Cose(list) => list.bytes(),
            #[cfg(feature = "etsi")]
            Self::Etsi(list) => list.bytes(),
        }
    }

    /// What it lists for this role now. An ETSI list's providers of attestations in general, whose
    /// services name no type, get `unnamed_types`.
    #[cfg_attr(not(feature = "etsi"), allow(unused_variables))]
    pub fn entries(&self, role: Role, unnamed_types: &[String], now: Timestamp) -> Vec<Entry> {
        match (self, role) {
            _ if self.check_serves(role).is_err() => Vec::new(),
            (Self::Cose(list), _) => list.entries.clone(),
            #[cfg(feature = "etsi")]
            (Self::Etsi(list), Role::Issuers) => list.issuers_given(unnamed_types, now),
            #[cfg(feature = "etsi")]
            (Self::Etsi(list), Role::Readers) => list.reader_cas(now),
            #[cfg(feature = "etsi")]
            (Self::Etsi(list), Role::Wallets) => list.wallet_providers(now),
        }
    }

    /// The times at which its entries change by themselves.
    pub(crate) fn turns(&self) -> Vec<Timestamp> {
        match self {
            Self::Cose(_) => Vec::new(),
            #[cfg(feature = "etsi")]
            Self::Etsi(list) => list.turns().collect(),
        }
    }

    /// It, if it is a VICAL or a RICAL.
    pub fn as_cose(&self) -> Option<&VerifiedList> {
        match self {
            Self::Cose(list) => Some(list),
            #[cfg(feature = "etsi")]
            Self::Etsi(_) => None,
        }
    }

    /// It, if it is an ETSI list.
    #[cfg(feature = "etsi")]
    pub fn as_etsi(&self) -> Option<&etsi::VerifiedList> {
        match self {
            Self::Cose(_) => None,
            Self::Etsi(list) => Some(list),
        }
    }
}

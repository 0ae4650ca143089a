//! A certificate revocation list, read leniently and kept byte for byte.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::crl_scope::Scope;
use super::extensions::{Extensions, GeneralName, KeyUsage};
use super::signed::{Algorithm, Signed};
use super::{Certificate, Name, Profile, Serial, Undetermined, oid};
use crate::ReadError;
use crate::asn1::{self, GENERALIZED_TIME, INTEGER, Item, SEQUENCE, UTC_TIME};
use crate::pem::{self, Content};

/// A CRL. Reading one proves nothing about it. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Crl(pub(super) Arc<Fields>);

impl Crl {
    /// Reads every CRL in a file of DER, PEM, base64 or hex; at least one.
    pub fn read_all(file: &[u8]) -> Result<Vec<Self>, ReadError> {
        pem::find(file, &[Content::Crl])?.iter().map(|der| Self::from_der(der)).collect()
    }

    /// Reads exactly these bytes.
    pub fn from_der(der: &[u8]) -> Result<Self, ReadError> {
        Ok(Self(Arc::new(Fields::parse(der).ok_or(ReadError::Malformed("the CRL"))?)))
    }

    /// The encoding, as received.
    pub fn der(&self) -> &[u8] {
        &self.0.signed.der
    }

    /// Who claims to have issued it.
    pub fn issuer(&self) -> &Name {
        &self.0.issuer
    }

    /// When it was issued.
    pub fn this_update(&self) -> Timestamp {
        self.0.this_update
    }

    /// When the next one is due.
    pub fn next_update(&self) -> Option<Timestamp> {
        self.0.next_update
    }

    /// Its number, if it has one that fits.
    pub fn number(&self) -> Option<u128> {
        self.0.extensions.decode(oid::CRL_NUMBER, INTEGER, Item::unsigned).ok().flatten()
    }

    /// Whether it has a number of any size.
    #[doc(hidden)]
    pub fn has_number(&self) -> bool {
        self.0.extensions.get(oid::CRL_NUMBER).is_some()
    }

    /// The revoked serials, each with the time of its revocation.
    pub fn revoked(&self) -> &BTreeMap<Serial, Timestamp> {
        &self.0.revoked
    }

    /// The key identifier of its issuer, if it states one.
    pub fn authority_key_id(&self) -> Option<&[u8]> {
        self.0.extensions.authority_key_id().ok().flatten().flatten()
    }

    /// Whether `issuer` has the name that it claims, may sign CRLs, and signed it.
    pub fn is_issued_by(&self, issuer: &Certificate) -> bool {
        let usage = issuer.0.extensions.key_usage();
        usage.is_ok_and(|usage| usage.is_none_or(|usage| usage.contains(KeyUsage::CRL_SIGN)))
            && self.issuer().matches(issuer.subject())
            && self.0.inner_algorithm == self.0.signed.algorithm
            && self.0.signed.is_signed_by(issuer.public_key())
    }

    /// The name of the algorithm with which it is signed, if that is one that we do not accept.
    #[doc(hidden)]
    pub fn refused_algorithm(&self) -> Option<&str> {
        self.0.signed.algorithm.refused_name()
    }

    /// Orders the CRLs of one issuer and scope, oldest first: by number, and then by time.
    #[doc(hidden)]
    pub fn sequence(&self) -> impl Ord + use<> {
        let digits = |number: Item| Some(asn1::without_leading_zeros(number.content).to_vec());
        let number = self.0.extensions.decode(oid::CRL_NUMBER, INTEGER, digits).ok().flatten();
        (number.map(|digits| (digits.len(), digits)), self.this_update())
    }

    /// Whether this CRL can replace `earlier`: its number is higher, and it forgets no revocation
    /// that could still matter. No profile lets an end certificate last more than 1,187 days.
    #[doc(hidden)]
    pub fn continues(&self, earlier: &Crl) -> bool {
        let longest_life = SignedDuration::from_hours(i64::from(Profile::Reader.max_days()) * 24);
        let is_kept = |(serial, at): (&Serial, &Timestamp)| {
            self.revoked().contains_key(serial)
                || self.this_update().duration_since(*at) > longest_life
        };
        let repeats_number = self.number().is_some() && self.number() == earlier.number();
        self.sequence() > earlier.sequence()
            && !repeats_number
            && earlier.revoked().iter().all(is_kept)
    }

    /// Whether it lists every revocation within its scope, as a delta or an indirect CRL does not.
    #[doc(hidden)]
    pub fn check_complete(&self) -> Result<(), Undetermined> {
        self.0.scope.as_ref().map(drop).map_err(Clone::clone)
    }

    /// Whether it is complete, and would list this certificate of its issuer if that were revoked.
    #[doc(hidden)]
    pub fn covers(&self, certificate: &Certificate) -> bool {
        self.0.scope.as_ref().is_ok_and(|scope| scope.covers(certificate))
    }

    /// Whether it is complete, and is for more than the certificates of CAs.
    #[doc(hidden)]
    pub fn covers_leaves(&self) -> bool {
        self.0.scope.as_ref().is_ok_and(Scope::covers_leaves)
    }

    /// Whether it has an issuing distribution point, and so may be one part of its issuer's CRL.
    #[doc(hidden)]
    pub fn is_scoped(&self) -> bool {
        self.0.extensions.get(oid::ISSUING_POINT).is_some()
    }

    /// Whether two CRLs of one issuer are issues of the same list, so that the later replaces the earlier.
    #[doc(hidden)]
    pub fn has_same_scope(&self, other: &Crl) -> bool {
        self.scope_as_written() == other.scope_as_written()
    }

    fn scope_as_written(&self) -> (Option<&[u8]>, bool) {
        let extensions = &self.0.extensions;
        let point = extensions.get(oid::ISSUING_POINT).map(|point| point.value.as_slice());
        (point, extensions.get(oid::DELTA_CRL).is_some())
    }
}

#[derive(Debug)]
pub(super) struct Fields {
    pub signed: Signed,
    pub version: u128,
    pub inner_algorithm: Algorithm,
    pub has_empty_list: bool,
    pub extensions: Extensions,
    /// Those of all entries together.
    pub entry_extensions: Extensions,
    scope: Result<Scope, Undetermined>,
    issuer: Name,
    this_update: Timestamp,
    next_update: Option<Timestamp>,
    revoked: BTreeMap<Serial, Timestamp>,
}

impl Fields {
    fn parse(der: &[u8]) -> Option<Self> {
        let (signed, content) = Signed::parse(der)?;
        let mut parts = content.reader();
        let version = parts.take(INTEGER).map_or(Some(0), Item::unsigned)?.checked_add(1)?;
        let inner_algorithm = Algorithm::parse(parts.take(SEQUENCE)?)?;
        let issuer = Name::parse(parts.take(SEQUENCE)?)?;
        let this_update = parts.any()?.time()?;
        let next_update = match parts.take(UTC_TIME).or_else(|| parts.take(GENERALIZED_TIME)) {
            Some(time) => Some(time.time()?),
            None => None,
        };
        let list = parts.take(SEQUENCE);
        let entries = list.map_or(Some(Vec::new()), Item::children)?;
        let extensions = match parts.take(0xA0) {
            Some(explicit) => Extensions::parse(Item::whole(explicit.content, SEQUENCE)?)?,
            None => Extensions::default(),
        };
        let is_delta = extensions.get(oid::DELTA_CRL).is_some();
        let (revoked, entry_extensions) = read_entries(&entries, &issuer, is_delta)?;
        parts.is_empty().then_some(Self {
            signed,
            version,
            inner_algorithm,
            has_empty_list: list.is_some() && entries.is_empty(),
            scope: Scope::read(&extensions, &entry_extensions),
            extensions,
            entry_extensions,
            issuer,
            this_update,
            next_update,
            revoked,
        })
    }
}

/// Gives the issuer's own revocations, and the extensions of all entries. An indirect CRL also
/// lists other CAs' serials, and a delta CRL those whose hold has ended.
fn read_entries(
    entries: &[Item],
    issuer: &Name,
    is_delta: bool,
) -> Option<(BTreeMap<Serial, Timestamp>, Extensions)> {
    let mut revoked = BTreeMap::new();
    let mut all_extensions = Extensions::default();
    let mut is_own = true;
    for entry in entries {
        let mut parts = entry.reader();
        let serial = Serial::from_integer(parts.take(INTEGER)?.content);
        let time = parts.any()?.time()?;
        let extensions = match parts.take(SEQUENCE) {
            Some(list) => Extensions::parse(list)?,
            None => Extensions::default(),
        };
        // An entry's issuer holds for the entries after it too.
        if let Ok(Some(names)) = extensions.alternative_names(oid::CERTIFICATE_ISSUER) {
            let own = GeneralName::Directory(issuer.clone());
            is_own = names.iter().any(|name| name.matches(&own));
        }
        let reason = extensions.decode(oid::REASON, ENUMERATED, Item::unsigned).ok().flatten();
        if is_own && !(is_delta && reason == Some(REMOVE_FROM_CRL)) {
            revoked.insert(serial, time);
        }
        all_extensions.0.extend(extensions.0);
    }
    Some((revoked, all_extensions))
}

const ENUMERATED: u8 = 0x0A;
const REMOVE_FROM_CRL: u128 = 8;

//! Making the keys for some copies, so that an order which is cut short leaves none behind, and is sent
//! again with the same ones.

use std::collections::{BTreeMap, BTreeSet};

use mdoc_core::ErrorCode;
use mdoc_crypto::{Curve, PublicKey};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::copies::{BY_GRANT, FOR_MAC, StoredCopy, place_of_copy};
use super::records::{Record, unusable};
use super::{KeyUsage, Wallet};
use crate::Error;

/// How many copies to fetch, and with what keys.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CopyOrder {
    pub(super) count: u8,
    curve: String,
    pub(super) mac: bool,
}

impl CopyOrder {
    /// From 1 to 100, with keys on P-256 that sign. Verifiers can link two showings of one copy, but not of two.
    pub fn new(count: u8) -> Self {
        Self { count, curve: Curve::P256.to_string(), mac: false }
    }

    /// With keys on this curve.
    #[must_use]
    pub fn curve(self, curve: Curve) -> Self {
        Self { curve: curve.to_string(), ..self }
    }

    /// With keys that make MACs, which a verifier cannot show to others. Only an enrolment gets those.
    #[must_use]
    pub fn mac(self, makes_macs: bool) -> Self {
        Self { mac: makes_macs, ..self }
    }

    /// As many of each kind as have not been shown, and at least one.
    pub(super) fn to_replace(copies: &[StoredCopy]) -> Vec<Self> {
        let mut orders: Vec<Self> = Vec::new();
        let has_unshown = copies.iter().any(|copy| !copy.was_shown);
        for copy in copies.iter().filter(|copy| !copy.was_shown || !has_unshown) {
            let one = Self::one_like(copy);
            match orders.iter_mut().find(|it| it.is_of_same_kind(&one)) {
                Some(order) => order.count = MAX_COUNT.min(order.count + 1),
                None => orders.push(one),
            }
        }
        orders
    }

    /// An unfinished order goes first and stands for those of its kind, since it may count at the issuer already.
    pub(super) fn finishing(unfinished: Option<Self>, owed: &[Self]) -> Vec<Self> {
        let is_covered =
            |order: &Self| unfinished.as_ref().is_some_and(|it| it.is_of_same_kind(order));
        unfinished.iter().chain(owed.iter().filter(|order| !is_covered(order))).cloned().collect()
    }

    /// What brings the copies that have not been shown back to this count, once they are fewer than half of it.
    pub(super) fn refill(&self, held: &[StoredCopy]) -> Option<Self> {
        let is_unshown =
            |copy: &&StoredCopy| !copy.was_shown && self.is_of_same_kind(&Self::one_like(copy));
        let unshown = u8::try_from(held.iter().filter(is_unshown).count()).ok()?;
        (unshown < self.count.div_ceil(2))
            .then(|| Self { count: self.count - unshown, ..self.clone() })
    }

    /// Takes the place of the order of its kind, if there is one.
    pub(super) fn put_into(self, orders: &mut Vec<Self>) {
        orders.retain(|other| !other.is_of_same_kind(&self));
        orders.push(self);
    }

    fn one_like(copy: &StoredCopy) -> Self {
        let curve = copy.mdoc.device_key().ok().and_then(|key| key.curve());
        Self::new(1).curve(curve.unwrap_or(Curve::P256)).mac(copy.is_for_mac())
    }

    fn is_of_same_kind(&self, other: &Self) -> bool {
        self.curve == other.curve && self.mac == other.mac
    }

    pub(super) fn checked_curve(&self) -> Result<Curve, Error> {
        match self.curve.parse::<Curve>() {
            _ if !(1..=MAX_COUNT).contains(&self.count) => {
                Err(Error::Request("order 1 to 100 copies"))
            }
            Ok(curve) if curve.can_agree() || !self.mac => Ok(curve),
            _ => Err(Error::Request("keys on this curve cannot do that")),
        }
    }
}

/// Whose copies an order is for.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub doc_type: &'a str,
    /// `None` for the enrolment.
    pub grant: Option<&'a str>,
}

/// An order whose keys are made and on record.
pub(super) struct Placed {
    pub names: Vec<String>,
    pub keys: Vec<PublicKey>,
    /// Whether an earlier try may have reached the issuer.
    is_resumed: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Pending {
    /// Keys that nothing may rest on, since they are being made or deleted.
    loose_keys: BTreeSet<String>,
    /// Those whose answers have not come.
    orders: Vec<SentOrder>,
}

#[derive(Serialize, Deserialize)]
struct SentOrder {
    doctype: String,
    grant: Option<String>,
    order: CopyOrder,
    keys: BTreeMap<String, Json>,
}

impl Record for Pending {
    const NAME: &str = "pending.json";
}

impl SentOrder {
    fn is_for(&self, source: Source) -> bool {
        self.doctype == source.doc_type && self.grant.as_deref() == source.grant
    }
}

impl Wallet {
    /// The same order as an unfinished one gets its keys, and another takes its place.
    pub(super) async fn place(
        &self,
        source: Source<'_>,
        order: &CopyOrder,
    ) -> Result<Placed, Error> {
        let curve = order.checked_curve()?;
        let sent = self.record::<Pending>()?.orders.into_iter().find(|it| it.is_for(source));
        if let Some(SentOrder { keys, .. }) = sent.filter(|sent| sent.order == *order) {
            return placed(keys, true);
        }
        self.drop_orders(|each| each.doc_type == source.doc_type && each.grant == source.grant)?;
        let (ending, usage) = match source.grant {
            Some(grant) => (format!("{BY_GRANT}{grant}"), KeyUsage::Copy),
            None if order.mac => (FOR_MAC.into(), KeyUsage::CopyMac),
            None => (String::new(), KeyUsage::Copy),
        };
        let names =
            (0..order.count).map(|_| self.new_name(&ending)).collect::<Result<Vec<_>, _>>()?;
        self.note_loose_keys(&names)?;
        let mut keys = BTreeMap::new();
        for name in &names {
            match self.0.keys.create(name, usage, curve).await {
                Ok(key) => keys.insert(name.clone(), json!(key.to_jwk())),
                Err(error) => return self.release_keys(&names).and(Err(error.into())),
            };
        }
        let sent = SentOrder {
            doctype: source.doc_type.into(),
            grant: source.grant.map(Into::into),
            order: order.clone(),
            keys: keys.clone(),
        };
        self.change(|pending: &mut Pending| pending.orders.push(sent))?;
        placed(keys, false)
    }

    /// Stores the copies that came, each with the position of its key, and gives their names in the storage.
    pub(super) fn finish(
        &self,
        source: Source,
        Placed { names, is_resumed, .. }: &Placed,
        outcome: Result<Vec<(usize, Vec<u8>)>, Error>,
    ) -> Result<Vec<String>, Error> {
        let may_count = |error: &Error| {
            let is_postponed = error.code().is_temporary() || error.code() == ErrorCode::Cancelled;
            error.code() == ErrorCode::OutcomeUnknown || *is_resumed && is_postponed
        };
        if !outcome.as_ref().is_err_and(may_count) {
            // The order goes first, so that no copy which has been shown can be fetched again.
            self.change(|pending: &mut Pending| pending.orders.retain(|it| !it.is_for(source)))?;
        }
        let store = |copies: Vec<(usize, Vec<u8>)>| {
            let named = copies.iter().filter_map(|(key, mdoc)| Some((names.get(*key)?, mdoc)));
            let store = |(name, mdoc): (&String, &Vec<u8>)| {
                self.write(&place_of_copy(name), mdoc).map(|()| place_of_copy(name))
            };
            named.map(store).collect()
        };
        let stored = outcome.and_then(store);
        self.release_keys(names).and(stored)
    }

    /// Each order whose answer has not come: its type, its grant, and itself.
    pub(super) fn unfinished(&self) -> Result<Vec<(String, Option<String>, CopyOrder)>, Error> {
        let orders = self.record::<Pending>()?.orders;
        Ok(orders.into_iter().map(|sent| (sent.doctype, sent.grant, sent.order)).collect())
    }

    pub(super) fn unfinished_for(&self, source: Source) -> Result<Option<CopyOrder>, Error> {
        let orders = self.record::<Pending>()?.orders;
        Ok(orders.into_iter().find(|sent| sent.is_for(source)).map(|sent| sent.order))
    }

    pub(super) fn drop_orders(&self, is_dropped: impl Fn(Source) -> bool) -> Result<(), Error> {
        let names: Vec<String> = self.change(|pending: &mut Pending| {
            let dropped = pending.orders.extract_if(.., |sent| {
                is_dropped(Source { doc_type: &sent.doctype, grant: sent.grant.as_deref() })
            });
            dropped.flat_map(|sent| sent.keys.into_keys()).collect()
        })?;
        self.release_keys(&names)
    }

    pub(super) fn note_loose_keys(&self, names: &[String]) -> Result<(), Error> {
        self.change(|pending: &mut Pending| pending.loose_keys.extend(names.iter().cloned()))
    }

    /// Deletes those of these keys on which no copy, grant or order rests.
    pub(super) fn release_keys(&self, names: &[String]) -> Result<(), Error> {
        let orders = self.record::<Pending>()?.orders;
        let is_ordered = |name: &String| orders.iter().any(|sent| sent.keys.contains_key(name));
        let of_grants = self.keys_of_grants()?;
        let mut released = Vec::new();
        for name in names.iter().filter(|name| !is_ordered(name)) {
            let is_in_use = of_grants.contains(name) || self.read(&place_of_copy(name))?.is_some();
            match if is_in_use { Ok(()) } else { self.0.keys.delete(name) } {
                Ok(()) => released.push(name),
                Err(error) => self.warn(format_args!("a key could not be deleted yet: {error}")),
            }
        }
        self.change(|pending: &mut Pending| pending.loose_keys.retain(|it| !released.contains(&it)))
    }

    /// Those that a crash or a cancelled call has left. A young one may be that of a sign-in under way.
    pub(super) fn release_stray_keys(&self) -> Result<(), Error> {
        let is_old = |name: &String| {
            let made_at = name.split('-').next().and_then(|second| second.parse::<i64>().ok());
            made_at.is_none_or(|at| self.now().as_second().abs_diff(at) > STRAY_AFTER_SECONDS)
        };
        let loose = self.record::<Pending>()?.loose_keys;
        self.release_keys(&loose.into_iter().filter(is_old).collect::<Vec<_>>())
    }
}

fn placed(keys: BTreeMap<String, Json>, is_resumed: bool) -> Result<Placed, Error> {
    let read = keys.values().map(PublicKey::from_jwk).collect::<Result<_, _>>();
    Ok(Placed {
        keys: read.map_err(unusable(Pending::NAME))?,
        names: keys.into_keys().collect(),
        is_resumed,
    })
}

const MAX_COUNT: u8 = 100;
const STRAY_AFTER_SECONDS: u64 = 3600;

//! The offers that a wallet has accepted, and keeping their copies fresh.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_client::openid4vci::{Event, Grant, Receiver};
use mdoc_client::{Catalog, Certificate, Curve, Error, PublicKey, Reader, Signer, TrustStore};
use mdoc_kit::command::note;
use mdoc_kit::files::{self, FileError};
use mdoc_kit::{Clock, Failure, SystemClock};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::copies::{BY_GRANT, StoredCopy, grant_of, new_name};
use super::doubts::{Doubt, doubt_about};
use super::failure::explain_fetching;
use super::outcome::{BIRTHDAY, COPIES_REVOKED, Renewal, copies};
use super::wallet::{Link, Wallet, read_versioned};

#[derive(Serialize, Deserialize)]
pub struct Grants {
    format: u64,
    /// Each is named by a digest of its offer.
    pub all: BTreeMap<String, Accepted>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Accepted {
    pub grant: Grant,
    /// The key to which its tokens are bound: its name in the wallet, and its public half.
    pub key_name: String,
    pub public_key: Json,
    pub issuer: IssuerSettings,
    /// How many copies of each document it fetches.
    pub count: u8,
    pub accepted_at: Timestamp,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct IssuerSettings {
    pub link: Link,
    pub site_roots: Vec<Certificate>,
    pub client_id: Option<String>,
}

impl Grants {
    pub fn read(wallet: &Wallet) -> Result<Self, FileError> {
        match wallet.folder.join(FILE) {
            file if file.exists() => read_versioned(&file, FORMAT),
            _ => Ok(Self { format: FORMAT, all: BTreeMap::new() }),
        }
    }

    /// Adds, replaces or with `None` forgets one.
    pub fn put(wallet: &Wallet, name: &str, new: Option<Accepted>) -> Result<(), FileError> {
        let mut grants = Self::read(wallet)?;
        let old = grants
            .all
            .remove(name)
            .filter(|old| new.as_ref().is_none_or(|new| new.key_name != old.key_name));
        grants.all.extend(new.map(|new| (name.to_owned(), new)));
        files::write_secret(&wallet.folder.join(FILE), format!("{:#}\n", json!(grants)))?;
        old.iter().for_each(|old| wallet.remove_mdoc(&old.key_name));
        Ok(())
    }

    pub fn newest_for(&self, doc_type: &str) -> Option<String> {
        let with_it =
            self.all.iter().filter(|(_, it)| it.grant.documents().any(|(_, its)| its == doc_type));
        with_it.max_by_key(|(_, it)| it.accepted_at).map(|(name, _)| name.clone())
    }
}

impl Accepted {
    /// Each once, though an offer can have several configurations of one.
    pub fn doc_types(&self) -> BTreeSet<&str> {
        self.grant.documents().map(|(_, doc_type)| doc_type).collect()
    }
}

impl IssuerSettings {
    pub fn receiver(
        &self,
        wallet: &Wallet,
        key: Arc<dyn Signer>,
        catalog: &Catalog,
    ) -> Result<Receiver, Failure> {
        let receiver = Receiver::new(self.reader(wallet, catalog)?, key);
        Ok(self.client_id.iter().fold(receiver, |receiver, id| receiver.client_id(id)))
    }

    fn reader(&self, wallet: &Wallet, catalog: &Catalog) -> Result<Reader, Failure> {
        let builder =
            self.link.reader(TrustStore::new(self.link.roots.clone()), &wallet.folder, catalog)?;
        builder.site_roots(self.site_roots.clone()).build().map_err(Failure::malformed)
    }
}

/// An issuer hears from the wallet only if its copies need replacing. It gives the types for which there was something to do.
pub async fn renew_all(wallet: &Wallet, catalog: &Catalog) -> Result<Vec<Renewal>, Failure> {
    let mut renewals = Vec::new();
    let grants = Grants::read(wallet)?.all;
    wallet.remove_stray_keys(&grants.values().map(|it| it.key_name.as_str()).collect::<Vec<_>>());
    for (name, accepted) in grants {
        for doc_type in accepted.doc_types() {
            renewals
                .push(GrantRenewer { wallet, name: &name, catalog }.renew(doc_type, None).await?);
        }
    }
    renewals.retain(Renewal::is_news);
    Ok(renewals)
}

pub struct GrantRenewer<'a> {
    pub wallet: &'a Wallet,
    pub name: &'a str,
    pub catalog: &'a Catalog,
}

impl GrantRenewer<'_> {
    /// With `asked`, that many are fetched in any case, with keys on that curve.
    pub async fn renew(
        &self,
        doc_type: &str,
        asked: Option<(u8, Curve)>,
    ) -> Result<Renewal, Failure> {
        let Some(mut accepted) = Grants::read(self.wallet)?.all.remove(self.name) else {
            return Ok(Renewal::new(doc_type, None));
        };
        let mut old = self.copies()?;
        old.retain(|copy| copy.mdoc.doc_type() == doc_type);
        let cause = self.cause_to_drop(&old, &accepted).await?;
        let is_due = (cause.is_some() || old.is_empty()) && accepted.grant.can_refresh();

        let mut renewal = Renewal::new(doc_type, cause.map(Into::into));
        let mut has_ended = !accepted.grant.can_refresh() && asked.is_none();
        if let Some(order) = asked.or(is_due.then_some((accepted.count, Curve::P256))) {
            match self.fetch(&mut accepted, doc_type, order).await? {
                Ok(files) => renewal.stored = files,
                Err(error) => {
                    has_ended = matches!(&error, Error::IssuanceRefused { error, .. } if error == "invalid_grant");
                    renewal.failure = Some(explain_fetching(error));
                }
            }
        }
        // Copies that only state an old age are better than none.
        if cause == Some(COPIES_REVOKED) || cause.is_some() && !renewal.stored.is_empty() {
            old.iter().for_each(|copy| self.wallet.remove_mdoc(&copy.name));
            renewal.dropped = old.len();
        }
        if has_ended && self.copies()?.is_empty() {
            Grants::put(self.wallet, self.name, None)?;
        }
        Ok(renewal)
    }

    fn copies(&self) -> Result<Vec<StoredCopy>, FileError> {
        let mut all = StoredCopy::all(self.wallet, SystemClock.now())?;
        all.retain(|copy| grant_of(&copy.name) == Some(self.name));
        Ok(all)
    }

    async fn cause_to_drop(
        &self,
        copies: &[StoredCopy],
        accepted: &Accepted,
    ) -> Result<Option<&'static str>, Failure> {
        // Whatever has ended any of them has ended the oldest.
        let Some(oldest) = copies.iter().min_by_key(|copy| &copy.name) else { return Ok(None) };
        let doubt = doubt_about(
            &oldest.mdoc,
            &accepted.issuer.reader(self.wallet, self.catalog)?,
            self.catalog,
        )
        .await;
        Ok(match doubt {
            Some(Doubt::Dead) => Some(COPIES_REVOKED),
            Some(Doubt::Aged) => Some(BIRTHDAY),
            Some(Doubt::Unchecked(warning)) => {
                note(warning);
                None
            }
            None => None,
        })
    }

    /// The outer failure is the wallet's own, and the inner is of the exchange. It leaves no key behind that has no copy.
    async fn fetch(
        &self,
        accepted: &mut Accepted,
        doc_type: &str,
        (count, curve): (u8, Curve),
    ) -> Result<Result<Vec<PathBuf>, Error>, Failure> {
        let ending = format!("{BY_GRANT}{}", self.name);
        let names = (0..count).map(|_| new_name(&ending)).collect::<Result<Vec<_>, _>>()?;
        let outcome = self.fetch_as(accepted, doc_type, &names, curve).await;
        names
            .iter()
            .filter(|name| !self.wallet.mdoc_file(name).exists())
            .for_each(|name| self.wallet.remove_mdoc(name));
        outcome
    }

    async fn fetch_as(
        &self,
        accepted: &mut Accepted,
        doc_type: &str,
        names: &[String],
        curve: Curve,
    ) -> Result<Result<Vec<PathBuf>, Error>, Failure> {
        let wallet = self.wallet;
        let public_key = PublicKey::from_jwk(&accepted.public_key).map_err(Failure::malformed)?;
        let token_key = wallet.mdoc_key(&accepted.key_name)?.open(wallet.secret(), &public_key)?;
        let receiver = accepted.issuer.receiver(wallet, token_key, self.catalog)?;
        let keys = names.iter().map(|name| wallet.mdoc_key(name)?.generate(wallet.secret(), curve));
        let keys = keys.collect::<Result<Vec<_>, _>>()?;
        let id = accepted
            .grant
            .documents()
            .find(|(_, its)| *its == doc_type)
            .map(|(id, _)| id.to_owned());

        let fetched = receiver.fetch(&mut accepted.grant, &id.unwrap_or_default(), &keys).await;
        Grants::put(wallet, self.name, Some(accepted.clone()))?;
        let batch = match fetched {
            Ok(batch) => batch,
            Err(error) => return Ok(Err(error)),
        };
        let mut stored = Vec::new();
        for (copy, name) in
            batch.copies.iter().filter_map(|copy| Some((copy, names.get(copy.key)?)))
        {
            files::write_secret(stored.push_mut(wallet.mdoc_file(name)), &copy.bytes)?;
        }
        // The copies are good whether or not the issuer hears of it.
        let _ = receiver.notify(&mut accepted.grant, &batch, Event::Accepted).await;
        Ok(Ok(stored))
    }
}

/// One document of one accepted offer.
#[derive(Serialize)]
pub struct Summary {
    issuer: String,
    pub doctype: String,
    copies: usize,
    can_refresh: bool,
}

impl Summary {
    pub fn words(&self) -> String {
        let later =
            if self.can_refresh { "" } else { ", which gives no new ones without a new offer" };
        format!("{} from {}{later}", copies(self.copies), self.issuer)
    }
}

pub fn summaries(wallet: &Wallet) -> Result<Vec<Summary>, FileError> {
    let held = StoredCopy::all(wallet, SystemClock.now())?;
    let mut all = Vec::new();
    for (name, accepted @ Accepted { grant, .. }) in &Grants::read(wallet)?.all {
        all.extend(accepted.doc_types().into_iter().map(|doc_type| {
            Summary {
                issuer: grant.issuer().into(),
                doctype: doc_type.into(),
                copies: held
                    .iter()
                    .filter(|it| grant_of(&it.name) == Some(name) && it.mdoc.doc_type() == doc_type)
                    .count(),
                can_refresh: grant.can_refresh(),
            }
        }));
    }
    Ok(all)
}

const FORMAT: u64 = 1;
const FILE: &str = "grants.json";

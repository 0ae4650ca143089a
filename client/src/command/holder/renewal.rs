//! Dropping the copies that the issuer no longer stands by, and fetching new ones.

use std::collections::BTreeSet;

use mdoc_client::Catalog;
use mdoc_client::holder::{Account, DocumentEntry};
use mdoc_kit::command::note;
use mdoc_kit::{Clock, Failure, SystemClock};

use super::copies::{Copy, StoredCopy, grant_of};
use super::doubts::{Doubt, doubt_about};
use super::failure::explain;
use super::order::Order;
use super::outcome::{BIRTHDAY, COPIES_REVOKED, Renewal};
use super::stock::{Stock, TypeStock};
use super::wallet::Wallet;

/// For the moment before a copy is shown. The issuer learns who is about to show a document only if their copies need replacing.
pub async fn renew_if_in_doubt(wallet: &Wallet, catalog: &Catalog) -> Result<(), Failure> {
    let Some(holder) = &wallet.holder else { return Ok(()) };
    let mut next_of_each = Copy::next_of_each(wallet, SystemClock.now())?;
    next_of_each.retain(|copy| grant_of(&copy.name).is_none());
    let mut needs_renewal = Stock::read(wallet)?.is_owed_any();
    let mut dead_types = Vec::new();
    for copy in next_of_each {
        match doubt_about(&copy.mdoc, &wallet.reader(catalog)?, catalog).await {
            Some(Doubt::Dead) => dead_types.push(copy.mdoc.doc_type().to_owned()),
            Some(Doubt::Aged) => needs_renewal = true,
            Some(Doubt::Unchecked(warning)) => note(warning),
            None => {}
        }
    }
    if !needs_renewal && dead_types.is_empty() {
        return Ok(());
    }
    match holder.account().await {
        Ok(account) => {
            let renewals = Renewer { wallet, account: &account, catalog, dead_types: &dead_types }
                .renew_all()
                .await?;
            renewals.iter().for_each(|renewal| note(renewal.words()));
        }
        Err(error) => {
            note(format_args!("warning: no new copies could be fetched: {}", explain(error)));
            for doc_type in &dead_types {
                note(drop_dead(wallet, doc_type)?.words());
            }
        }
    }
    Ok(())
}

/// For copies that a public list shows to be revoked, when the issuer does not answer this device.
fn drop_dead(wallet: &Wallet, doc_type: &str) -> Result<Renewal, Failure> {
    let old = copies_of(wallet, doc_type)?;
    let mut stock = Stock::read(wallet)?;
    stock.types.entry(doc_type.into()).or_default().owed = Order::to_replace(&old);
    stock.write(wallet)?;
    old.iter().for_each(|copy| wallet.remove_mdoc(&copy.name));
    Ok(Renewal { dropped: old.len(), ..Renewal::new(doc_type, Some(COPIES_REVOKED.into())) })
}

fn copies_of(wallet: &Wallet, doc_type: &str) -> Result<Vec<StoredCopy>, Failure> {
    let mut all = StoredCopy::all(wallet, SystemClock.now())?;
    all.retain(|copy| copy.mdoc.doc_type() == doc_type && grant_of(&copy.name).is_none());
    Ok(all)
}

pub struct Renewer<'a> {
    pub wallet: &'a Wallet,
    /// It was read before any copy is fetched, so a change in between is noticed next time.
    pub account: &'a Account,
    pub catalog: &'a Catalog,
    /// Those whose copies are known to be revoked, whatever the account says.
    pub dead_types: &'a [String],
}

impl Renewer<'_> {
    /// For each type that the wallet has or is owed. It gives those for which there was something to do.
    pub async fn renew_all(&self) -> Result<Vec<Renewal>, Failure> {
        let held = StoredCopy::all(self.wallet, SystemClock.now())?;
        let mut types: BTreeSet<String> = Stock::read(self.wallet)?.types.into_keys().collect();
        types.extend(
            held.iter()
                .filter(|copy| grant_of(&copy.name).is_none())
                .map(|copy| copy.mdoc.doc_type().to_owned()),
        );
        let mut renewals = Vec::new();
        for doc_type in &types {
            renewals.push(self.renew(doc_type, None).await?);
        }
        renewals.retain(Renewal::is_news);
        Ok(renewals)
    }

    /// With `asked`, those are fetched in any case, and take the place of any that are dropped.
    pub async fn renew(&self, doc_type: &str, asked: Option<Order>) -> Result<Renewal, Failure> {
        let mut old = copies_of(self.wallet, doc_type)?;
        let mut stock = Stock::read(self.wallet)?;
        let noted = stock.types.remove(doc_type).unwrap_or_default();
        let entry = self.account.documents.iter().find(|each| each.doctype == doc_type);
        let cause = self.cause_to_drop(&old, entry, noted.version.as_deref()).await?;
        let cause = cause.or(self
            .dead_types
            .iter()
            .any(|each| each == doc_type)
            .then(|| COPIES_REVOKED.into()));
        old.retain(|_| cause.is_some());

        let mut owed = if old.is_empty() { noted.owed } else { Order::to_replace(&old) };
        let orders = match asked {
            Some(order) => vec![order],
            None if entry.is_some_and(|entry| entry.in_force) => owed.clone(),
            None => Vec::new(),
        };
        let mut renewal = Renewal::new(doc_type, cause);
        for (position, order) in orders.iter().enumerate() {
            match order.fetch(self.wallet, doc_type).await {
                Ok(files) => renewal.stored.extend(files),
                Err(failure) => {
                    renewal.failure = Some(failure);
                    break;
                }
            }
            owed = orders.iter().skip(position + 1).cloned().collect();
        }
        // Copies that only state an old age are better than none.
        if renewal.stored.is_empty() && renewal.cause.as_deref() == Some(BIRTHDAY) {
            return Ok(renewal);
        }
        old.iter().for_each(|copy| self.wallet.remove_mdoc(&copy.name));
        renewal.dropped = old.len();
        stock
            .types
            .extend(entry.map(|entry| {
                (doc_type.into(), TypeStock { version: entry.version.clone(), owed })
            }));
        stock.write(self.wallet)?;
        Ok(renewal)
    }

    async fn cause_to_drop(
        &self,
        copies: &[StoredCopy],
        entry: Option<&DocumentEntry>,
        noted_version: Option<&str>,
    ) -> Result<Option<String>, Failure> {
        // Whatever has ended any of them has ended the oldest.
        let Some(oldest) = copies.iter().min_by_key(|copy| &copy.name) else { return Ok(None) };
        let Some(entry) = entry else { return Ok(Some("erased".into())) };
        if !entry.in_force {
            return Ok(Some(if entry.status == "active" {
                "not-in-force".into()
            } else {
                entry.status.clone()
            }));
        }
        if let Some(noted) = noted_version {
            let has_changed = entry.version.as_deref() != Some(noted);
            return Ok(
                has_changed.then(|| entry.last_change.clone().unwrap_or_else(|| "unknown".into()))
            );
        }
        // The wallet or the issuer was of release 0.1, which had no versions.
        Ok(
            match doubt_about(&oldest.mdoc, &self.wallet.reader(self.catalog)?, self.catalog).await
            {
                _ if entry.last_change.is_some() => entry.last_change.clone(),
                Some(Doubt::Dead) => Some(COPIES_REVOKED.into()),
                Some(Doubt::Aged) => Some(BIRTHDAY.into()),
                Some(Doubt::Unchecked(_)) | None => None,
            },
        )
    }
}

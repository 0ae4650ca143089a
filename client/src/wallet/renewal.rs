//! Fetching copies, and replacing those that their issuer no longer stands by.

use std::collections::BTreeSet;

use super::copies::StoredCopy;
use super::doubts::{BIRTHDAY, Doubt};
use super::grants::Occasion;
use super::orders::Source;
use super::stock::{Stock, TypeStock};
use super::{CopyOrder, Wallet};
use crate::Error;
use crate::holder::{Account, DocumentEntry, Holder};

/// What became of the copies of one type.
#[derive(Debug)]
#[non_exhaustive]
pub struct Renewal {
    /// The type.
    pub doc_type: String,
    /// Whether they come by an accepted offer, and not by the enrolment.
    pub is_by_offer: bool,
    /// How many were dropped.
    pub dropped: usize,
    /// Why: `suspended`, `revoked`, `erased`, `not-in-force`, `unknown`, or one of
    /// [`DocumentEntry::last_change`].
    pub cause: Option<String>,
    /// The new copies' names in the storage.
    pub stored: Vec<String>,
    /// Why no new ones could be fetched.
    pub failure: Option<Error>,
}

impl Renewal {
    pub(super) fn new(source: Source, cause: Option<String>) -> Self {
        Self {
            doc_type: source.doc_type.into(),
            is_by_offer: source.grant.is_some(),
            dropped: 0,
            cause,
            stored: Vec::new(),
            failure: None,
        }
    }

    fn is_news(&self) -> bool {
        self.dropped > 0 || !self.stored.is_empty() || self.failure.is_some()
    }
}

impl Wallet {
    /// Fetches copies by the enrolment, or else by the newest accepted offer that has this type, and drops
    /// those that are out of date. Look at the renewal's `failure` too. After the code `outcome-unknown`,
    /// the same call or [`Wallet::refresh`] finishes the order.
    pub async fn fetch(&self, doc_type: &str, order: &CopyOrder) -> Result<Renewal, Error> {
        order.checked_curve()?;
        let _turn = self.tidy().await?;
        let grant = self.newest_grant_for(doc_type)?;
        if let Ok(holder) = self.holder() {
            let account = holder.account().await?;
            if grant.is_none() || account.documents.iter().any(|it| it.doctype == doc_type) {
                let renewer =
                    Renewer { wallet: self, holder: &holder, account: &account, dead_types: &[] };
                return renewer.renew(doc_type, Some(order)).await;
            }
        }
        let grant = grant.ok_or(Error::NoSource)?;
        if order.mac {
            return Err(Error::Request("only an enrolment gets copies whose keys make MACs"));
        }
        self.renew_accepted(&grant, doc_type, Occasion::Asked(order)).await
    }

    /// Reads the account, if the wallet is enrolled, and brings every copy and the history up to date. Once
    /// fewer than half of the last order are left unshown, it fetches more. Call it
    /// daily, and when a push says so. It gives the types for which there was something to do.
    pub async fn refresh(&self) -> Result<(Option<Account>, Vec<Renewal>), Error> {
        let _turn = self.tidy().await?;
        let mut renewals = self.renew_all_accepted(Occasion::Refresh).await?;
        let mut account = None;
        if let Ok(holder) = self.holder() {
            let account = account.insert(holder.account().await?);
            self.try_settling().await;
            let renewer = Renewer { wallet: self, holder: &holder, account, dead_types: &[] };
            renewals.extend(renewer.renew_all().await?);
        }
        renewals.retain(Renewal::is_news);
        Ok((account, renewals))
    }

    /// For the moment before a copy is shown. It looks in the public status lists and CRLs, so an issuer
    /// learns who is about to show a document only if their copies need replacing.
    pub async fn check_copies(&self) -> Result<Vec<Renewal>, Error> {
        let _turn = self.tidy().await?;
        let mut renewals = match self.holder() {
            Ok(holder) => self.renew_if_in_doubt(&holder).await?,
            Err(_) => Vec::new(),
        };
        renewals.extend(self.renew_all_accepted(Occasion::Showing).await?);
        renewals.retain(Renewal::is_news);
        Ok(renewals)
    }

    /// Takes the turn to change the copies, and clears away what is of no more use.
    pub(super) async fn tidy(&self) -> Result<tokio::sync::MutexGuard<'_, ()>, Error> {
        let turn = self.0.stock_turn.lock().await;
        self.drop_expired()?;
        self.release_stray_keys().map(|()| turn)
    }

    async fn renew_if_in_doubt(&self, holder: &Holder) -> Result<Vec<Renewal>, Error> {
        let mut needs_renewal =
            self.record::<Stock>()?.types.values().any(|it| !it.owed.is_empty());
        let mut dead_types = Vec::new();
        for copy in self.next_of_each()?.iter().filter(|copy| copy.grant().is_none()) {
            let doubt = self.doubt_about(copy, &self.reader_for(holder)?).await;
            needs_renewal |= doubt.is_some();
            dead_types.extend((doubt == Some(Doubt::Dead)).then(|| copy.doc_type().to_owned()));
        }
        if !needs_renewal {
            return Ok(Vec::new());
        }
        match holder.account().await {
            Ok(account) => {
                Renewer { wallet: self, holder, account: &account, dead_types: &dead_types }
                    .renew_all()
                    .await
            }
            Err(error) => {
                self.warn(format_args!("no new copies could be fetched: {error}"));
                dead_types.iter().map(|doc_type| self.drop_dead(doc_type)).collect()
            }
        }
    }

    /// For copies that a public list shows to be revoked, when the issuer does not answer this device.
    fn drop_dead(&self, doc_type: &str) -> Result<Renewal, Error> {
        let old = self.copies_of(doc_type, None)?;
        self.drop_and_owe(doc_type, &old)?;
        let renewal =
            Renewal::new(Source { doc_type, grant: None }, Some(Doubt::Dead.cause().into()));
        Ok(Renewal { dropped: old.len(), ..renewal })
    }
}

/// It renews the enrolment's copies.
struct Renewer<'a> {
    wallet: &'a Wallet,
    holder: &'a Holder,
    /// It was read before any copy is fetched, so a change in between is noticed next time.
    account: &'a Account,
    /// Those whose copies are known to be revoked, whatever the account says.
    dead_types: &'a [String],
}

impl Renewer<'_> {
    /// For each type that the wallet has, is owed, or has ordered.
    async fn renew_all(&self) -> Result<Vec<Renewal>, Error> {
        let mut types: BTreeSet<String> =
            self.wallet.record::<Stock>()?.types.into_keys().collect();
        let held = self.wallet.valid_copies()?;
        types.extend(held.iter().filter(|it| it.grant().is_none()).map(|it| it.doc_type().into()));
        let ordered = self.wallet.unfinished()?.into_iter();
        types
            .extend(ordered.filter(|(_, grant, _)| grant.is_none()).map(|(doc_type, ..)| doc_type));
        let mut renewals = Vec::new();
        for doc_type in &types {
            renewals.push(self.renew(doc_type, None).await?);
        }
        Ok(renewals)
    }

    /// With `asked`, those are fetched in any case, and take the place of any that are dropped.
    async fn renew(&self, doc_type: &str, asked: Option<&CopyOrder>) -> Result<Renewal, Error> {
        let wallet = self.wallet;
        let source = Source { doc_type, grant: None };
        let mut old = wallet.copies_of(doc_type, None)?;
        let noted = wallet.record::<Stock>()?.types.remove(doc_type).unwrap_or_default();
        let entry = self.account.documents.iter().find(|each| each.doctype == doc_type);
        let is_dead = self.dead_types.iter().any(|each| each == doc_type);
        let cause = self.cause_to_drop(&old, entry, noted.version.as_deref()).await?;
        let cause = cause.or(is_dead.then(|| Doubt::Dead.cause().into()));
        let kept = if cause.is_some() { Vec::new() } else { std::mem::take(&mut old) };

        let mut wanted = noted.wanted;
        let mut owed = if old.is_empty() { noted.owed } else { CopyOrder::to_replace(&old) };
        let orders = match asked {
            Some(order) => {
                order.clone().put_into(&mut wanted);
                vec![order.clone()]
            }
            None if !entry.is_some_and(|entry| entry.in_force) => Vec::new(),
            None => {
                // A refill that fails is not owed, or the next showing would call the issuer.
                let mut due = owed.clone();
                let refills = wanted.iter().filter_map(|order| order.refill(&kept));
                refills.for_each(|refill| refill.put_into(&mut due));
                CopyOrder::finishing(wallet.unfinished_for(source)?, &due)
            }
        };
        let mut renewal = Renewal::new(source, cause);
        for (position, order) in orders.iter().enumerate() {
            match self.fetch(source, order).await {
                Ok(names) => renewal.stored.extend(names),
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
        wallet.remove_copies(&old)?;
        renewal.dropped = old.len();
        wallet.drop_shown()?;
        wallet.change(|stock: &mut Stock| match entry {
            Some(entry) => stock.types.insert(
                doc_type.into(),
                TypeStock { version: entry.version.clone(), owed, wanted },
            ),
            None => stock.types.remove(doc_type),
        })?;
        wallet.drop_orders(|each| {
            entry.is_none() && each.grant.is_none() && each.doc_type == doc_type
        })?;
        Ok(renewal)
    }

    async fn fetch(&self, source: Source<'_>, order: &CopyOrder) -> Result<Vec<String>, Error> {
        let placed = self.wallet.place(source, order).await?;
        let fetched = self.holder.fetch_mdocs(source.doc_type, &placed.keys).await;
        self.wallet.finish(
            source,
            &placed,
            fetched.map(|all| all.into_iter().enumerate().collect()),
        )
    }

    async fn cause_to_drop(
        &self,
        copies: &[StoredCopy],
        entry: Option<&DocumentEntry>,
        noted_version: Option<&str>,
    ) -> Result<Option<String>, Error> {
        // Whatever has ended any of them has ended the oldest.
        let Some(oldest) = copies.iter().min_by_key(|copy| &copy.name) else { return Ok(None) };
        Ok(match (entry, noted_version) {
            (None, _) => Some("erased".into()),
            (Some(entry), _) if entry.status != "active" => Some(entry.status.clone()),
            (Some(entry), _) if !entry.in_force => Some("not-in-force".into()),
            (Some(entry), Some(noted)) => (entry.version.as_deref() != Some(noted))
                .then(|| entry.last_change.clone().unwrap_or_else(|| "unknown".into())),
            // The wallet or the issuer was of release 0.1, which had no versions.
            (Some(DocumentEntry { last_change: Some(change), .. }), None) => Some(change.clone()),
            (Some(_), None) => {
                let reader = self.wallet.reader_for(self.holder)?;
                self.wallet.doubt_about(oldest, &reader).await.map(|doubt| doubt.cause().into())
            }
        })
    }
}

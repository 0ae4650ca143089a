//! The offers that a wallet has accepted, and keeping their copies fresh.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::x509::{Certificate, TrustStore};
use mdoc_crypto::{AsyncSigner, PublicKey};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::doubts::Doubt;
use super::orders::Source;
use super::records::{Record, unusable};
use super::{CopyOrder, IssuerTrust, Renewal, Wallet};
use crate::openid4vci::{Event, Grant, Receiver};
use crate::roots::{Adopted, Roots};
use crate::{Error, Reader, ReaderBuilder, VerifyError};

/// One document of one accepted offer.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct AcceptedDocument {
    /// The issuer's identifier.
    pub issuer: String,
    /// Its type.
    pub doctype: String,
    /// How many copies the wallet has.
    pub copies: usize,
    /// Whether it can get new ones without a new offer.
    pub can_refresh: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Grants {
    /// Each is named by a digest of its offer.
    pub all: BTreeMap<String, Accepted>,
}

impl Record for Grants {
    const NAME: &str = "grants.json";
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Accepted {
    pub grant: Grant,
    /// The key to which its tokens are bound: its name, and its public half.
    pub key_name: String,
    pub public_key: Json,
    pub issuer: IssuerSettings,
    /// How many copies of each document it fetches.
    pub count: u8,
    pub accepted_at: Timestamp,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct IssuerSettings {
    pub link: IssuerTrust,
    pub site_roots: Vec<Certificate>,
    pub client_id: Option<String>,
    /// The successors of `link`'s roots.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub adopted_roots: Vec<Adopted>,
}

impl IssuerSettings {
    fn roots(&self) -> Roots {
        Roots::new(&TrustStore::new(self.link.roots.clone()), self.adopted_roots.clone())
    }
}

/// Why the copies are looked at.
#[derive(Clone, Copy)]
pub(super) enum Occasion<'a> {
    /// These are fetched in any case.
    Asked(&'a CopyOrder),
    Refresh,
    /// A stock that is merely low waits, since the issuer would learn that a copy is about to be shown.
    Showing,
}

impl Accepted {
    /// Each once, though an offer can have several configurations of one.
    pub fn doc_types(&self) -> BTreeSet<&str> {
        self.grant.documents().map(|(_, doc_type)| doc_type).collect()
    }
}

impl Wallet {
    /// What has come by offers. It uses no network.
    pub fn accepted(&self) -> Result<Vec<AcceptedDocument>, Error> {
        let mut all = Vec::new();
        for (name, accepted) in &self.record::<Grants>()?.all {
            for doc_type in accepted.doc_types() {
                all.push(AcceptedDocument {
                    issuer: accepted.grant.issuer().into(),
                    doctype: doc_type.into(),
                    copies: self.copies_of(doc_type, Some(name))?.len(),
                    can_refresh: accepted.grant.can_refresh(),
                });
            }
        }
        Ok(all)
    }

    pub(super) fn newest_grant_for(&self, doc_type: &str) -> Result<Option<String>, Error> {
        let all = self.record::<Grants>()?.all.into_iter();
        let with_it = all.filter(|(_, accepted)| accepted.doc_types().contains(doc_type));
        Ok(with_it.max_by_key(|(_, accepted)| accepted.accepted_at).map(|(name, _)| name))
    }

    pub(super) fn keys_of_grants(&self) -> Result<Vec<String>, Error> {
        Ok(self.record::<Grants>()?.all.into_values().map(|accepted| accepted.key_name).collect())
    }

    pub(super) fn put_grant(&self, name: &str, accepted: &Accepted) -> Result<(), Error> {
        self.change(|grants: &mut Grants| _ = grants.all.insert(name.into(), accepted.clone()))
    }

    /// An issuer hears from the wallet only if its copies need replacing.
    pub(super) async fn renew_all_accepted(
        &self,
        occasion: Occasion<'_>,
    ) -> Result<Vec<Renewal>, Error> {
        let mut renewals = Vec::new();
        for (name, accepted) in self.record::<Grants>()?.all {
            for doc_type in accepted.doc_types() {
                renewals.push(self.renew_accepted(&name, doc_type, occasion).await?);
            }
        }
        Ok(renewals)
    }

    pub(super) async fn renew_accepted(
        &self,
        name: &str,
        doc_type: &str,
        occasion: Occasion<'_>,
    ) -> Result<Renewal, Error> {
        let source = Source { doc_type, grant: Some(name) };
        let Some(mut accepted) = self.record::<Grants>()?.all.remove(name) else {
            return Ok(Renewal::new(source, None));
        };
        let old = self.copies_of(doc_type, Some(name))?;
        // Whatever has ended any of them has ended the oldest.
        let doubt = match old.iter().min_by_key(|copy| &copy.name) {
            Some(oldest) => self.doubt_about(oldest, &self.reader_of(&accepted.issuer)?).await,
            None => None,
        };
        let whole = CopyOrder::new(accepted.count);
        let due = match occasion {
            _ if !accepted.grant.can_refresh() => None,
            _ if doubt.is_some() || old.is_empty() => Some(whole),
            Occasion::Refresh => whole.refill(&old),
            Occasion::Asked(_) | Occasion::Showing => None,
        };
        let asked = if let Occasion::Asked(order) = occasion { Some(order) } else { None };

        let mut renewal = Renewal::new(source, doubt.map(|doubt| doubt.cause().into()));
        let mut has_ended = !accepted.grant.can_refresh() && asked.is_none();
        if let Some(order) = asked.cloned().or(self.unfinished_for(source)?).or(due) {
            match self.fetch_following_links(name, &mut accepted, doc_type, &order).await {
                Ok(names) => renewal.stored = names,
                Err(error) => {
                    has_ended = matches!(&error, Error::IssuanceRefused { error, .. } if error == "invalid_grant");
                    renewal.failure = Some(error);
                }
            }
        }
        // Copies that state an old age, or that some verifiers cannot check, are better than none.
        if doubt == Some(Doubt::Dead) || doubt.is_some() && !renewal.stored.is_empty() {
            self.remove_copies(&old)?;
            renewal.dropped = old.len();
        }
        self.drop_shown()?;
        if has_ended && !self.valid_copies()?.iter().any(|copy| copy.grant() == Some(name)) {
            self.forget_grant(name, accepted.key_name)?;
        }
        Ok(renewal)
    }

    pub(super) fn receiver(
        &self,
        issuer: &IssuerSettings,
        key: Arc<dyn AsyncSigner>,
    ) -> Result<Receiver, Error> {
        let receiver = Receiver::with_async_key(self.reader_of(issuer)?, key);
        let receiver = issuer.client_id.iter().fold(receiver, |all, id| all.client_id(id));
        Ok(self.0.attester.iter().cloned().fold(receiver, Receiver::attester))
    }

    fn reader_of(&self, issuer: &IssuerSettings) -> Result<Reader, Error> {
        self.reader_builder_of(issuer)?.allow_unknown_revocation(true).build()
    }

    fn reader_builder_of(&self, issuer: &IssuerSettings) -> Result<ReaderBuilder, Error> {
        let trust = TrustStore::clone(&issuer.roots().trust());
        Ok(self.reader_builder(&issuer.link, trust)?.site_roots(issuer.site_roots.clone()))
    }

    fn forget_grant(&self, name: &str, key_name: String) -> Result<(), Error> {
        let key_names = [key_name];
        self.note_loose_keys(&key_names)?;
        self.drop_orders(|source| source.grant == Some(name))?;
        self.change(|grants: &mut Grants| grants.all.remove(name))?;
        self.release_keys(&key_names)
    }

    /// Copies under a root that we do not know are refused. If a link leads to that root, we ask once more.
    async fn fetch_following_links(
        &self,
        name: &str,
        accepted: &mut Accepted,
        doc_type: &str,
        order: &CopyOrder,
    ) -> Result<Vec<String>, Error> {
        let roots = accepted.issuer.roots();
        // Unlike a copy, a link is not taken while its revocation is unknown.
        let reader = self.reader_builder_of(&accepted.issuer)?.build()?;
        roots.drop_revoked(&reader).await;
        accepted.issuer.adopted_roots = roots.adopted();
        match self.fetch_accepted(name, accepted, doc_type, order).await {
            Err(Error::Document(VerifyError::Signer(_)))
                if roots.follow_links_on_web(&reader, accepted.grant.issuer()).await? =>
            {
                accepted.issuer.adopted_roots = roots.adopted();
                self.fetch_accepted(name, accepted, doc_type, order).await
            }
            outcome => outcome,
        }
    }

    async fn fetch_accepted(
        &self,
        name: &str,
        accepted: &mut Accepted,
        doc_type: &str,
        order: &CopyOrder,
    ) -> Result<Vec<String>, Error> {
        let source = Source { doc_type, grant: Some(name) };
        let public_key =
            PublicKey::from_jwk(&accepted.public_key).map_err(unusable(Grants::NAME))?;
        let receiver =
            self.receiver(&accepted.issuer, self.0.keys.signer(&accepted.key_name, &public_key)?)?;
        let id = accepted.grant.documents().find(|(_, its)| *its == doc_type);
        let id = id.map(|(id, _)| id.to_owned()).unwrap_or_default();

        let placed = self.place(source, order).await?;
        let keys = placed.names.iter().zip(&placed.keys);
        let keys = keys.map(|(name, key)| self.0.keys.signer(name, key));
        let fetched = match keys.collect::<Result<Vec<_>, _>>() {
            Ok(keys) => receiver.fetch_async(&mut accepted.grant, &id, &keys).await,
            Err(error) => Err(error.into()),
        };
        self.put_grant(name, accepted)?;
        let batch = fetched.as_ref().ok().cloned();
        let copies = fetched.map(|it| it.copies.into_iter().map(|it| (it.key, it.bytes)).collect());
        let stored = self.finish(source, &placed, copies);
        if let Some(batch) = batch.filter(|_| stored.is_ok()) {
            // The copies are good whether or not the issuer hears of it.
            let _ = receiver.notify(&mut accepted.grant, &batch, Event::Accepted).await;
            self.put_grant(name, accepted)?;
        }
        stored
    }
}

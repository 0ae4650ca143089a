//! What should be true. It is told what the CA has signed and the operator has done, and calls no product code.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use mdoc_authority::Status;
use mdoc_authority::health::Capability;
use mdoc_crypto::x509::Profile;

use super::event::{HOLDERS, Row};

#[derive(Default)]
pub struct Model {
    /// What a restore can set back.
    pub stored: Stored,
    /// Those that are published, the oldest first. Others name a root by its place here.
    pub roots: Vec<Root>,
    /// All roots sign theirs together.
    pub crls_until: Timestamp,
    /// The fingerprints of the certificates on them.
    pub revoked: BTreeSet<String>,
    pub configured: Vec<Certificate>,
    pub hides_categories: bool,
    /// The holder and the end of each open offer. No backup has them.
    pub offers: BTreeMap<String, (usize, Timestamp)>,
}

#[derive(Default, Clone)]
pub struct Stored {
    pub licences: [Option<Licence>; HOLDERS],
    /// The holder of each device, of either kind.
    pub devices: BTreeMap<String, usize>,
    /// The holder and the device of each copy that is not revoked, by its number.
    pub live_copies: BTreeMap<usize, (usize, String)>,
    /// For each root, when the last copy under it ends.
    pub copies_until: BTreeMap<usize, Timestamp>,
    pub renewed: Vec<Certificate>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Licence {
    pub status: Status,
    pub is_suspended_by_sync: bool,
    pub has_category_a: bool,
}

pub struct Root {
    pub end: Timestamp,
    pub is_linked_from_previous: bool,
}

#[derive(Clone)]
pub struct Certificate {
    pub fingerprint: String,
    pub profile: Profile,
    pub root: usize,
    pub start: Timestamp,
    pub end: Timestamp,
}

impl Model {
    pub fn live(&self, profile: Profile, now: Timestamp) -> impl Iterator<Item = &Certificate> {
        let all = self.configured.iter().chain(&self.stored.renewed);
        all.filter(move |it| {
            it.profile == profile && now < it.end && !self.revoked.contains(&it.fingerprint)
        })
    }

    /// The root of the TLS certificate that is presented, if a client that has that root accepts it.
    pub fn tls_root(&self, now: Timestamp) -> Option<usize> {
        let newest = self.live(Profile::TlsServer, now).max_by_key(|it| it.start);
        newest.map(|it| it.root).filter(|_| now < self.crls_until)
    }

    pub fn has(&self, profile: Profile, root: usize, now: Timestamp) -> bool {
        self.live(profile, now).any(|it| it.root == root)
    }

    /// Whether the server signs an mdoc at all. A reader may still refuse it.
    pub fn can_sign_copies(&self, now: Timestamp) -> bool {
        self.live(Profile::DocumentSigner, now)
            .any(|it| self.has(Profile::StatusSigner, it.root, now))
    }

    /// For users who have every root.
    pub fn works(&self, capability: Capability, now: Timestamp) -> bool {
        let has_any = |profile| self.live(profile, now).next().is_some();
        let has_crls = now < self.crls_until;
        match capability {
            Capability::Retrieval => self.tls_root(now).is_some() && has_any(Profile::JwsSigner),
            Capability::Wallets => self.tls_root(now).is_some(),
            Capability::Issuance | Capability::Openid4vci => has_crls && self.can_sign_copies(now),
            Capability::StatusLists => {
                let mut needed = self.stored.copies_until.iter().filter(|(_, until)| now < **until);
                has_crls
                    && has_any(Profile::StatusSigner)
                    && needed.all(|(root, _)| self.has(Profile::StatusSigner, *root, now))
            }
            other => panic!("the simulation has no {other:?}"),
        }
    }

    /// Why a reader that has every root refuses this copy, if it does.
    pub fn fault_of_copy(
        &self,
        number: usize,
        signer: &Certificate,
        end: Timestamp,
        now: Timestamp,
    ) -> Option<&'static str> {
        let faults = [
            (!self.stored.live_copies.contains_key(&number), "it is revoked"),
            (end <= now, "it has expired"),
            (self.revoked.contains(&signer.fingerprint), "its signer is revoked"),
            (self.crls_until <= now, "the CRL has run out"),
            (!self.has(Profile::StatusSigner, signer.root, now), "its root has no status signer"),
        ];
        faults.into_iter().find_map(|(applies, why)| applies.then_some(why))
    }

    /// A wallet whose newest root is `known` comes to trust this one, by the links that are still valid.
    pub fn newest_root_from(&self, known: usize, now: Timestamp) -> usize {
        let leads_on = |old: &usize| {
            now < self.roots[*old].end
                && self.roots.get(old + 1).is_some_and(|it| it.is_linked_from_previous)
        };
        (known..).find(|root| !leads_on(root)).unwrap()
    }

    pub fn put(&mut self, holder: usize, has_category_a: bool) {
        let new = Licence { status: Status::Active, is_suspended_by_sync: false, has_category_a };
        let licence = self.stored.licences[holder].get_or_insert(new);
        if std::mem::replace(&mut licence.has_category_a, has_category_a) != has_category_a {
            self.revoke_copies_of(holder);
        }
    }

    pub fn set_status(&mut self, holder: usize, status: Status, is_by_sync: bool) {
        let Some(licence) = &mut self.stored.licences[holder] else { return };
        let is_operators_suspension =
            licence.status == Status::Suspended && !licence.is_suspended_by_sync;
        if licence.status == Status::Revoked || is_by_sync && is_operators_suspension {
            return;
        }
        licence.status = status;
        licence.is_suspended_by_sync = is_by_sync;
        if status != Status::Active {
            self.revoke_copies_of(holder);
        }
        if status == Status::Revoked {
            self.cancel_offers_to(holder);
        }
    }

    /// Those who are missing are suspended.
    pub fn sync(&mut self, rows: [Option<Row>; HOLDERS]) {
        for (holder, row) in rows.into_iter().enumerate() {
            row.inspect(|row| self.put(holder, row.has_category_a));
            let is_suspended = row.is_none_or(|row| row.is_suspended);
            self.set_status(
                holder,
                if is_suspended { Status::Suspended } else { Status::Active },
                true,
            );
        }
    }

    pub fn erase(&mut self, holder: usize) {
        self.stored.licences[holder] = None;
        self.cancel_offers_to(holder);
        self.stored.devices.retain(|_, its| *its != holder);
        self.revoke_copies_of(holder);
    }

    pub fn is_in_force(&self, holder: usize) -> bool {
        self.stored.licences[holder].is_some_and(|it| it.status == Status::Active)
    }

    pub fn cancel_offers_to(&mut self, holder: usize) {
        self.offers.retain(|_, (its, _)| *its != holder);
    }

    pub fn revoke_copies_of(&mut self, holder: usize) {
        self.stored.live_copies.retain(|_, (its, _)| *its != holder);
    }

    pub fn revoke_device(&mut self, id: &str) {
        self.stored.devices.remove(id);
        self.stored.live_copies.retain(|_, (_, its)| its != id);
    }

    pub fn note_copy(&mut self, root: usize, end: Timestamp) {
        let until = self.stored.copies_until.entry(root).or_insert(end);
        *until = end.max(*until);
    }
}

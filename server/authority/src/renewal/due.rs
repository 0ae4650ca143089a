//! Which certificates a renewal asks for, and under which root.

use jiff::Timestamp;
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::{Certificate, Profile, Serial};
use mdoc_kit::Failure;
use mdoc_store::ListUse;

use crate::config::Config;
use crate::keys::{Keys, OwnCertificate};
use crate::repository::Contents;
use crate::time::{DAY, later};

/// What the operator asks for beyond what is due.
#[derive(Clone, Default)]
pub struct Wishes {
    pub all: bool,
    /// Certificates that are revoked, or are about to be.
    pub replace: Vec<Serial>,
    /// Go to the newest root now.
    pub moves: bool,
    /// Go to this root, or stay under it.
    pub root_id: Option<String>,
    /// Forget the keys of earlier requests.
    pub discards_earlier: bool,
}

pub(super) struct Due<'a> {
    /// The newest certificate that has this duty.
    pub predecessor: &'a OwnCertificate,
    pub root: &'a Certificate,
    pub reason: String,
}

pub(super) struct Survey<'a> {
    pub config: &'a Config,
    pub keys: &'a Keys,
    pub contents: &'a Contents,
    pub list_use: ListUse,
    pub wishes: &'a Wishes,
    pub now: Timestamp,
}

impl<'a> Survey<'a> {
    pub fn all_due(&self) -> Result<Vec<Due<'a>>, Failure> {
        self.check_wishes()?;
        let notice = later(self.now, NOTICE_DAYS * DAY);
        let copy_life = i64::from(self.config.issuance.days) * DAY;
        let mut all = Vec::new();
        // Each root that will have work for a status signer, and until when.
        let mut of_lists: Vec<(&Certificate, Timestamp)> = self.roots_with_copies().collect();
        let mut in_use = Vec::new();

        for newest in self.newest_of_each_duty() {
            let root = self.root_for(newest);
            // A copy ends with its signer, so that must have a copy's life left.
            let is_document_signer = newest.profile == Profile::DocumentSigner;
            let until = later(notice, if is_document_signer { copy_life } else { 0 });
            all.extend(self.due(newest, |own| own.duty == newest.duty, root, until));
            in_use.push(root);
            if is_document_signer {
                let last_copy = later(self.now, INSTALL_DAYS * DAY + copy_life).min(newest.end());
                of_lists.extend([(root, notice), (newest.path.anchor(), last_copy)]);
            } else if newest.profile == Profile::TlsServer {
                of_lists.push((root, notice));
            }
        }

        for root in self.contents.authorities().values().map(|entry| entry.certificate()) {
            let needs = of_lists.iter().filter(|(its, _)| *its == root).map(|(_, until)| *until);
            let of_status =
                needs.max().map(|until| until.min(notice)).filter(|until| self.now < *until);
            let of_ocsp = in_use.contains(&root).then_some(notice);
            for (profile, until) in
                [(Profile::StatusSigner, of_status), (Profile::OcspSigner, of_ocsp)]
            {
                // A root that is being left need be served only while it lasts.
                let until = until.map(|it| {
                    if in_use.contains(&root) { it } else { it.min(later(root.not_after(), -1)) }
                });
                let model =
                    self.newest(|own| own.profile == profile && own.is_under(root)).or_else(|| {
                        self.newest(|own| own.profile == profile && self.may_follow(own, root))
                    });
                if let Some((until, model)) =
                    until.zip(model).filter(|_| root.is_valid_at(self.now))
                {
                    all.extend(self.due(model, |own| own.profile == profile, root, until));
                }
            }
        }
        Ok(all)
    }

    fn due(
        &self,
        predecessor: &'a OwnCertificate,
        has_duty: impl Fn(&OwnCertificate) -> bool,
        root: &'a Certificate,
        until: Timestamp,
    ) -> Option<Due<'a>> {
        let is_replaced =
            |own: &OwnCertificate| self.wishes.replace.contains(&own.certificate().serial());
        let peers: Vec<_> =
            self.keys.all().filter(|own| has_duty(own) && own.is_under(root)).collect();
        let serves_at = |time| peers.iter().any(|own| own.may_sign(self.contents, time));
        let has_no_gap = peers
            .iter()
            .map(|own| own.end())
            .filter(|end| (self.now..until).contains(end))
            .all(serves_at);
        let reason = if peers.iter().any(|own| is_replaced(own)) {
            "it is to be replaced".into()
        } else if predecessor.is_key_lost() {
            "its key is not in the HSM".into()
        } else if !predecessor.is_under(root) {
            format!("there must be one under the root {:.16}", hex::encode(root.key_id()))
        } else if serves_at(self.now) && serves_at(until) && has_no_gap {
            self.wishes.all.then(|| "all were asked for".to_owned())?
        } else if self.contents.has_revoked(&predecessor.path) {
            "it is revoked".into()
        } else {
            format!("it is valid only until {}", predecessor.end().strftime("%F"))
        };
        Some(Due { predecessor, root, reason })
    }

    /// All go where the TLS certificate goes, since a reader wants it and the signer under one root.
    fn root_for(&self, own: &'a OwnCertificate) -> &'a Certificate {
        let chosen = self.wishes.root_id.as_ref().and_then(|id| self.contents.authority(id));
        if let Some(chosen) =
            chosen.map(|it| it.certificate()).filter(|root| self.may_follow(own, root))
        {
            return chosen;
        }
        let tls = self.newest(|it| it.profile == Profile::TlsServer);
        let leader =
            tls.filter(|tls| self.contents.are_in_line(tls.path.anchor(), own.path.anchor()));
        let present = leader.unwrap_or(own).path.anchor();

        let line = self.contents.line_from(present);
        let is_established = |root: &Certificate| {
            later(root.not_before(), ESTABLISHED_DAYS * DAY) <= self.now
                && !self.contents.list_lacks(root)
        };
        let mut later_roots = line.iter().skip(1).map(|entry| entry.certificate());
        let must_go = self.wishes.moves || present.not_after() < later(self.now, NOTICE_DAYS * DAY);
        later_roots.rfind(|root| must_go || is_established(root)).unwrap_or(present)
    }

    /// Whether a certificate under that root could speak for the same place.
    fn may_follow(&self, own: &OwnCertificate, root: &Certificate) -> bool {
        let (ours, theirs) = (own.certificate().subject(), root.subject());
        ours.country() == theirs.country()
            && theirs.state().is_none_or(|state| ours.state() == Some(state))
    }

    fn roots_with_copies(&self) -> impl Iterator<Item = (&'a Certificate, Timestamp)> {
        let roots = self.contents.authorities().values().map(|entry| entry.certificate());
        roots.filter_map(|root| {
            Some((root, self.list_use.until(Some(&hex::encode(root.public_key().key_id())))?))
        })
    }

    fn newest_of_each_duty(&self) -> Vec<&'a OwnCertificate> {
        let is_wanted = |own: &&OwnCertificate| match own.profile {
            Profile::JwsSigner => !self.config.retrieval.is_off(),
            profile => matches!(profile, Profile::TlsServer | Profile::DocumentSigner),
        };
        let is_newest = |own: &&OwnCertificate| {
            self.newest(|it| it.duty == own.duty).is_some_and(|it| std::ptr::eq(it, *own))
        };
        self.keys.all().filter(is_wanted).filter(is_newest).collect()
    }

    /// Of two that began in one second, the preferred.
    fn newest(&self, fits: impl Fn(&OwnCertificate) -> bool) -> Option<&'a OwnCertificate> {
        self.keys
            .all()
            .filter(|own| fits(own))
            .min_by_key(|own| std::cmp::Reverse(own.certificate().not_before()))
    }

    fn check_wishes(&self) -> Result<(), Failure> {
        let Wishes { replace, moves, root_id, .. } = self.wishes;
        if let Some(unknown) = replace
            .iter()
            .find(|serial| self.keys.all().all(|own| own.certificate().serial() != **serial))
        {
            return Err(Failure::usage(format!(
                "--replace: this server has no certificate with the serial {unknown}; `mdoc-server check` lists them"
            )));
        }
        if let Some(id) = root_id {
            let root = self.contents.authority(id).map(|entry| entry.certificate());
            if !root.is_some_and(|root| self.keys.all().any(|own| self.may_follow(own, root))) {
                return Err(Failure::usage(format!(
                    "--root-id: {} is not the key id of a root of this authority in repository.roots, or linked from them",
                    quoted(id)
                )));
            }
        }
        let has_successor =
            |own: &OwnCertificate| self.contents.line_from(own.path.anchor()).len() > 1;
        if *moves && !self.keys.all().any(has_successor) {
            return Err(Failure::usage(
                "--move: this server knows no link to a new root. Install a renewal without --move first, which brings it any link \
                 that the CA has. If the CA has none yet, run `mdoc-pki rollover` there before that ceremony. \
                 For a root that has no link, add it to repository.roots, and give --root-id",
            ));
        }
        Ok(())
    }
}

/// Ceremonies are at most 90 days apart, and health warns 30 days ahead.
const NOTICE_DAYS: i64 = 120;
/// How long the old signers may go on before the answer is installed.
const INSTALL_DAYS: i64 = 30;
/// How long a new root is given to reach readers, before it is used unasked.
const ESTABLISHED_DAYS: i64 = 180;

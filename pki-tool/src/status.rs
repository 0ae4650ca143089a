//! What needs the administrator's attention.

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::x509::Profile;
use serde::Serialize;

use crate::{Ca, Issued, Root};

/// How far ahead to look.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Horizon {
    /// Days before a certificate's end.
    pub certificate_days: u32,
    /// Days before a CRL's `nextUpdate`; at most half the CRL's life.
    pub crl_days: u32,
}

impl Default for Horizon {
    fn default() -> Self {
        Self { certificate_days: 30, crl_days: 14 }
    }
}

/// Something that has to be done.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Concern {
    /// One of `key-missing`, `root-ending`, `crl-due`, `revocation-not-on-crl`, `certificate-ending`,
    /// `revoked-without-successor` and `interrupted`.
    pub kind: &'static str,
    /// By when.
    pub due: Timestamp,
    /// What, and what to do.
    pub message: String,
}

impl Ca {
    /// What has to be done, most urgent first.
    pub fn concerns(&self, horizon: Horizon, now: Timestamp) -> Vec<Concern> {
        let live_roots = self.roots().filter(|root| root.certificate.not_after() >= now);
        let mut all: Vec<Concern> =
            live_roots.filter_map(|root| crl_concern(root, horizon, now)).collect();
        all.extend(self.root_concern(horizon, now));
        all.extend(
            self.issued()
                .iter()
                .filter_map(|issued| self.certificate_concern(issued, horizon, now)),
        );
        // A copy of the ledger alone, for cron, has no keys and should not.
        let key = self.current_root().key.under(&self.folder);
        if self.folder.join(mdoc_kit::files::KEYS).exists()
            && key.file().is_some_and(|file| !file.exists())
        {
            let message = format!(
                "the root's key {key} is missing; restore a backup, or roll over with --no-link"
            );
            all.push(Concern { kind: "key-missing", due: now, message });
        }
        all.sort_by_key(|concern| concern.due);
        all
    }

    /// A root is near its end when it can no longer issue a document signer of full length.
    fn root_concern(&self, horizon: Horizon, now: Timestamp) -> Option<Concern> {
        let end = self.current_root().certificate.not_after();
        let needed = Profile::DocumentSigner.max_days();
        (end.duration_since(now) < days(needed) + days(horizon.certificate_days)).then(|| Concern {
            kind: "root-ending",
            due: end.checked_sub(days(needed)).unwrap_or(end),
            message: format!("the root ends at {end}, too soon for a signer of {needed} days; run `mdoc-pki rollover`"),
        })
    }

    fn certificate_concern(
        &self,
        issued: &Issued,
        horizon: Horizon,
        now: Timestamp,
    ) -> Option<Concern> {
        let certificate = &issued.certificate;
        let profile = issued.profile;
        let end = certificate.not_after();
        let name = certificate.subject().label();
        let serial = certificate.serial();
        if profile.is_authority() {
            return None;
        }
        if let Some(revocation) = self.revocation(issued) {
            let message = format!(
                "the {profile} \"{name}\" ({serial}) is revoked, and no other is valid in its place; issue its successor{}",
                if is_bound_to_root(profile) {
                    format!(", with --root-id {}", issued.root)
                } else {
                    String::new()
                }
            );
            let concern =
                Concern { kind: "revoked-without-successor", due: revocation.at, message };
            return self.leaves_a_gap(issued, now).then_some(concern);
        }
        if !issued.is_signed {
            let message = format!(
                "issuing the {profile} \"{name}\" was interrupted; run `mdoc-pki revoke {serial}`"
            );
            return (end >= now).then_some(Concern {
                kind: "interrupted",
                due: certificate.not_before(),
                message,
            });
        }
        // A later certificate of the profile with the same name or hosts has taken its place.
        let replaces = |later: &Issued| {
            let hosts = later.certificate.dns_names();
            let is_same = later.certificate.subject().common_name()
                == certificate.subject().common_name()
                || (!hosts.is_empty() && hosts == certificate.dns_names());
            later.profile == profile
                && later.certificate.not_after() > end
                && later.is_signed
                && is_same
                && self.revocation(later).is_none()
        };
        let is_near = end.duration_since(now).abs() < days(horizon.certificate_days);
        (is_near && !self.issued().iter().any(replaces)).then(|| {
            let ends = if end < now { "expired" } else { "expires" };
            let message =
                format!("the {profile} \"{name}\" ({serial}) {ends} at {end}; issue its successor");
            Concern { kind: "certificate-ending", due: end, message }
        })
    }

    /// A reader's certificate may be revoked for good. A signer or a server has work that goes on.
    fn leaves_a_gap(&self, revoked: &Issued, now: Timestamp) -> bool {
        let certificate = &revoked.certificate;
        let does_its_work = |other: &Issued| {
            let purposes = other.certificate.purposes();
            let state = other.certificate.subject().state();
            other.profile == revoked.profile
                && (other.root == revoked.root || !is_bound_to_root(other.profile))
                && certificate.purposes().first().is_none_or(|main| purposes.contains(main))
                && (state.is_none() || state == certificate.subject().state())
        };
        // Of several that were revoked in turn, the last one stands for all.
        let later =
            self.issued().iter().skip_while(|other| other.certificate != *certificate).skip(1);
        let is_usable = |other: &&Issued| {
            other.is_signed
                && other.certificate.not_after() >= now
                && self.revocation(other).is_none()
        };
        !matches!(revoked.profile, Profile::Reader | Profile::TlsClient)
            && revoked.is_signed
            && certificate.not_after() >= now
            && !later
                .filter(|other| other.is_signed)
                .chain(self.issued().iter().filter(is_usable))
                .any(does_its_work)
    }
}

/// These answer for what their own root has signed, so one under another root is no successor.
fn is_bound_to_root(profile: Profile) -> bool {
    matches!(profile, Profile::StatusSigner | Profile::OcspSigner)
}

fn crl_concern(root: &Root, horizon: Horizon, now: Timestamp) -> Option<Concern> {
    let name = root.certificate.subject().label();
    let id = root.id();
    let concern = |kind, due, what: &str| {
        let message =
            format!("the root \"{name}\" ({id}) {what}; run `mdoc-pki crl` and publish it");
        Some(Concern { kind, due, message })
    };
    let Some(crl) = &root.crl else { return concern("crl-due", now, "has no CRL") };
    let unlisted = root.revoked.iter().filter(|(serial, _)| !crl.revoked().contains_key(serial));
    if let Some(first) = unlisted.map(|(_, revocation)| revocation.at).min() {
        let due = first.checked_add(REVOCATION_DEADLINE).unwrap_or(first);
        return concern(
            "revocation-not-on-crl",
            due,
            &format!("has a revocation that must be on a CRL by {due}"),
        );
    }
    let due = crl.next_update().unwrap_or(crl.this_update());
    let notice = days(horizon.crl_days).min(due.duration_since(crl.this_update()) / 2);
    concern("crl-due", due, &format!("needs a new CRL by {due}"))
        .filter(|_| due.duration_since(now) <= notice)
}

fn days(count: u32) -> SignedDuration {
    SignedDuration::from_hours(i64::from(count) * 24)
}

const REVOCATION_DEADLINE: SignedDuration = SignedDuration::from_hours(48);

//! Every certificate, CRL and list that the server depends on, with its end.

use jiff::Timestamp;
use mdoc_crypto::x509::Certificate;
use mdoc_vical::Kind;

use super::crls::subject_of_crl;
use super::lists::subject_of_list;
use super::readers::{cas_in_use, crl_of, subject_of_ca};
use super::remedies::{name_of_root, subject_of};
use super::setup::web_certificates;
use super::situation::Situation;
use crate::keys::OwnCertificate;

pub struct Item {
    /// A profile, or one of `root`, `crl`, `vical`, `rical`, `reader-ca`, `reader-crl` and `web-tls`.
    pub kind: &'static str,
    /// A serial, a key identifier or an issue's number.
    pub id: String,
    /// As a finding about it has it.
    pub subject: String,
    pub ends_at: Timestamp,
    pub state: Use,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Use {
    Active,
    /// It is valid, and another is preferred.
    Standby,
    Revoked,
    Ended,
}

impl Use {
    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Standby => "standby",
            Self::Revoked => "revoked",
            Self::Ended => "ended",
        }
    }
}

pub(super) fn take(situation: &Situation) -> Vec<Item> {
    let Situation { keys, contents, now, .. } = situation;
    let mut items = Vec::new();
    let mut add = |kind, id: String, subject, ends_at: Timestamp, state| {
        let state = if ends_at < *now && state != Use::Revoked { Use::Ended } else { state };
        items.push(Item { kind, id, subject, ends_at, state });
    };
    let key_id = |certificate: &Certificate| hex::encode(certificate.key_id());

    for own in keys.all() {
        add(
            own.profile.name(),
            own.certificate().serial().to_string(),
            subject_of(own),
            own.end(),
            use_of(situation, own),
        );
    }
    for list in
        [Kind::Vical, Kind::Rical].iter().filter_map(|kind| contents.series(*kind).latest.as_ref())
    {
        let list = &list.list;
        let end = list.valid_until().min(list.next_update.unwrap_or(Timestamp::MAX));
        let state = if contents.has_revoked(list.path()) { Use::Revoked } else { Use::Active };
        add(
            list.kind.name(),
            list.issue_id.unwrap_or_default().to_string(),
            subject_of_list(list),
            end,
            state,
        );
    }
    // A root that has ended is history, and its CRL with it.
    for entry in
        contents.authorities().values().filter(|entry| *now <= entry.certificate().not_after())
    {
        let root = entry.certificate();
        add(
            "root",
            entry.id(),
            format!("root {}", name_of_root(root, contents)),
            root.not_after(),
            Use::Active,
        );
        if let Some(end) = entry.crl.as_ref().and_then(|crl| crl.next_update()) {
            add("crl", entry.id(), subject_of_crl(situation, root), end, Use::Active);
        }
    }
    let crls = situation.readers.crls();
    for ca in &cas_in_use(situation) {
        add("reader-ca", key_id(ca), subject_of_ca(ca), ca.not_after(), Use::Active);
        if let Some(end) = crl_of(ca, &crls).and_then(|crl| crl.next_update()) {
            add(
                "reader-crl",
                key_id(ca),
                format!("CRL of the {}", subject_of_ca(ca)),
                end,
                Use::Active,
            );
        }
    }
    for (subject, certificate) in web_certificates(situation.config) {
        add(
            "web-tls",
            certificate.serial().to_string(),
            subject,
            certificate.not_after(),
            Use::Active,
        );
    }
    items.sort_by_key(|item| item.ends_at);
    items
}

fn use_of(Situation { keys, contents, now, .. }: &Situation, own: &OwnCertificate) -> Use {
    if contents.has_revoked(&own.path) {
        Use::Revoked
    } else if keys.is_active(own, *now) {
        Use::Active
    } else {
        Use::Standby
    }
}

//! When each certificate, CRL and list ends, with warnings for weeks before.

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::x509::Certificate;
use mdoc_vical::Kind;

use super::current::Keys;

/// The end of a certificate, a CRL or a list.
pub struct Ending {
    pub kind: &'static str,
    /// A serial, a key identifier or an issue's number.
    pub id: String,
    pub at: Timestamp,
}

impl Ending {
    /// Whether it is time to renew it.
    pub fn is_near(&self, now: Timestamp) -> bool {
        let is_list = matches!(self.kind, "crl" | "vical" | "rical");
        self.at.duration_since(now) < if is_list { CRL_NOTICE } else { CERTIFICATE_NOTICE }
    }
}

impl Keys {
    pub(crate) fn log_warnings(&self) {
        for warning in self.warnings() {
            tracing::warn!("{warning}");
        }
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        let now = self.clock.now();
        let contents = self.repository.contents();
        let near = self.endings().into_iter().filter(|ending| ending.is_near(now)).map(
            |Ending { kind, id, at }| {
                format!("the {kind} {id} {} at {at}", if at < now { "ended" } else { "ends" })
            },
        );
        let mut warnings: Vec<String> = near.collect();
        let signers = self.signers();
        let identity = self.identity();
        for own in signers.all().map(|(_, own)| own).chain([&identity.own]) {
            let serial = own.certificate().serial();
            if contents.has_revoked(&own.path) {
                warnings.push(format!("our certificate {serial} is revoked"));
            } else if contents
                .authority_of(own.path.anchor())
                .is_none_or(|authority| authority.crl.is_none())
            {
                warnings.push(format!(
                    "the repository has no CRL for our certificate {serial}; readers need one"
                ));
            }
        }
        if self
            .retrieval_signer(now)
            .is_some_and(|signer| !signer.own.shares_root_with(&identity.own))
        {
            warnings.push("the signer and the TLS certificate are under differently named roots; readers without the link will refuse the answers".into());
        }
        if !identity.certificate.ocsp_urls().is_empty() && signers.ocsp.is_empty() {
            warnings.push("the TLS certificate names an OCSP responder, but there is no [[ocsp_signer]] to staple for it".into());
        }
        warnings
    }

    pub(crate) fn endings(&self) -> Vec<Ending> {
        let of = |kind, certificate: &Certificate| Ending {
            kind,
            id: certificate.serial().to_string(),
            at: certificate.not_after(),
        };
        let contents = self.repository.contents();
        let mut all = vec![of("tls-server", &self.identity().certificate)];
        all.extend(
            self.signers().all().map(|(profile, own)| of(profile.name(), own.certificate())),
        );
        for kind in [Kind::Vical, Kind::Rical] {
            let Some(latest) = &contents.series(kind).latest else { continue };
            let at =
                latest.list.valid_until().min(latest.list.next_update.unwrap_or(Timestamp::MAX));
            all.push(Ending {
                kind: kind.name(),
                id: latest.list.issue_id.unwrap_or_default().to_string(),
                at,
            });
        }
        for (id, authority) in contents.authorities() {
            let at = authority.certificate().not_after();
            // A root that has ended is history, and its CRL with it.
            if at >= self.clock.now() {
                all.push(Ending { kind: "root", id: id.clone(), at });
                let due = authority.crl.as_ref().and_then(|crl| crl.next_update());
                all.extend(due.map(|at| Ending { kind: "crl", id: id.clone(), at }));
            }
        }
        all
    }
}

pub const CERTIFICATE_NOTICE: SignedDuration = SignedDuration::from_hours(42 * 24);
pub const CRL_NOTICE: SignedDuration = SignedDuration::from_hours(7 * 24);

//! Warns, for weeks, of certificates and CRLs that are about to end.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::x509::Certificate;
use mdoc_vical::Kind;

use crate::app::App;
use crate::metrics::Expiring;
use crate::store::StoreError;

pub async fn warn(app: &Arc<App>) -> Result<(), StoreError> {
    for warning in warnings(app) {
        tracing::warn!("{warning}");
    }
    Ok(())
}

pub fn warnings(app: &App) -> Vec<String> {
    let (now, contents) = (app.clock.now(), app.repository.contents());
    let near = ends(app).into_iter().filter_map(|(Expiring { kind, id }, end)| {
        let notice = notice_for(kind);
        let verb = if end < now { "ended" } else { "ends" };
        (end.duration_since(now) < notice).then(|| format!("the {kind} {id} {verb} at {end}"))
    });
    let mut warnings: Vec<String> = near.collect();
    let (signers, identity) = (app.signers(), app.identity());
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
    if signers
        .usable(&contents, now)
        .next()
        .is_some_and(|signer| !signer.own.shares_root_with(&identity.own))
    {
        warnings.push("the signer and the TLS certificate are under differently named roots; readers without the link will refuse the answers".into());
    }
    if !identity.certificate.ocsp_urls().is_empty() && app.config.ocsp_signers.is_empty() {
        warnings.push("the TLS certificate names an OCSP responder, but there is no [[ocsp_signer]] to staple for it".into());
    }
    warnings
}

pub fn notice_for(kind: &str) -> SignedDuration {
    if matches!(kind, "crl" | "vical" | "rical") { CRL_NOTICE } else { CERTIFICATE_NOTICE }
}

/// Everything that has an end, with its end.
pub fn ends(app: &App) -> Vec<(Expiring, Timestamp)> {
    let of = |kind, certificate: &Certificate| {
        (Expiring { kind, id: certificate.serial().to_string() }, certificate.not_after())
    };
    let mut all = vec![of("tls-server", &app.identity().certificate)];
    all.extend(app.signers().all().map(|(profile, own)| of(profile.name(), own.certificate())));
    for kind in [Kind::Vical, Kind::Rical] {
        let Some(latest) = app.repository.contents().series(kind).latest.clone() else { continue };
        let end = latest.list.valid_until().min(latest.list.next_update.unwrap_or(Timestamp::MAX));
        all.push((
            Expiring {
                kind: kind.name(),
                id: latest.list.issue_id.unwrap_or_default().to_string(),
            },
            end,
        ));
    }
    for (id, authority) in app.repository.contents().authorities() {
        let end = authority.certificate().not_after();
        // A root that has ended is history, and its CRL with it.
        if end >= app.clock.now() {
            all.push((Expiring { kind: "root", id: id.clone() }, end));
            let due = authority.crl.as_ref().and_then(|crl| crl.next_update());
            all.extend(due.map(|due| (Expiring { kind: "crl", id: id.clone() }, due)));
        }
    }
    all
}

pub const CERTIFICATE_NOTICE: SignedDuration = SignedDuration::from_hours(42 * 24);
pub const CRL_NOTICE: SignedDuration = SignedDuration::from_hours(7 * 24);

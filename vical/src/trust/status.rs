//! How each list stands, as data.

use jiff::Timestamp;
use serde::Serialize;

use super::feed::Look;
use crate::any::{AnyList, Role};
use crate::{Entry, ErrorCode};

/// How one list stands. Each list below a list of lists has one of its own.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ListStatus {
    /// Its name in the trust file, or else its source. One below a list of lists is `NAME/TERRITORY`.
    pub name: String,
    /// Its URL or path.
    pub source: String,
    /// Whom it vouches for.
    #[serde(rename = "for")]
    pub role: Role,
    /// Whether it vouches for anyone now.
    pub usable: bool,
    /// `vical`, `rical`, `etsi-xml` or `etsi-json`. This and what follows are of the last good issue.
    pub format: Option<String>,
    /// Who published it.
    pub provider: Option<String>,
    /// Its id, or its sequence number.
    pub issue_id: Option<u64>,
    /// When it was issued.
    pub date: Option<Timestamp>,
    /// When its successor is due.
    pub next_update: Option<Timestamp>,
    /// When the source last had it.
    pub refreshed_at: Option<Timestamp>,
    /// How long ago that was.
    pub age_seconds: Option<i64>,
    /// When it stops serving, unless it is refreshed.
    pub usable_until: Option<Timestamp>,
    /// How many of its certificates are trusted.
    pub entries: usize,
    /// Why it is not usable; or else why the last refresh failed, if it did.
    pub error: Option<String>,
    /// The kind of that error, where it is known.
    pub code: Option<ErrorCode>,
    /// What may be wrong with its entry in the trust file, or with the cache.
    pub warnings: Vec<String>,
    /// Its provider is late with the next issue, or with a signer or a CRL that is about to end.
    pub notice: Option<String>,
}

impl ListStatus {
    /// `looks` are of one list, and of those below it.
    pub(crate) fn of_all(looks: &[Look], now: Timestamp) -> Vec<Self> {
        let mut all: Vec<Self> = looks.iter().map(|look| Self::of(look, now)).collect();
        let is_whole = all.iter().all(|status| status.usable);
        let trusted: usize = all.iter().map(|status| status.entries).sum();
        if let Some((status, top)) = all.first_mut().zip(looks.first()).filter(|_| is_whole) {
            let of_look =
                |look: &Look| look.held.as_ref().map(|it| it.entries(status.role, &[], now));
            let listed: Vec<Entry> = looks.iter().filter_map(of_look).flatten().collect();
            for digits in top.source.scope.idle_exclusions(&listed) {
                status.warnings.push(format!("it does not list {digits}, which is to be left out"));
            }
            if trusted == 0 {
                status.warnings.push(NOBODY.into());
            }
        }
        all
    }

    fn of(look: &Look, now: Timestamp) -> Self {
        let Look { source, verdict, held, seen_at, .. } = look;
        let role = source.role.unwrap_or_default();
        let facts = held.as_deref().map(AnyList::facts);
        let end_of_grace = seen_at.and_then(|seen_at| seen_at.checked_add(source.grace).ok());
        let cause = verdict.as_ref().err();
        Self {
            name: source.name.clone(),
            source: source.location.clone(),
            role,
            usable: verdict.is_ok(),
            format: facts.as_ref().map(|facts| facts.format.clone()),
            provider: facts.as_ref().map(|facts| facts.provider.clone()),
            issue_id: facts.as_ref().and_then(|facts| facts.id),
            date: facts.as_ref().map(|facts| facts.date),
            next_update: facts.as_ref().and_then(|facts| facts.next_update),
            refreshed_at: *seen_at,
            age_seconds: seen_at.map(|seen_at| now.duration_since(seen_at).as_secs()),
            usable_until: held
                .as_ref()
                .zip(end_of_grace)
                .map(|(it, end)| it.valid_until().min(end)),
            entries: verdict.as_ref().map_or(0, |it| source.scope.entries_of(it, role, now).len()),
            error: cause.map(ToString::to_string).or_else(|| look.trouble.clone()),
            code: cause.or(look.refusal.as_ref()).map(|cause| cause.code()),
            warnings: look
                .cache_failure
                .iter()
                .map(|why| format!("it is not remembered: {why}"))
                .collect(),
            notice: None,
        }
    }
}

const NOBODY: &str = "it vouches for nobody; check its role, its document types and its countries";

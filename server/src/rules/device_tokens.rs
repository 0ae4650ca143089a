//! Finding a token of either kind. One that a device minted has no row until a reader presents it.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::{Consent, DocRequest};
use mdoc_credentials::device_token;

use super::retrieval::with_large;
use super::{Refusal, later};
use crate::app::App;
use crate::store::{DeviceClaim, Finding, Grant, Presented, Secret, Stage};

/// `None` for a token that is unknown, false, expired, spent or withdrawn.
pub async fn find(
    app: &App,
    token: &str,
    wanted: &[DocRequest],
    now: Timestamp,
) -> Result<Option<Presented>, Refusal> {
    let (secret, with_large) = (Secret::Token(token), with_large(app, wanted));
    if !device_token::is_device_minted(token) {
        return Ok(app.store.find(secret, with_large, now).await?);
    }
    let opened =
        device_token::open(token, app.config.issuer.base_url(), app.token_keys.ring().live(now));
    let Some(opened) = opened.filter(|opened| opened.issued_at.duration_since(now) <= CLOCK_AHEAD)
    else {
        return Ok(None);
    };
    let latest_end = opened.expires_at.min(later(opened.issued_at, MAX_SECONDS));
    let end =
        latest_end.min(later(opened.issued_at, app.config.retrieval.max_token_seconds.into()));
    // A consent that began in time may end after the token would have.
    if end <= now && opened.consent == Consent::Given {
        return Ok(None);
    }

    let (device_id, once) =
        (hex::encode(opened.device_id), format!("token {}", hex::encode(opened.id)));
    let claim = DeviceClaim { device_id: &device_id, once: &once };
    let claimed = match app.store.find_either(secret, Some(claim), with_large, now).await? {
        Some(Finding::Token(under_way)) => return Ok(Some(under_way)),
        Some(Finding::Device(claimed))
            if now < end
                && claimed.device.tokens_from.max(app.tokens_from)
                    <= opened.issued_at.as_second() =>
        {
            claimed
        }
        _ => return Ok(None),
    };
    let Some(release) = opened.verify(&claimed.device.public_key()?, wanted) else {
        return Ok(None);
    };
    let stage = if opened.consent == Consent::Ask { Stage::ToAsk } else { Stage::Given };
    let grant = Grant { stage, devices: vec![device_id], ..Grant::of(release) };
    // The configured cap plays no part here: raising it later must not bring a spent token back.
    Ok(Some(claimed.into_token(grant, later(latest_end, REPLICAS_APART))))
}

const MAX_SECONDS: i64 = 3600;
pub const CLOCK_AHEAD: SignedDuration = SignedDuration::from_secs(30);
/// How long an id is remembered past its end, in case another replica's clock is behind.
pub const REPLICAS_APART: i64 = 300;

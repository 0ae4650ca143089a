//! The gap between a backup and its restore, in which what was revoked or erased is back, and what was issued is unknown.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_kit::{Clock, Failure};
use mdoc_store::{StoreError, Unaccounted, check_is_unused};

use crate::access::{Gate, Operation, Principal};
use crate::config::Config;
use crate::database::Database;
use crate::replicas::Replica;
use crate::time::{DAY, MAX_DEVICE_CLOCK_AHEAD, later};

/// Fails for a restored database whose gap is open, unless the operator `accepts` the gap since that very time.
pub fn require_no_gap(
    database: &Database,
    clock: &Arc<dyn Clock>,
    principal: &Principal,
    accepts: Option<Timestamp>,
) -> Result<(), Failure> {
    let Some(since) = database.store.restored()?.gap_since else { return Ok(()) };
    if accepts != Some(since) {
        return Err(Failure::refused(
            ErrorCode::Refused,
            format!(
                "this database is a backup of {since}, so whatever was revoked or erased since then is back. \
                 Run `restore` again with --old-database; if that is gone, repeat them under --admin-only, \
                 bring the CA's latest CRL, and then serve with --accept-gap-since {since}"
            ),
        ));
    }
    // The ids of spent tokens are lost, and one may be dated ahead.
    let tokens_from = later(clock.now(), MAX_DEVICE_CLOCK_AHEAD.as_secs() + 1);
    let gate = Gate::new(database, clock);
    gate.enter(principal, Operation::ACCEPT_GAP)
        .about("since", since)
        .run(|| Ok(database.store.close_gap(tokens_from)?))
}

/// For a database that was set back to `since` without `restore`, as by PostgreSQL's point-in-time recovery.
pub fn open_gap(
    config: &Config,
    clock: &Arc<dyn Clock>,
    principal: &Principal,
    since: Timestamp,
) -> Result<(), Failure> {
    if clock.now() < since {
        return Err(Failure::usage(
            "--since is in the future; give the time to which the database was set back",
        ));
    }
    check_is_unused(&config.database.url).map_err(|_| {
        Failure::refused(
            ErrorCode::Conflict,
            "the database is in use, or cannot be reached; stop every replica first",
        )
    })?;
    let database = Database::open_existing(config)?;
    Gate::new(&database, clock).enter(principal, Operation::OPEN_GAP).about("since", since).run(
        || {
            database.store.open_gap(since)?;
            Ok(note_unknown_copies(config, &database, since, clock.now())?)
        },
    )
}

/// Revokes every copy that was issued in a gap. Gives the start of the gap, unless there is nothing to revoke.
pub fn revoke_gap_copies(
    database: &Database,
    clock: &Arc<dyn Clock>,
    principal: &Principal,
) -> Result<Option<Timestamp>, Failure> {
    settle(database, clock, (principal, Operation::REVOKE_GAP_COPIES), || {
        database.store.revoke_unaccounted()
    })
}

/// Accepts that they stay valid until they expire.
pub fn keep_gap_copies(
    database: &Database,
    clock: &Arc<dyn Clock>,
    principal: &Principal,
) -> Result<Option<Timestamp>, Failure> {
    let forget = || database.store.set_unaccounted(Unaccounted::default());
    settle(database, clock, (principal, Operation::KEEP_GAP_COPIES), forget)
}

/// Until now, copies of the longest life may have been issued.
pub(super) fn note_unknown_copies(
    config: &Config,
    database: &Database,
    since: Timestamp,
    now: Timestamp,
) -> Result<(), StoreError> {
    let store = &database.store;
    let after = |days: u16| later(now, i64::from(days) * DAY);
    let of_mdocs = after(config.issuance.days);
    let of_codes = config.claim169.as_ref().map(|codes| after(codes.days));
    Replica::forget_all(store)?;
    store.note_set_back_at(Some(now))?;
    store.note_unaccounted(since, of_mdocs.max(of_codes.unwrap_or(of_mdocs)))
}

fn settle(
    database: &Database,
    clock: &Arc<dyn Clock>,
    (principal, operation): (&Principal, Operation),
    work: impl FnOnce() -> Result<(), StoreError>,
) -> Result<Option<Timestamp>, Failure> {
    let gate = Gate::new(database, clock);
    let action = gate.enter(principal, operation);
    action.authorize()?;
    let Some(since) = database.store.unaccounted()?.since else { return Ok(None) };
    action.about("since", since).run(|| Ok(work().map(|()| Some(since))?))
}

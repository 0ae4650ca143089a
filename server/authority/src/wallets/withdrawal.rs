//! Withdrawing a holder's tokens, also those that their devices minted and that have no row.

use jiff::Timestamp;
use mdoc_store::{Device, Grant, HolderRows, StoreError};

use crate::time::MAX_DEVICE_CLOCK_AHEAD;

/// Withdraws the tokens for which `is_withdrawn`, and all that the holder's devices have minted so far, which
/// may be dated a little ahead.
pub(crate) fn withdraw_tokens(
    rows: &mut HolderRows,
    now: Timestamp,
    is_withdrawn: impl Fn(&Grant) -> bool,
) -> Result<(), StoreError> {
    withdraw_before(rows, now.as_second() + MAX_DEVICE_CLOCK_AHEAD.as_secs() + 1)?;
    // Devices came first: that waited for any row that one of their tokens was about to add.
    rows.withdraw_tokens(is_withdrawn)
}

/// Refuses every token that the holder's devices date before this second, or before an earlier withdrawal.
pub(super) fn withdraw_before(rows: &mut HolderRows, second: i64) -> Result<(), StoreError> {
    for device in rows.enrolled_devices()? {
        let withdrawn_before = device.withdrawn_before.max(second);
        let tokens_from = if rows.switches().is_on() { withdrawn_before } else { i64::MAX };
        rows.put_device(&Device { tokens_from, withdrawn_before, ..device })?;
    }
    Ok(())
}

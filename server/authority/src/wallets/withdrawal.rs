//! Withdrawing a holder's tokens, also those that their devices minted and that have no row.

use jiff::Timestamp;
use mdoc_store::{Device, Grant, HolderRows, StoreError};

/// Withdraws the tokens for which `is_withdrawn`, and all that the holder's devices have minted so far.
pub(crate) fn withdraw_tokens(
    rows: &mut HolderRows,
    now: Timestamp,
    is_withdrawn: impl Fn(&Grant) -> bool,
) -> Result<(), StoreError> {
    let tokens_from = if rows.switches().is_on() { now.as_second() } else { i64::MAX };
    // Devices first: that waits for any row that one of their tokens is about to add.
    for device in rows.devices()? {
        rows.put_device(&Device { tokens_from, ..device })?;
    }
    rows.withdraw_tokens(is_withdrawn)
}

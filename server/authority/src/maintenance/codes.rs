//! Cancelling all that someone could still use to get in, after a break-in.

use std::sync::Arc;

use mdoc_kit::{Clock, Failure};

use crate::access::{Gate, Operation, Principal};
use crate::database::Database;

/// Deletes every token, offer, enrolment code and session of the console. Servers may run meanwhile.
pub fn cancel_codes(
    database: &Database,
    clock: &Arc<dyn Clock>,
    principal: &Principal,
) -> Result<(), Failure> {
    let gate = Gate::new(database, clock);
    gate.enter(principal, Operation::CANCEL_ALL_CODES).run(|| Ok(database.store.cancel_codes()?))
}

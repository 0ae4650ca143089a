//! Copying the whole database: to a backup, and to PostgreSQL.

use std::path::Path;
use std::sync::Arc;

use mdoc_kit::Clock;
use mdoc_service::database::DatabaseUrl;
use mdoc_store::Header;

use crate::access::{Gate, Operation, Principal};
use crate::database::Database;
use crate::error::Refusal;

/// Gives the backup's header, and its number of rows.
pub fn back_up(
    database: &Database,
    clock: &Arc<dyn Clock>,
    principal: &Principal,
    out: &Path,
) -> Result<(Header, usize), Refusal> {
    Gate::new(database, clock)
        .enter(principal, Operation::BACK_UP)
        .run(|| Ok(database.store.back_up(out, clock.now())?))
}

/// Gives the number of rows. `database` never serves again.
pub fn move_database(
    database: &Database,
    clock: &Arc<dyn Clock>,
    principal: &Principal,
    target: &DatabaseUrl,
) -> Result<usize, Refusal> {
    Gate::new(database, clock)
        .enter(principal, Operation::MOVE_DATABASE)
        .run(|| Ok(database.store.move_to(target)?))
}

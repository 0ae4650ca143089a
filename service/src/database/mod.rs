//! Connections to SQLite and PostgreSQL, and transactions on them.

mod connections;
mod db;
mod error;
mod kept_statement;
pub mod postgres;
mod sqlite;
mod url;
mod waiting;
mod write_turn;

pub use self::connections::{Connections, Location};
pub use self::db::{Asked, Db, establish};
pub use self::error::{DatabaseError, TransactionError};
pub use self::sqlite::establish_sqlite;
pub use self::url::DatabaseUrl;
pub use self::waiting::pause;
pub use self::write_turn::WriteTurn;

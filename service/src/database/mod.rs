//! Connections to SQLite and PostgreSQL, and transactions on them.

mod connection;
mod error;
mod postgres_tls;
mod url;
mod waiting;
mod write_turn;

pub use self::connection::{Connections, Db, establish, establish_sqlite, fast_client};
pub use self::error::{DatabaseError, TransactionError};
pub use self::url::DatabaseUrl;
pub use self::waiting::pause;
pub use self::write_turn::WriteTurn;

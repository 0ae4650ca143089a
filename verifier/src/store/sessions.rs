//! The rows of sessions. Each change is one statement that names the step which it follows, so of two
//! replicas that take the same step, one finds that it came second.

use diesel::prelude::*;
use jiff::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::opening::Store;
use super::schema::verifier_sessions as sessions;
use crate::refusal::Refusal;

pub struct SessionRow<T> {
    pub version: Version,
    pub value: T,
}

/// One row, at one step of its life.
#[derive(Clone)]
pub struct Version {
    pub hash: Vec<u8>,
    pub step: i32,
    /// In seconds.
    pub expires_at: i64,
}

impl Store {
    pub fn insert_session(&self, row: &SessionRow<impl Serialize>) -> Result<(), Refusal> {
        let Version { hash, step, expires_at } = &row.version;
        let sealed = self.seal_session(row)?;
        let columns = (
            sessions::hash.eq(hash),
            sessions::step.eq(step),
            sessions::expires_at.eq(expires_at),
            sessions::sealed.eq(&sealed),
        );
        self.connections
            .write(|db| Ok(db.defer(diesel::insert_into(sessions::table).values(columns))?))
    }

    /// `None` also if it has expired.
    pub fn session<T: DeserializeOwned>(
        &self,
        hash: &[u8],
        now: Timestamp,
    ) -> Result<Option<SessionRow<T>>, Refusal> {
        let columns = (sessions::step, sessions::expires_at, sessions::sealed);
        let live = sessions::table.find(hash).filter(sessions::expires_at.gt(now.as_second()));
        let query = live.select(columns);
        let mut found: Vec<(i32, i64, Vec<u8>)> =
            self.connections.read(|db| Ok(db.rows(query)?))?;
        let Some((step, expires_at, sealed)) = found.pop() else { return Ok(None) };
        let version = Version { hash: hash.to_vec(), step, expires_at };
        let value = self.open_value(&[SESSION_ROW, hash, &version.in_the_clear()], &sealed)?;
        Ok(Some(SessionRow { version, value }))
    }

    /// Gives whether the row was still at `after_step`.
    pub fn replace_session(
        &self,
        after_step: i32,
        row: &SessionRow<impl Serialize>,
    ) -> Result<bool, Refusal> {
        let Version { hash, step, expires_at } = &row.version;
        let sealed = self.seal_session(row)?;
        let unchanged = sessions::table.find(hash).filter(sessions::step.eq(after_step));
        let columns = (
            sessions::step.eq(step),
            sessions::expires_at.eq(expires_at),
            sessions::sealed.eq(&sealed),
        );
        self.connections.write(|db| Ok(diesel::update(unchanged).set(columns).execute(db)? == 1))
    }

    /// Gives whether it was this call that deleted it.
    pub fn delete_session(&self, Version { hash, step, .. }: &Version) -> Result<bool, Refusal> {
        let unchanged = sessions::table.find(hash).filter(sessions::step.eq(step));
        self.connections.write(|db| Ok(diesel::delete(unchanged).execute(db)? == 1))
    }

    /// Deletes a batch of expired sessions, and gives whether there may be more.
    pub fn purge_sessions(&self, now: Timestamp) -> Result<bool, Refusal> {
        let statement = format!(
            "DELETE FROM verifier_sessions WHERE hash IN \
             (SELECT hash FROM verifier_sessions WHERE expires_at <= {now} LIMIT {BATCH}) AND expires_at <= {now}",
            now = now.as_second()
        );
        self.connections.write(|db| Ok(diesel::sql_query(&statement).execute(db)? == BATCH))
    }

    /// Those that have not expired.
    pub fn count_sessions(&self, now: Timestamp) -> Result<i64, Refusal> {
        let live = sessions::table.filter(sessions::expires_at.gt(now.as_second()));
        self.connections.read(|db| Ok(live.count().get_result(db)?))
    }

    fn seal_session(
        &self,
        SessionRow { version, value }: &SessionRow<impl Serialize>,
    ) -> Result<Vec<u8>, Refusal> {
        self.seal(&[SESSION_ROW, &version.hash, &version.in_the_clear()], value)
    }
}

impl Version {
    fn in_the_clear(&self) -> Vec<u8> {
        [&self.step.to_be_bytes()[..], &self.expires_at.to_be_bytes()].concat()
    }
}

const SESSION_ROW: &[u8] = b"verifier session";
const BATCH: usize = 500;

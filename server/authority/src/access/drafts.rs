//! A long form between its steps, so that a browser's Back loses nothing, and nor does signing in again.

use std::sync::Arc;

use mdoc_store::ConsoleRow;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::sessions::{Session, Sessions};
use crate::error::Refusal;
use crate::time::later;

impl Sessions {
    /// Replaces the draft of this name, or with `None` deletes it.
    pub async fn keep_draft(
        self: &Arc<Self>,
        session: &Session,
        name: &str,
        draft: Option<impl Serialize + Send + 'static>,
    ) -> Result<(), Refusal> {
        let id = row_id(session, name);
        let keep = move |Self { store, clock, .. }: &Self| match draft {
            Some(draft) => store.put_console_row(
                ConsoleRow::Draft,
                &id,
                &draft,
                later(clock.now(), LIFE_SECONDS),
            ),
            None => store.delete_console_row(ConsoleRow::Draft, &id).map(drop),
        };
        Ok(self.lane.run(self, keep).await?)
    }

    /// Only the person or the key that wrote it has it.
    pub async fn draft<T: DeserializeOwned + Send + 'static>(
        self: &Arc<Self>,
        session: &Session,
        name: &str,
    ) -> Result<Option<T>, Refusal> {
        let id = row_id(session, name);
        let read =
            move |this: &Self| this.store.console_row(ConsoleRow::Draft, &id, this.clock.now());
        Ok(self.lane.run(self, read).await?)
    }
}

fn row_id(session: &Session, name: &str) -> String {
    serde_json::json!([session.principal.identity(), name]).to_string()
}

const LIFE_SECONDS: i64 = 2 * 3600;

//! What became of each form that a session has sent, so that sending one again does nothing more.

use std::sync::Arc;

use mdoc_service::deadline::Deadline;
use mdoc_store::ConsoleRow;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::sessions::{Session, Sessions};
use crate::error::Refusal;
use crate::time::later;

#[derive(PartialEq)]
pub enum Claim {
    Ours,
    /// Another request has it, and may still be at work.
    Recent,
    LongAgo,
}

impl Sessions {
    /// A receipt can hold a new secret, so it is kept only briefly.
    pub const RECEIPT_MINUTES: i64 = 15;

    /// It is ours once for each form, on any replica, for as long as the session lasts.
    pub async fn claim_form(
        self: &Arc<Self>,
        session: &Session,
        form: &str,
    ) -> Result<Claim, Refusal> {
        let id = row_id(&session.id, form);
        let ends_at = session.ends_at;
        let claim = move |Self { store, clock, .. }: &Self| {
            let now = clock.now();
            Ok(match store.console_row(ConsoleRow::SentForm, &id, now)? {
                Some(sent_at) if later(sent_at, MAX_WORK_SECONDS) < now => Claim::LongAgo,
                None if store.add_console_row(ConsoleRow::SentForm, &id, &now, ends_at)? => {
                    Claim::Ours
                }
                _ => Claim::Recent,
            })
        };
        self.lane.run(self, claim).await
    }

    /// For a form that has done nothing, and so may be sent again.
    pub async fn release_form(self: &Arc<Self>, session: &Session, form: &str) {
        let id = row_id(&session.id, form);
        let release = move |this: &Self| this.store.delete_console_row(ConsoleRow::SentForm, &id);
        // Its sender is then told that it was sent before, and can open the page again.
        let _ = self.lane.run(self, release).await;
    }

    pub async fn keep_receipt(
        self: &Arc<Self>,
        session: &Session,
        form: &str,
        receipt: impl Serialize + Send + 'static,
    ) -> Result<(), Refusal> {
        let id = row_id(&session.id, form);
        let keep = move |this: &Self| {
            let end = later(this.clock.now(), Self::RECEIPT_MINUTES * 60);
            Deadline::afterwards(|| {
                this.store.add_console_row(ConsoleRow::Receipt, &id, &receipt, end)
            })
        };
        Ok(self.lane.run(self, keep).await.map(drop)?)
    }

    /// Only the session that sent the form has it.
    pub async fn receipt<T: DeserializeOwned + Send + 'static>(
        self: &Arc<Self>,
        session: &Session,
        form: &str,
    ) -> Result<Option<T>, Refusal> {
        self.read_receipt(row_id(&session.id, form)).await
    }

    /// The same for a session that has ended.
    pub async fn receipt_by_ticket<T: DeserializeOwned + Send + 'static>(
        self: &Arc<Self>,
        tickets: impl Iterator<Item = &str>,
        form: &str,
    ) -> Result<Option<T>, Refusal> {
        match self.id_in(tickets) {
            Some(session) => self.read_receipt(row_id(&session, form)).await,
            None => Ok(None),
        }
    }

    async fn read_receipt<T: DeserializeOwned + Send + 'static>(
        self: &Arc<Self>,
        id: String,
    ) -> Result<Option<T>, Refusal> {
        let read =
            move |this: &Self| this.store.console_row(ConsoleRow::Receipt, &id, this.clock.now());
        Ok(self.lane.run(self, read).await?)
    }
}

fn row_id(session: &str, form: &str) -> String {
    format!("{session} {form}")
}

const MAX_WORK_SECONDS: i64 = 30;

//! The steps that every form shares: read, sign, record. Only signing takes a thread.

use std::sync::Arc;
use std::time::Duration;

use mdoc_store::{
    AuditEntry, Audited, FAILED, HolderKey, HolderRef, Issued, NewCopies, SealedSource, StoreError,
};
use tokio::sync::Semaphore;

use super::entries::Taken;
use super::source::{Found, refusal_for};
use super::subject::Issuance;
use crate::access::Action;
use crate::error::Refusal;
use crate::names::{DocumentRef, Precondition, holder_id};

pub(super) enum Asker<'a> {
    Operator(Action<'a>, &'a DocumentRef),
    /// An enrolled one or a wallet, of this holder.
    Device(&'a HolderKey),
}

/// A credential that has not left yet.
pub(super) struct Signed<T> {
    pub credential: T,
    /// Unless it has no status entry.
    pub copies: Option<(NewCopies, Taken)>,
}

impl Issuance {
    /// Each copy is held in memory from its signing until it is recorded.
    pub(crate) fn room() -> Semaphore {
        Semaphore::new(MAX_COPIES_UNDER_WAY)
    }

    pub(super) async fn issue<T: Send + 'static>(
        self: &Arc<Self>,
        asker: Asker<'_>,
        (doc_type, count): (&str, usize),
        sign: impl FnOnce(Found) -> Result<Signed<T>, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let entry = match &asker {
            Asker::Operator(action, _) => action.authorize()?,
            Asker::Device(_) => None,
        };
        let room = self.under_way.acquire_many(count.clamp(1, MAX_COPIES_UNDER_WAY) as u32);
        let _room = tokio::time::timeout(ROOM_TIME, room).await.map_err(|_| StoreError::Busy)?;
        let rows = self.find(&asker, doc_type).await;
        let holder = rows.as_ref().ok().and_then(|rows| rows.as_ref().map(SealedSource::holder));
        let doc_type = doc_type.to_owned();
        let precondition = match &asker {
            Asker::Operator(_, document) => document.precondition.clone(),
            Asker::Device(_) => Precondition::default(),
        };
        let signing = async {
            let rows = rows?;
            let sign = move |issuance: &Self| {
                sign(Found { issuance, rows, doc_type: &doc_type, precondition: &precondition })
            };
            self.lane.run(self, sign).await
        };
        let audited =
            |follow_up| entry.clone().map(|entry: AuditEntry| Audited { entry, follow_up });
        match signing.await {
            Ok(Signed { credential, copies }) => {
                let mut issued = Issued { holder, copies: None, audited: audited(None) };
                if let Some((audited, (new, _))) = issued.audited.as_mut().zip(copies.as_ref()) {
                    audited.entry.about.insert("batch".into(), hex::encode(new.id).into());
                }
                self.record(issued, copies).await.map(|()| credential)
            }
            Err(refusal) => {
                if !refusal.is_outage() {
                    let _ = self
                        .record(
                            Issued { holder, copies: None, audited: audited(Some(FAILED)) },
                            None,
                        )
                        .await;
                }
                Err(refusal)
            }
        }
    }

    async fn find(
        &self,
        asker: &Asker<'_>,
        doc_type: &str,
    ) -> Result<Option<SealedSource>, Refusal> {
        // Others share the query, so it gets no text that the database might refuse.
        let doc_type = self.catalog.get(doc_type).map_or("", |schema| schema.id());
        Ok(match asker {
            Asker::Operator(_, DocumentRef { holder, .. }) => {
                self.queues.find(HolderRef::Id(&holder_id(holder)?), doc_type, false).await?
            }
            Asker::Device(holder) => self.queues.find((*holder).into(), doc_type, true).await?,
        })
    }

    async fn record(
        &self,
        issued: Issued,
        copies: Option<(NewCopies, Taken)>,
    ) -> Result<(), Refusal> {
        let (copies, mut taken) = copies.unzip();
        if copies.is_none() && issued.audited.is_none() {
            return Ok(());
        }
        // From here on they may be in the database, and go back only if they are known not to be.
        let entries = taken.as_mut().map(|taken| std::mem::take(&mut taken.entries));
        let verdict = self.queues.record(Issued { copies, ..issued }).await;
        if let (Ok(Some(_)) | Err(StoreError::Busy), Some((taken, entries))) =
            (&verdict, taken.as_mut().zip(entries))
        {
            taken.entries = entries;
        }
        verdict?.map_or(Ok(()), |objection| Err(refusal_for(objection)))
    }
}

const MAX_COPIES_UNDER_WAY: usize = 512;
const ROOM_TIME: Duration = Duration::from_secs(4);

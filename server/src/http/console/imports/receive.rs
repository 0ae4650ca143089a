//! Takes an upload in as it arrives, so that its size costs no memory.

use std::time::Duration;

use actix_web::web::{Bytes, Payload};
use futures_util::StreamExt;
use mdoc_authority::Refusal;
use mdoc_authority::uploads::{IncomingFile, PART_BYTES, Uploads};
use tokio::sync::mpsc;

use crate::http::console::frame::form::{Form, unreadable};
use crate::http::console::frame::visit::Visit;
use crate::http::subject::Shared;

#[derive(Default)]
pub struct Received {
    /// Its other fields.
    pub form: Form,
    /// With its name. If receiving fails, this is what has been stored.
    pub file: Option<(String, IncomingFile)>,
}

impl Received {
    pub async fn fill(
        &mut self,
        uploads: &Shared<Uploads>,
        visit: &Visit,
        mut payload: Payload,
    ) -> Result<(), Refusal> {
        let boundary = visit
            .boundary
            .clone()
            .ok_or_else(|| Refusal::Malformed("the form has no file".into()))?;
        // The parser wants a stream that can move to another thread, which a request's body cannot.
        let (sender, mut receiver) = mpsc::channel::<Result<Bytes, String>>(2);
        let limits = multer::SizeLimit::new().per_field(MAX_FIELD_BYTES).for_field(FILE, u64::MAX);
        let parts = multer::Multipart::with_constraints(
            futures_util::stream::poll_fn(move |context| receiver.poll_recv(context)),
            boundary,
            multer::Constraints::new().size_limit(limits.whole_stream(MAX_BODY_BYTES)),
        );
        let forward = async move {
            loop {
                let next = tokio::time::timeout(MAX_SILENCE, payload.next()).await;
                let chunk = match next {
                    Ok(None) => return,
                    Ok(Some(chunk)) => chunk.map_err(|error| error.to_string()),
                    Err(_) => Err("nothing came for a minute".into()),
                };
                let is_last = chunk.is_err();
                if sender.send(chunk).await.is_err() || is_last {
                    return;
                }
            }
        };
        tokio::join!(forward, self.read(uploads, visit, parts)).1
    }

    async fn read(
        &mut self,
        uploads: &Shared<Uploads>,
        visit: &Visit,
        mut parts: multer::Multipart<'_>,
    ) -> Result<(), Refusal> {
        for _ in 0..=MAX_FIELDS {
            let Some(part) = parts.next_field().await.map_err(unreadable)? else {
                return visit.check_csrf(&self.form);
            };
            if part.name() != Some(FILE) || self.file.is_some() {
                self.form.add_part(part).await?;
                continue;
            }
            // The token comes first in the form, so nothing is stored without it.
            visit.check_csrf(&self.form)?;
            self.store(uploads, visit, part).await?;
        }
        Err(Refusal::Malformed(format!("the form has more than {MAX_FIELDS} fields")))
    }

    async fn store(
        &mut self,
        uploads: &Shared<Uploads>,
        visit: &Visit,
        mut field: multer::Field<'_>,
    ) -> Result<(), Refusal> {
        let name = field.file_name().unwrap_or_default().to_owned();
        let principal = visit.principal();
        let (_, file) =
            self.file.insert((name, uploads.call(move |it| it.begin_file(&principal)).await?));
        let mut waiting = Vec::new();
        loop {
            let chunk = field.chunk().await.map_err(unreadable)?;
            waiting.extend_from_slice(chunk.as_deref().unwrap_or_default());
            while waiting.len() >= PART_BYTES || chunk.is_none() && !waiting.is_empty() {
                let part: Vec<u8> = waiting.drain(..waiting.len().min(PART_BYTES)).collect();
                let so_far = file.clone();
                *file = uploads.call(move |it| it.add_part(so_far, &part)).await?;
            }
            if chunk.is_none() {
                return Ok(());
            }
        }
    }
}

pub const FILE: &str = "sheet";
const MAX_FIELDS: usize = 10;
const MAX_FIELD_BYTES: u64 = 256 << 10;
const MAX_BODY_BYTES: u64 = mdoc_authority::uploads::MAX_UPLOAD_BYTES + (16 << 20);
const MAX_SILENCE: Duration = Duration::from_secs(60);

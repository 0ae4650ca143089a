//! Batches of signed copies.

use jiff::Timestamp;
use jiff::civil::Date;
use mdoc_authority::{CopyForm, LiveBatch};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub struct Batches {
    /// The one that ends first comes first.
    copies: Vec<Batch>,
}

#[derive(Serialize, ToSchema)]
pub struct Batch {
    id: String,
    /// Null for a batch that release 0.1 issued.
    #[schema(value_type = Option<String>, format = Date, required = true)]
    issued_on: Option<Date>,
    #[schema(value_type = String, format = DateTime)]
    valid_until: Timestamp,
    count: usize,
    /// The id of the enrolled device that fetched it.
    #[serde(skip_serializing_if = "Option::is_none")]
    device: Option<String>,
    /// `mdoc`, `jwt` or `claim169`. Release 0.1 did not record it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    form: Option<CopyForm>,
}

impl From<LiveBatch> for Batch {
    fn from(LiveBatch { id, valid_until, batch }: LiveBatch) -> Self {
        Self {
            id,
            issued_on: batch.issued_on,
            valid_until,
            count: batch.entries.len(),
            device: batch.device,
            form: batch.form,
        }
    }
}

impl From<Vec<LiveBatch>> for Batches {
    fn from(all: Vec<LiveBatch>) -> Self {
        Self { copies: all.into_iter().map(Into::into).collect() }
    }
}

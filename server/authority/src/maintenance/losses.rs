//! The report of what a restore has cost each holder.

use std::path::Path;

use mdoc_core::Value;
use mdoc_kit::FileError;
use mdoc_sheets::{Format, Writer, cell_for};
use mdoc_store::{Loss, LostWith};
use serde::Serialize;

/// One line of the report.
#[derive(Serialize)]
pub struct LossLine<'a> {
    pub holder: &'a str,
    /// `document`, `change`, `resumption`, `device` or `copies`.
    pub lost: &'static str,
    /// A document type, or a device's id.
    pub of: &'a str,
    pub consequence: &'static str,
}

pub fn loss_lines(losses: &LostWith) -> impl Iterator<Item = LossLine<'_>> {
    losses.iter().flat_map(|(holder, losses)| losses.iter().map(move |loss| line(holder, loss)))
}

/// CSV, unless the name says otherwise.
pub(super) fn write_losses(file: &Path, losses: &LostWith) -> Result<(), FileError> {
    let format = Format::of(file).unwrap_or(Format::Csv);
    let mut writer = Writer::create(file, format)?;
    format.is_table().then(|| writer.cells(HEADING.map(Into::into))).transpose()?;
    for line in loss_lines(losses) {
        let as_text = |text: &str| {
            cell_for(&Value::Text(text.into()), None, format).as_str().unwrap_or_default().into()
        };
        match format.is_table() {
            true => {
                writer.cells([line.holder, line.lost, line.of, line.consequence].map(as_text))?
            }
            false => writer.json(&serde_json::json!(line).to_string())?,
        }
    }
    writer.finish()
}

fn line<'a>(holder: &'a str, loss: &'a Loss) -> LossLine<'a> {
    let (lost, of, consequence) = match loss {
        Loss::Document { doc_type } => (
            "document",
            doc_type,
            "it was added or reissued since the backup, and is gone: import it again",
        ),
        Loss::Change { doc_type } => {
            ("change", doc_type, "it has the backup's values again: import it again")
        }
        Loss::Resumption { doc_type } => {
            ("resumption", doc_type, "it is suspended again: resume it")
        }
        Loss::Device { id } => (
            "device",
            id,
            "it is no longer enrolled: send a new code. The mdocs on it stay valid, unless they are listed as lost or you revoke them",
        ),
        Loss::Copies { doc_type } => (
            "copies",
            doc_type,
            "they are revoked: the wallet must fetch new ones, and a printed code must be replaced",
        ),
    };
    LossLine { holder, lost, of, consequence }
}

const HEADING: [&str; 4] = ["holder", "lost", "of", "consequence"];

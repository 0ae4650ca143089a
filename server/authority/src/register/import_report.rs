//! The file that lists each holder whom an import affects. It has no value from any record.

use std::path::Path;

use mdoc_core::{DocumentType, Value};
use mdoc_kit::FileError;
use mdoc_sheets::{Format, Writer, cell_for, column_name};
use mdoc_store::{Effect, Status};
use serde_json::json;

pub(super) struct ImportReport<'a> {
    writer: Writer,
    format: Format,
    schema: &'a DocumentType,
}

impl<'a> ImportReport<'a> {
    /// CSV, unless the name says otherwise. It appears only once it is finished.
    pub fn create(file: &Path, schema: &'a DocumentType) -> Result<Self, FileError> {
        let format = Format::of(file).unwrap_or(Format::Csv);
        let mut writer = Writer::create(file, format)?;
        format.is_table().then(|| writer.cells(HEADING.map(Into::into))).transpose()?;
        Ok(Self { writer, format, schema })
    }

    pub fn add(&mut self, effect: &Effect) -> Result<(), FileError> {
        let changes = changes_in(effect);
        if changes.is_empty() {
            return Ok(());
        }
        let name = |(namespace, id): &(String, String)| column_name(self.schema, namespace, id);
        let elements: Vec<String> = effect.changed.iter().map(name).collect();
        let Effect { holder, row, status, copies_ended, .. } = effect;
        if !self.format.is_table() {
            let line = json!({
                "holder": holder.as_str(), "row": row, "changes": changes, "status": status,
                "elements": elements, "copies_revoked": copies_ended,
            });
            return self.writer.json(&line.to_string());
        }
        let holder = cell_for(&Value::Text(holder.as_str().into()), None, self.format);
        self.writer.cells([
            holder.as_str().unwrap_or_default().into(),
            row.map(|row| row.to_string()).unwrap_or_default(),
            changes.join(" "),
            status.name().into(),
            elements.join(" "),
            copies_ended.to_string(),
        ])
    }

    pub fn finish(self) -> Result<(), FileError> {
        self.writer.finish()
    }
}

fn changes_in(effect: &Effect) -> Vec<&'static str> {
    if effect.is_overtaken {
        return vec!["overtaken"];
    }
    let new_status = effect.new_status();
    let all = [
        ("new", effect.status_before.is_none()),
        ("changed", !effect.changed.is_empty()),
        ("missing", effect.row.is_none()),
        ("suspended", new_status == Some(Status::Suspended)),
        ("resumed", new_status == Some(Status::Active)),
        ("revoked", new_status == Some(Status::Revoked)),
        ("rejected", effect.is_rejected),
        ("suspension-changed", effect.has_new_particulars),
        ("status-not-applied", effect.status_not_applied.is_some()),
    ];
    all.into_iter().filter(|(_, applies)| *applies).map(|(name, _)| name).collect()
}

const HEADING: [&str; 6] = ["holder", "row", "changes", "status", "elements", "copies_revoked"];

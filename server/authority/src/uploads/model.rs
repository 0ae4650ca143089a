//! An upload, and how far it has come.

use jiff::Timestamp;
use mdoc_sheets::{Mapping, Medium, Outline};
use serde::{Deserialize, Serialize};

use super::files::StoredFile;
use super::summary::UploadSummary;
use crate::register::Missing;

#[derive(Clone, Serialize, Deserialize)]
pub struct Upload {
    pub id: String,
    /// The file's, as its sender's computer had it.
    pub name: String,
    /// As the audit log names them.
    pub sent_by: String,
    pub(super) owner: Option<String>,
    pub sent_at: Timestamp,
    pub ends_at: Timestamp,
    /// It is deleted once it has been loaded.
    pub(super) file: StoredFile,
    pub settings: UploadSettings,
    /// It rises with each run, so that nobody loads by a dry run that they have not seen.
    pub run: u32,
    pub stage: Stage,
    pub outline: Outline,
    /// What the last run made.
    pub products: Vec<(Product, StoredFile)>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct UploadSettings {
    pub mapping: Mapping,
    /// Which of a zip archive's.
    pub table: Option<String>,
    /// With it, the file is the whole register.
    pub sync: Option<Missing>,
}

impl UploadSettings {
    /// Its messages name the page's choices, and not the command's flags.
    pub(super) fn mapping_for_page(&self) -> Mapping {
        Mapping { medium: Medium::Page, ..self.mapping.clone() }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Stage {
    Running {
        is_loading: bool,
        step: String,
        percent: u8,
        /// Its replica keeps moving this on.
        alive_until: Timestamp,
    },
    /// Its replica stopped, or lost the database. If it was loading, all of the file is written or none of it.
    Interrupted {
        was_loading: bool,
    },
    /// With the cause, which other settings may remove. Nothing is written.
    Stopped(String),
    Checked(Box<UploadSummary>),
    Loaded(Box<UploadSummary>),
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Product {
    /// The bad rows, in the form of a table or of JSON Lines, as the file had them.
    RejectsTable,
    RejectsJson,
    Report,
}

impl Product {
    pub fn file_name(self) -> &'static str {
        match self {
            Self::RejectsTable => "rejected-rows.csv",
            Self::RejectsJson => "rejected-rows.jsonl",
            Self::Report => "report.csv",
        }
    }
}

impl Upload {
    pub fn bytes(&self) -> u64 {
        self.file.bytes
    }

    pub(super) fn seen_at(mut self, now: Timestamp) -> Self {
        if let Stage::Running { is_loading, alive_until, .. } = self.stage
            && alive_until < now
        {
            self.stage = Stage::Interrupted { was_loading: is_loading };
        }
        self
    }
}

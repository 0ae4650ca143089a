//! Imports that staff make from a browser. The file and all that is known of it are in the database, so the
//! work goes on when the tab is closed, and any replica can show it.
//!
//! `subject` has what staff can do, and `run` the thread that checks or loads a file.

mod files;
mod model;
mod run;
mod subject;
mod summary;

pub use self::files::{IncomingFile, MAX_UPLOAD_BYTES, PART_BYTES, StoredFile};
pub use self::model::{Product, Stage, Upload, UploadSettings};
pub(crate) use self::run::RUNS_AT_ONCE;
pub use self::subject::Uploads;
pub use self::summary::{ElementChanges, FaultKind, UploadSummary};

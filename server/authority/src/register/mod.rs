//! The register of holders and their documents.

mod bulk;
mod checking;
mod documents;
mod export;
mod import;
mod progress;
mod validation;

pub use self::bulk::{DocumentPage, GivenDocument, StoredDocument};
pub use self::checking::{FileFindings, MAX_WARNINGS};
pub use self::documents::{HolderSummary, NamedDocument, Register};
pub use self::export::{ExportOrder, export};
pub use self::import::{ImportOrder, ImportOutcome};
pub use self::progress::Progress;

//! The register of holders and their documents.

mod applying;
mod bulk;
mod checking;
mod documents;
mod export;
mod holders;
mod import;
mod import_report;
mod progress;
mod search;
mod statuses;
mod subject;
mod sync;
mod validation;
mod writing;

pub use self::applying::{Applied, ImportPolicy, StatusDifference};
pub use self::bulk::{DocumentPage, GivenDocument, ListedRecord};
pub use self::checking::{FileFindings, MAX_WARNINGS};
pub use self::documents::Tagged;
pub use self::export::{ExportOrder, export};
pub use self::holders::{HolderReport, HolderSummary, NamedDocument};
pub use self::import::{ImportOrder, ImportOutcome};
pub use self::progress::{Progress, Silent};
pub use self::search::{SearchMatch, SearchQuery, SearchResult};
pub use self::subject::Register;
pub use self::sync::{MaxAffected, Missing};
pub use self::writing::StoredDocument;

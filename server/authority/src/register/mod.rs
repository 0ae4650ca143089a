//! The register of holders and their documents.

mod applying;
mod bulk;
mod checking;
mod documents;
mod export;
mod holders;
mod import;
mod import_report;
mod look_up;
mod preview;
mod progress;
mod search;
mod standing;
mod statuses;
mod subject;
mod sync;
mod validation;
mod writing;

pub use self::applying::{Applied, DryRun, ImportPolicy, StatusDifference};
pub use self::bulk::{DocumentPage, GivenDocument, ListedRecord};
pub use self::checking::{FileFindings, MAX_WARNINGS};
pub use self::documents::{Erased, Tagged};
pub use self::export::{ExportOrder, export};
pub use self::holders::{HolderReport, HolderSummary, NamedDocument};
pub use self::import::{ImportOrder, ImportOutcome};
pub use self::look_up::{Candidate, LookedUp, Particulars, without_padding};
pub use self::preview::Preview;
pub use self::progress::{Progress, Silent};
pub use self::search::{SearchMatch, SearchQuery, SearchResult};
pub use self::standing::Standing;
pub use self::subject::Register;
pub use self::sync::{MaxAffected, Missing};
pub use self::writing::StoredDocument;

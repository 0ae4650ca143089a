//! The server's database. Everything that goes in is sealed or hashed here, and nothing else sees a row.
//!
//! This crate is internal: it may change in any release, and other programs should not use it.
#![allow(missing_docs, reason = "in an internal crate, a name that explains itself needs none")]

mod admin_keys;
mod attested;
mod audit;
mod audit_index;
mod backup;
mod batch;
mod clients;
mod clock;
mod closing;
mod consents;
mod console_rows;
mod copies;
mod credentials;
mod damage;
mod data_keys;
#[cfg(test)]
mod deadline_tests;
mod devices;
mod documents;
mod enrollments;
mod error;
mod expiry;
mod first_settings;
mod fitness;
mod holders;
mod import_notes;
mod imports;
mod issuing;
mod list_use;
mod listing;
mod locks;
mod migrate;
mod model;
mod new_offers;
mod notices;
mod offers;
mod paging;
mod published;
mod records;
mod redemption;
mod rotation;
mod rows;
mod schema;
mod search;
mod settings;
mod spending;
mod status_lists;
mod statuses;
mod store;
mod table;
#[cfg(feature = "testing")]
pub mod testing;
#[cfg(test)]
mod tests;
mod tokens;
mod upload_parts;
mod used_ids;
mod waiters;
mod withdrawals;

pub use self::admin_keys::AdminKey;
pub use self::attested::{Attested, AttestedCursor};
pub use self::audit::{
    AUDIT_PAGE, AuditEntry, AuditRow, Audited, EXPORT, FAILED, HOLDER_ADDED, REFUSED, UNKNOWN,
};
pub use self::backup::{Header, Loss, LostWith, Restore, Unaccounted, check_is_unused};
pub use self::clients::{AuthMethod, Client};
pub use self::consents::StoredToken;
pub use self::console_rows::ConsoleRow;
pub use self::copies::{CertificateName, CopyBatch, CopyForm, LiveBatch};
pub use self::data_keys::KEY_LEASE;
pub use self::devices::{Device, MAX_DEVICES};
pub use self::documents::{Document, Written};
pub use self::enrollments::{EnrollmentRights, OpenEnrollment};
pub use self::error::StoreError;
pub use self::expiry::Expiring;
pub use self::first_settings::AuditHead;
pub use self::holders::HolderRows;
pub use self::imports::{
    Effect, ImportCounts, ImportLease, ImportRules, ImportSurvey, InFile, LEASE_SECONDS,
    SharedNumber, Spool, Staging,
};
pub use self::issuing::{
    Holdings, Issued, Issuing, MAX_FETCHED_COPIES, NewCopies, Objection, Recipient, SealedSource,
    Source,
};
pub use self::list_use::ListUse;
pub use self::listing::ListedDocument;
pub use self::migrate::{Survey, survey};
pub use self::model::{
    AskedElement, BoundKey, Cancellation, Change, CodeBinding, ConsentStage, DocumentState,
    DocumentStatus, Grant, HolderId, HolderKey, HolderRef, Offer, OfferTerms, ProviderEntry,
    PushedBinding, Question, ReaderName, RefreshGrant, RetrievalSwitches, Scope, SetBy, Status,
    TokenSecret, Until, Wallet,
};
pub use self::new_offers::{NewOffer, NotOffered};
pub use self::notices::Notice;
pub use self::offers::{FoundOffer, OfferUse, Offers, Redeemed};
pub use self::records::changed_elements;
pub use self::rotation::Pass;
pub use self::search::{FoundDocument, Matches, SearchTerm, folded, texts_in_role};
pub use self::settings::{
    CODE_KEYS_SETTING, RENEWED_KEYS_SETTING, REQUEST_KEY_SETTING, REQUESTED_KEYS_SETTING,
    TOKEN_KEYS_SETTING,
};
pub use self::spending::{ClaimedDevice, DeviceClaim, TokenOrDevice, UnspentToken};
pub use self::status_lists::StatusEntry;
pub use self::statuses::DocumentHead;
pub use self::store::{ChangeEffects, Store, StoreMetrics, StoreOptions};
pub use self::waiters::Watch;

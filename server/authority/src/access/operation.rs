//! Everything that an operator can do, with the rights that it takes and its name in the audit log.

use mdoc_store::Scope::{
    self, All, Audit, Devices, Erase, Issue, IssueClaim169, IssueJwt, IssueMdoc, Lookup, Read,
    Readers, Report, Repository, Search, Status, Suspend, Tokens, Wallets, Write,
};

#[derive(Clone, Copy)]
pub struct Operation {
    pub(super) name: &'static str,
    /// If not, only a refusal leaves an entry.
    pub(super) is_audited: bool,
    /// It takes one of these,
    pub(super) any_of: &'static [Scope],
    /// and this as well.
    pub(super) also: Option<Scope>,
}

impl Operation {
    // The register.
    pub const READ_DOCUMENT: Self = Self::audited("document.read", &[Read, Lookup]);
    pub const READ_STATUS: Self = Self::audited("document.read-status", &[Read, Lookup]);
    pub const READ_HOLDER: Self = Self::audited("holder.read", &[Read, Lookup]);
    pub const LIST_DOCUMENTS: Self = Self::audited("document.list", &[Read]);
    pub const SEARCH: Self = Self::audited("register.search", &[Search]);
    pub const REPORT: Self = Self::audited("holder.report", &[Report]);
    pub const PUT_DOCUMENT: Self = Self::audited("document.put", &[Write]);
    pub const PATCH_DOCUMENT: Self = Self::audited("document.patch", &[Write]);
    pub const PUT_DOCUMENTS: Self = Self::audited("document.put-many", &[Write]);
    pub const PREVIEW_DOCUMENT: Self = Self::unaudited("document.preview", &[Write]);
    pub const SET_STATUS: Self = Self::audited("document.status", &[Status, Suspend]);
    pub const REVOKE_DOCUMENT: Self = Self::audited("document.status", &[Status]);
    pub const REISSUE: Self = Self::audited("document.reissue", &[Write]).and(Status);
    pub const ERASE_DOCUMENT: Self = Self::audited("document.erase", &[Erase]);
    pub const ERASE_HOLDER: Self = Self::audited("holder.erase", &[Erase]);
    pub const IMPORT: Self = Self::audited("register.import", &[Write]);
    pub const SYNC: Self = Self::IMPORT.and(Status);
    pub const TRY_UPLOAD: Self = Self::audited("register.dry-run", &[Write]);
    /// The report of a sync names everyone who is not in its file, and so can list the register.
    pub const TRY_SYNC: Self = Self::TRY_UPLOAD.and(Read);
    pub const VIEW_UPLOADS: Self = Self::unaudited("upload.list", &[Write]);
    pub const VIEW_OTHERS_UPLOADS: Self = Self::unaudited("upload.list", &[All]);
    pub const DOWNLOAD_RESULT: Self = Self::audited("upload.download", &[Write]);
    pub const DISCARD_UPLOAD: Self = Self::audited("upload.discard", &[Write]);
    pub const TRY_IMPORT: Self = Self::unaudited("register.dry-run", &[Write]);
    pub const EXPORT: Self = Self::audited(mdoc_store::EXPORT, &[Read]);

    // Tokens and JWTs are made when a holder shows a document, so they are only counted.
    pub const MINT_TOKENS: Self = Self::unaudited("token.mint", &[Tokens]);
    pub const ISSUE_JWT: Self = Self::unaudited("issue.jwt", &[Issue, IssueJwt]);
    pub const ISSUE_MDOC: Self = Self::audited("issue.mdoc", &[Issue, IssueMdoc]);
    pub const ISSUE_CODE: Self = Self::audited("issue.claim169", &[Issue, IssueClaim169]);

    // Wallets.
    pub const INVITE_DEVICE: Self = Self::audited("device.invite", &[Devices]);
    /// For a device that may undo the holder's own choice.
    pub const INVITE_DEVICE_TO_SWITCH: Self = Self::INVITE_DEVICE.and(Status);
    pub const OFFER: Self = Self::audited("device.offer", &[Devices]);
    pub const LIST_DEVICES: Self = Self::audited("device.list", &[Read, Lookup, Wallets]);
    pub const REVOKE_DEVICE: Self = Self::audited("device.revoke", &[Status, Wallets]);
    pub const LIST_CODES: Self =
        Self::audited("enrollment.list", &[Read, Lookup, Wallets, Devices]);
    pub const CANCEL_CODES: Self = Self::audited("enrollment.cancel", &[Status, Wallets, Devices]);
    pub const LIST_COPIES: Self = Self::audited("copies.list", &[Read, Lookup, Wallets]);
    pub const REVOKE_COPIES: Self = Self::audited("copies.revoke", &[Status, Wallets]);
    pub const READ_RETRIEVAL: Self = Self::audited("retrieval.read", &[Read, Lookup]);
    pub const SWITCH_RETRIEVAL: Self = Self::audited("retrieval.switch", &[Status]);

    // Readers, and the repository.
    pub const PUT_CLIENT: Self = Self::audited("client.put", &[Readers]);
    pub const READ_CLIENT: Self = Self::audited("client.read", &[Readers]);
    pub const DELETE_CLIENT: Self = Self::audited("client.delete", &[Readers]);
    pub const LIST_CLIENTS: Self = Self::audited("client.list", &[Readers]);
    pub const VIEW_READERS: Self = Self::unaudited("reader.view", &[Readers]);
    pub const UPLOAD: Self = Self::audited("repository.upload", &[Repository]);

    // Access. Whoever can make a key can give it any scope, so that takes them all.
    pub const SIGN_IN: Self = Self::audited("console.sign-in", &[]);
    pub const SIGN_OUT: Self = Self::audited("console.sign-out", &[]);
    pub const LIST_SESSIONS: Self = Self::unaudited("session.list", &[All]);
    pub const END_SESSION: Self = Self::audited("session.end", &[All]);
    /// A holder's report has their history too.
    pub const READ_HISTORY: Self = Self::unaudited("audit.read", &[Audit, Report]);
    pub const TRACE_HOLDER: Self = Self::audited("audit.trace", &[Read, Lookup]).and(Audit);
    pub const READ_AUDIT: Self = Self::unaudited("audit.read", &[Audit]);
    pub const ARCHIVE_AUDIT: Self = Self::audited("audit.archive", &[All]);
    pub const LIST_KEYS: Self = Self::unaudited("key.list", &[All]);
    pub const CREATE_KEY: Self = Self::audited("key.create", &[All]);
    pub const CREATE_FIRST_KEY: Self = Self::audited("server.init", &[All]);
    pub const REVOKE_KEY: Self = Self::audited("key.revoke", &[All]);

    // The server itself.
    pub const READ_HEALTH: Self = Self::unaudited("health.read", &[]);
    pub const RELOAD: Self = Self::audited("config.reload", &[All]);
    pub const REQUEST_RENEWAL: Self = Self::audited("renewal.request", &[All]);
    pub const INSTALL_RENEWAL: Self = Self::audited("renewal.install", &[All]);

    // The database and its keys.
    pub const ROTATE_TOKEN_KEY: Self = Self::audited("key.rotate-token-key", &[All]);
    pub const ROTATE_DATA_KEY: Self = Self::audited("key.rotate-data-key", &[All]);
    pub const FINISH_ROTATION: Self = Self::audited("key.rotation-finished", &[All]);
    pub const BACK_UP: Self = Self::audited("database.backup", &[All]);
    pub const RESTORE: Self = Self::audited("database.restore", &[All]);
    pub const ACCEPT_GAP: Self = Self::audited("database.accept-gap", &[All]);
    pub const OPEN_GAP: Self = Self::audited("database.open-gap", &[All]);
    pub const REVOKE_GAP_COPIES: Self = Self::audited("database.revoke-gap-copies", &[All]);
    pub const KEEP_GAP_COPIES: Self = Self::audited("database.keep-gap-copies", &[All]);
    pub const CANCEL_ALL_CODES: Self = Self::audited("database.cancel-codes", &[All]);
    pub const MOVE_DATABASE: Self = Self::audited("database.move", &[All]);

    const fn audited(name: &'static str, any_of: &'static [Scope]) -> Self {
        Self { name, is_audited: true, any_of, also: None }
    }

    const fn unaudited(name: &'static str, any_of: &'static [Scope]) -> Self {
        Self { is_audited: false, ..Self::audited(name, any_of) }
    }

    const fn and(self, scope: Scope) -> Self {
        Self { also: Some(scope), ..self }
    }
}

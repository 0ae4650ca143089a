//! Everything that an operator can do, with the rights that it takes and its name in the audit log.

use mdoc_store::Scope;

#[derive(Clone, Copy)]
pub struct Operation {
    /// Without one, it leaves no entry.
    pub(super) audit_name: Option<&'static str>,
    pub(super) needs: &'static [Scope],
}

impl Operation {
    // The register.
    pub const READ_DOCUMENT: Self = Self::audited("document.read", &[Scope::Read]);
    pub const READ_STATUS: Self = Self::audited("document.read-status", &[Scope::Read]);
    pub const READ_HOLDER: Self = Self::audited("holder.read", &[Scope::Read]);
    pub const LIST_DOCUMENTS: Self = Self::audited("document.list", &[Scope::Read]);
    pub const PUT_DOCUMENT: Self = Self::audited("document.put", &[Scope::Write]);
    pub const PUT_DOCUMENTS: Self = Self::audited("document.put-many", &[Scope::Write]);
    pub const SET_STATUS: Self = Self::audited("document.status", &[Scope::Status]);
    pub const REISSUE: Self = Self::audited("document.reissue", &[Scope::Write, Scope::Status]);
    pub const ERASE_DOCUMENT: Self = Self::audited("document.erase", &[Scope::Erase]);
    pub const ERASE_HOLDER: Self = Self::audited("holder.erase", &[Scope::Erase]);
    pub const IMPORT: Self = Self::audited("register.import", &[Scope::Write]);
    pub const TRY_UPLOAD: Self = Self::audited("register.dry-run", &[Scope::Write]);
    pub const TRY_IMPORT: Self = Self::unaudited(&[Scope::Write]);
    pub const EXPORT: Self = Self::audited("register.export", &[Scope::Read]);

    // Tokens and JWTs are made when a holder shows a document, so they are only counted.
    pub const MINT_TOKENS: Self = Self::unaudited(&[Scope::Tokens]);
    pub const ISSUE_JWT: Self = Self::unaudited(&[Scope::Issue]);
    pub const ISSUE_MDOC: Self = Self::audited("issue.mdoc", &[Scope::Issue]);
    pub const ISSUE_CODE: Self = Self::audited("issue.claim169", &[Scope::Issue]);

    // Wallets.
    pub const INVITE_DEVICE: Self = Self::audited("device.invite", &[Scope::Devices]);
    pub const LIST_DEVICES: Self = Self::audited("device.list", &[Scope::Read]);
    pub const REVOKE_DEVICE: Self = Self::audited("device.revoke", &[Scope::Status]);
    pub const READ_RETRIEVAL: Self = Self::audited("retrieval.read", &[Scope::Read]);
    pub const SWITCH_RETRIEVAL: Self = Self::audited("retrieval.switch", &[Scope::Status]);

    // Readers, and the repository.
    pub const PUT_CLIENT: Self = Self::audited("client.put", &[Scope::Readers]);
    pub const READ_CLIENT: Self = Self::audited("client.read", &[Scope::Readers]);
    pub const DELETE_CLIENT: Self = Self::audited("client.delete", &[Scope::Readers]);
    pub const LIST_CLIENTS: Self = Self::audited("client.list", &[Scope::Readers]);
    pub const VIEW_READERS: Self = Self::unaudited(&[Scope::Readers]);
    pub const UPLOAD: Self = Self::audited("repository.upload", &[Scope::Repository]);

    // Access. Whoever can make a key can give it any scope, so that takes them all.
    pub const SIGN_IN: Self = Self::audited("console.sign-in", &[]);
    pub const READ_AUDIT: Self = Self::unaudited(&[Scope::Audit]);
    pub const LIST_KEYS: Self = Self::unaudited(&[Scope::All]);
    pub const CREATE_KEY: Self = Self::audited("key.create", &[Scope::All]);
    pub const CREATE_FIRST_KEY: Self = Self::audited("server.init", &[Scope::All]);
    pub const REVOKE_KEY: Self = Self::audited("key.revoke", &[Scope::All]);

    // The database and its keys.
    pub const ROTATE_TOKEN_KEY: Self = Self::audited("key.rotate-token-key", &[Scope::All]);
    pub const ROTATE_DATA_KEY: Self = Self::audited("key.rotate-data-key", &[Scope::All]);
    pub const BACK_UP: Self = Self::audited("database.backup", &[Scope::All]);
    pub const RESTORE: Self = Self::audited("database.restore", &[Scope::All]);
    pub const ACCEPT_GAP: Self = Self::audited("database.accept-gap", &[Scope::All]);
    pub const MOVE_DATABASE: Self = Self::audited("database.move", &[Scope::All]);

    const fn audited(name: &'static str, needs: &'static [Scope]) -> Self {
        Self { audit_name: Some(name), needs }
    }

    const fn unaudited(needs: &'static [Scope]) -> Self {
        Self { audit_name: None, needs }
    }
}

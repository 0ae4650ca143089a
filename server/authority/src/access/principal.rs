//! Who is acting.

use mdoc_store::{AdminKey, Scope};

use super::operation::Operation;
use crate::error::Refusal;

#[derive(Clone)]
pub struct Principal(Kind);

#[derive(Clone)]
enum Kind {
    AdminKey { key: AdminKey, is_in_console: bool },
    Command { user: String },
    Demo,
}

impl Principal {
    /// Whoever runs this process. They can read the data key, so they may do everything.
    pub fn command() -> Self {
        let named =
            ["SUDO_USER", "USER"].into_iter().find_map(|variable| std::env::var(variable).ok());
        let user = named.unwrap_or_else(|| format!("uid {}", rustix::process::getuid().as_raw()));
        Self(Kind::Command { user })
    }

    /// The demo, making its fictional holders. No operator did that, so the audit log leaves it out.
    pub fn demo() -> Self {
        Self(Kind::Demo)
    }

    pub(super) fn with_key(key: AdminKey) -> Self {
        Self(Kind::AdminKey { key, is_in_console: false })
    }

    pub(super) fn in_console(key: AdminKey) -> Self {
        Self(Kind::AdminKey { key, is_in_console: true })
    }

    /// Every operation checks this itself. A caller may ask first, to refuse without reading a body.
    pub fn require(&self, operation: Operation) -> Result<(), Refusal> {
        let Some(AdminKey { scopes, .. }) = self.admin_key() else { return Ok(()) };
        let is_lacking = |scope: &&Scope| !scopes.contains(scope) && !scopes.contains(&Scope::All);
        operation
            .needs
            .iter()
            .find(is_lacking)
            .map_or(Ok(()), |&scope| Err(Refusal::MissingScope(scope)))
    }

    pub fn may(&self, operation: Operation) -> bool {
        self.require(operation).is_ok()
    }

    pub fn admin_key(&self) -> Option<&AdminKey> {
        match &self.0 {
            Kind::AdminKey { key, .. } => Some(key),
            Kind::Command { .. } | Kind::Demo => None,
        }
    }

    /// Its name in the audit log, if it has one there.
    pub(super) fn actor(&self) -> Option<String> {
        match &self.0 {
            Kind::AdminKey { key, .. } => Some(format!("key {} ({})", key.id, key.name)),
            Kind::Command { user } => Some(format!("command ({user})")),
            Kind::Demo => None,
        }
    }

    pub(super) fn is_in_console(&self) -> bool {
        matches!(self.0, Kind::AdminKey { is_in_console: true, .. })
    }
}

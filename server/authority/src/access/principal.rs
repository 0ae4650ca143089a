//! Who is acting.

use mdoc_store::{AdminKey, Scope};

use super::operation::Operation;
use crate::error::Refusal;

#[derive(Clone)]
pub struct Principal(Kind);

#[derive(Clone)]
enum Kind {
    AdminKey { key: AdminKey, is_in_console: bool },
    Person(Person),
    Command { user: String },
    Server,
    Demo,
}

/// A member of staff, for whom the organisation's provider has vouched.
#[derive(Clone)]
pub struct Person {
    /// The provider's lasting name for them.
    pub subject: String,
    pub name: String,
    pub roles: Vec<String>,
    pub(super) scopes: Vec<Scope>,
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

    /// A background job, doing what the configuration says.
    pub(crate) fn server() -> Self {
        Self(Kind::Server)
    }

    pub(super) fn with_key(key: AdminKey) -> Self {
        Self(Kind::AdminKey { key, is_in_console: false })
    }

    pub(super) fn in_console(key: AdminKey) -> Self {
        Self(Kind::AdminKey { key, is_in_console: true })
    }

    pub(super) fn of_person(person: Person) -> Self {
        Self(Kind::Person(person))
    }

    /// The gate checks this, and records a refusal.
    pub(super) fn require(&self, operation: Operation) -> Result<(), Refusal> {
        let scopes = match &self.0 {
            Kind::AdminKey { key, .. } => &key.scopes,
            Kind::Person(person) => &person.scopes,
            Kind::Command { .. } | Kind::Server | Kind::Demo => return Ok(()),
        };
        let has = |scope: &Scope| scopes.contains(scope) || scopes.contains(&Scope::All);
        let Operation { any_of, also, .. } = operation;
        if !any_of.is_empty() && !any_of.iter().any(has) {
            return Err(Refusal::MissingScope(any_of.into()));
        }
        also.filter(|scope| !has(scope))
            .map_or(Ok(()), |scope| Err(Refusal::MissingScope(vec![scope])))
    }

    pub fn may(&self, operation: Operation) -> bool {
        self.require(operation).is_ok()
    }

    pub fn admin_key(&self) -> Option<&AdminKey> {
        match &self.0 {
            Kind::AdminKey { key, .. } => Some(key),
            _ => None,
        }
    }

    pub fn person(&self) -> Option<&Person> {
        match &self.0 {
            Kind::Person(person) => Some(person),
            _ => None,
        }
    }

    /// What stays the same for one key or person, whatever their name becomes.
    pub fn identity(&self) -> Option<String> {
        let of_key = self.admin_key().map(|key| format!("key {}", key.id));
        of_key.or_else(|| self.person().map(|person| format!("person {}", person.subject)))
    }

    /// Its name in the audit log, if it has one there.
    pub(crate) fn actor(&self) -> Option<String> {
        match &self.0 {
            Kind::AdminKey { key, .. } => Some(format!("key {} ({})", key.id, key.name)),
            Kind::Person(Person { subject, name, .. }) => {
                Some(format!("person {subject} ({name})"))
            }
            Kind::Command { user } => Some(format!("command ({user})")),
            Kind::Server => Some("server".into()),
            Kind::Demo => None,
        }
    }

    pub(super) fn is_in_console(&self) -> bool {
        matches!(self.0, Kind::AdminKey { is_in_console: true, .. } | Kind::Person(_))
    }
}

//! A provider's registry: who is listed, and every act that led to it, in one folder.

mod admit;
mod create;
mod issue;
mod log;
mod log_lines;
mod member;
mod officers;
mod publish;
mod screening;
mod sources;
mod state;
mod status;
mod succession;
mod sync;
mod twin;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_crypto::{KeyError, Signer};
pub use mdoc_kit::FileError;
use mdoc_kit::journal::{Journal, JournalError};
pub use mdoc_kit::keys::KeyLocation;
use zeroize::Zeroizing;

pub use self::admit::Application;
pub use self::create::{NewRegistry, NewSigner};
pub use self::issue::Validity;
pub use self::log::Issue;
use self::log::{LogEvent, Record};
pub use self::log_lines::LogLine;
pub use self::member::{Member, Standing};
pub use self::officers::Officer;
#[doc(hidden)]
pub use self::sources::{Followed, Source};
use self::state::State;
#[doc(hidden)]
pub use self::status::{Concern, Horizon, after};
#[doc(hidden)]
pub use self::sync::{Skipped, SourceChange, SyncPlan};
use crate::{Kind, ListError};

/// A registry whose log has been checked. While it is open, other processes wait for it.
#[derive(Debug)]
pub struct Registry {
    folder: PathBuf,
    journal: Journal<Record>,
    state: State,
}

impl Registry {
    /// Opens the registry in `folder`. Reading needs no secret.
    pub fn open(folder: &Path) -> Result<Self, RegistryError> {
        if !folder.join(LOG).exists() {
            return Err(FileError::new(
                folder,
                "is not a registry; make one with `mdoc-vical init`",
            )
            .into());
        }
        Self::from_journal(folder, Journal::open(&folder.join(LOG))?)
    }

    /// Whether [`Registry::unlock`] needs a passphrase or a PIN.
    pub fn needs_secret(&self) -> Result<bool, RegistryError> {
        Ok(self.state.settings.log_key.under(&self.folder).needs_secret()?)
    }

    /// Opens the log's key, so that `actor` can act. Under the two-person rule, most acts also
    /// need two `officers`.
    pub fn unlock(
        self,
        secret: Option<&str>,
        actor: &str,
        officers: &[Officer],
    ) -> Result<UnlockedRegistry, RegistryError> {
        let log_key = self
            .state
            .settings
            .log_key
            .under(&self.folder)
            .open_protected(secret, self.journal.key())?;
        let present = self.open_officers(officers)?;
        let secret = secret.map(|secret| secret.to_owned().into());
        let actor = actor.to_owned();
        Ok(UnlockedRegistry { registry: self, log_key, present, secret, actor })
    }

    /// Which kind of list it signs.
    pub fn kind(&self) -> Kind {
        self.state.settings.kind
    }

    /// Everyone who was ever admitted, in order.
    pub fn members(&self) -> &[Member] {
        &self.state.members
    }

    /// Every issue that was signed, oldest first.
    pub fn issues(&self) -> &[Issue] {
        &self.state.issues
    }

    /// The officers of the two-person rule; none if the rule is off.
    pub fn officers(&self) -> impl Iterator<Item = &str> {
        self.state.officers.keys().map(String::as_str)
    }

    /// The hash of the log's last entry. Written down elsewhere, it shows a rollback later.
    pub fn log_head(&self) -> &str {
        self.journal.head()
    }

    /// Whether a head that was noted earlier is still in the log. 16 digits of it are enough.
    pub fn log_contains(&self, head: &str) -> bool {
        self.journal.contains(head)
    }

    /// Every act, oldest first.
    pub fn log(&self) -> Vec<LogLine> {
        self.journal.entries().iter().map(|entry| self.state.describe(entry)).collect()
    }

    fn from_journal(folder: &Path, journal: Journal<Record>) -> Result<Self, RegistryError> {
        let state = State::replay(journal.entries())
            .ok_or_else(|| FileError::new(folder, "its log is not a registry's"))?;
        Ok(Self { folder: folder.to_owned(), journal, state })
    }
}

/// A registry that can be changed. It also has every method of [`Registry`].
pub struct UnlockedRegistry {
    registry: Registry,
    log_key: Arc<dyn Signer>,
    present: Vec<(String, Arc<dyn Signer>)>,
    secret: Option<Zeroizing<String>>,
    actor: String,
}

impl UnlockedRegistry {
    /// Logs an act, and after it the officers' signatures if it needs them.
    fn act(&mut self, act: LogEvent, now: Timestamp) -> Result<(), RegistryError> {
        let needs_two = self.state.needs_two(&act);
        if needs_two {
            self.check_two_are_present()?;
        }
        self.append(act, now)?;
        if needs_two {
            self.append(LogEvent::Approved { signatures: self.approve(self.log_head())? }, now)?;
        }
        Ok(())
    }

    fn append(&mut self, act: LogEvent, now: Timestamp) -> Result<(), RegistryError> {
        let Registry { journal, state, .. } = &mut self.registry;
        journal.append(&*self.log_key, now, vec![Record { by: self.actor.clone(), act }])?;
        journal.entries().last().into_iter().for_each(|entry| state.take(entry));
        Ok(())
    }

    fn secret(&self) -> Option<&str> {
        self.secret.as_ref().map(|secret| secret.as_str())
    }
}

impl std::ops::Deref for UnlockedRegistry {
    type Target = Registry;

    fn deref(&self) -> &Registry {
        &self.registry
    }
}

/// Why the registry does not do what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RegistryError {
    /// A file or a key cannot be read, written or opened.
    #[error("{0}")]
    Input(String),
    /// The log or a stored issue has been altered.
    #[error("{0}")]
    Tampered(String),
    /// The request is against the registry's rules.
    #[error("{0}")]
    Refused(String),
    /// The signed list would not verify.
    #[error("the list would not verify: {0}")]
    List(#[from] ListError),
    /// A key failed.
    #[error(transparent)]
    Key(#[from] KeyError),
}

impl RegistryError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Input(_) => ErrorCode::File,
            Self::Tampered(_) => ErrorCode::Tampered,
            Self::Refused(_) => ErrorCode::Refused,
            Self::List(cause) => cause.code(),
            Self::Key(cause) => cause.code(),
        }
    }
}

#[doc(hidden)]
impl From<FileError> for RegistryError {
    fn from(error: FileError) -> Self {
        Self::Input(error.to_string())
    }
}

#[doc(hidden)]
impl From<JournalError> for RegistryError {
    fn from(error: JournalError) -> Self {
        match error {
            JournalError::File(error) => error.into(),
            tampered => Self::Tampered(tampered.to_string()),
        }
    }
}

#[cfg(feature = "command")]
#[doc(hidden)]
impl From<RegistryError> for mdoc_kit::Failure {
    fn from(error: RegistryError) -> Self {
        match error {
            RegistryError::Input(_) => Self::bad_input(error.code(), error),
            refusal => Self::refused(refusal.code(), refusal),
        }
    }
}

fn refuse<T>(why: impl Into<String>) -> Result<T, RegistryError> {
    Err(RegistryError::Refused(why.into()))
}

const LOG: &str = "log.jsonl";

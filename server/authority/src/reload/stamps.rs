//! Noticing that one of the configuration's files has changed.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::config::{Audience, Config};

/// Some files, as they were at one time.
#[derive(Clone, Default, PartialEq)]
pub struct Stamps(Vec<(PathBuf, Option<Stamp>)>);

/// The inode, the length, and when the file or its mode was last changed.
type Stamp = (u64, u64, i64, i64);

impl Stamps {
    /// CRLs, the repository's folder and the data key are followed by jobs of their own.
    pub fn of(config: &Config) -> Self {
        let of_policies = config.policies.iter().filter_map(|policy| match &policy.audience {
            Audience::Certificate(file) | Audience::Ca(file) => Some(file),
            _ => None,
        });
        let files = (config.credentials().map(|credential| &credential.certificate))
            .chain(&config.file)
            .chain(of_policies)
            .chain(&config.repository.roots)
            .chain(&config.documents.schemas)
            .chain(config.claim169.iter().flat_map(|codes| &codes.public_key))
            .chain(config.client_secret_files())
            .chain(config.openid4vci.iter().flat_map(|section| section.public_files()))
            .chain(&config.database.url_file);
        let of_trust = config.readers.files().into_iter().chain(config.attestation.files());
        Self::of_files(files.cloned().chain(of_trust).chain(config.key_files()))
    }

    pub fn of_files(files: impl IntoIterator<Item = PathBuf>) -> Self {
        let stamp = |file: PathBuf| {
            let about = std::fs::metadata(&file).ok();
            (file, about.map(|it| (it.ino(), it.len(), it.ctime(), it.ctime_nsec())))
        };
        Self(files.into_iter().map(stamp).collect())
    }

    /// The same files, as they are now.
    pub fn again(&self) -> Self {
        Self::of_files(self.0.iter().map(|(file, _)| file.clone()))
    }

    pub fn are_current(&self) -> bool {
        *self == self.again()
    }

    pub fn includes(&self, other: &Self) -> bool {
        other.0.iter().all(|stamp| self.0.contains(stamp))
    }
}

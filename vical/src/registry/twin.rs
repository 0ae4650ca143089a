//! An issue's twin: the same entries under the same number, as a TS 119 602 list.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::Signer;
use mdoc_crypto::hash::sha256_hex;
use mdoc_kit::{FileError, files};

use super::issue::read_checked;
use super::{Issue, Registry, RegistryError, refuse};
use crate::etsi::write::{Details, Draft};
use crate::{AnySigned, Entry, List};

impl Registry {
    /// Whether the last issue has a twin. The next then has one too, or that list's readers would
    /// go on trusting what has been removed.
    #[doc(hidden)]
    pub fn signs_etsi(&self) -> bool {
        self.issues().last().is_some_and(|issue| issue.etsi_sha256.is_some())
    }

    /// Where the twin of this issue would fall short of the standard.
    #[doc(hidden)]
    pub fn etsi_warnings(&self, list: &List) -> Result<Vec<String>, RegistryError> {
        Ok(self.draft_twin(list)?.warnings)
    }

    /// The twin of an issue, if it has one, checked against the log.
    #[doc(hidden)]
    pub fn read_etsi_issue(&self, issue: &Issue) -> Result<Option<Vec<u8>>, RegistryError> {
        let read = |sha256| read_checked(&self.etsi_file(issue.id), sha256);
        issue.etsi_sha256.as_deref().map(read).transpose()
    }

    /// Where the twin of an issue is kept.
    #[doc(hidden)]
    pub fn etsi_file(&self, id: u64) -> PathBuf {
        self.folder.join(format!("issues/{id}.jws"))
    }

    pub(super) fn draft_twin(&self, list: &List) -> Result<Draft, RegistryError> {
        let file = self.folder.join(DETAILS);
        let text = if file.exists() { files::read_text(&file)? } else { String::new() };
        let draft = Details::parse(&text).and_then(|it| Draft::new(list, self.signer(), &it));
        Ok(draft.map_err(|cause| FileError::malformed(&file, cause))?)
    }

    /// Signs it, verifies it as a reader would, and keeps it. Gives its hash.
    pub(super) fn sign_twin(
        &self,
        id: u64,
        draft: &Draft,
        key: Arc<dyn Signer>,
        now: Timestamp,
    ) -> Result<String, RegistryError> {
        let text = draft.sign(&self.state.signer.chain, key)?;
        let signers = std::slice::from_ref(self.signer());
        let read = AnySigned::read(text.as_bytes())?.verify(signers, self.role(), now)?;
        let rights = |entries: &[Entry]| -> Vec<(String, BTreeSet<String>)> {
            let of =
                |it: &Entry| (it.certificate.fingerprint(), it.doc_types.iter().cloned().collect());
            entries.iter().map(of).collect()
        };
        if rights(&read.entries(self.role(), &[], now)) != rights(&draft.entries) {
            return refuse("the signed ETSI list does not read back as it was written");
        }
        files::write(&self.etsi_file(id), &text)?;
        Ok(sha256_hex(text.as_bytes()))
    }
}

const DETAILS: &str = "etsi.toml";

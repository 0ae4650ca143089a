//! A folder for any static host, or for the server to watch.

use std::path::Path;

use jiff::Timestamp;
use mdoc_kit::files;
use serde_json::json;

use super::{Issue, Registry, RegistryError, refuse};
use crate::page::{IssueLink, ListSection, Page};
use crate::{Kind, ListError, SignedList};

impl Registry {
    /// The last issue that was signed.
    pub fn latest_issue(&self) -> Result<&Issue, RegistryError> {
        self.issues()
            .last()
            .map_or_else(|| refuse("nothing has been signed yet; run `mdoc-vical sign`"), Ok)
    }

    /// Writes every issue, the latest under a fixed name, an index and a page. Gives their paths.
    pub fn publish_to(&self, folder: &Path, now: Timestamp) -> Result<Vec<String>, RegistryError> {
        let kind = self.kind().name();
        let latest = self.read_issue(self.latest_issue()?)?;
        let signed = SignedList::read(&latest)?;
        let (list, _) = signed.unverified()?;
        let chain = signed.chain()?;
        let latest_path = format!("{kind}/latest.{kind}");
        let there = files::read(&folder.join(&latest_path))
            .ok()
            .and_then(|file| SignedList::read(&file).ok()?.unverified().ok());
        if let Some((there, _)) = there.filter(|(there, _)| there.sequence() > list.sequence()) {
            return refuse(ListError::Rollback { date: list.date, held: there.date }.to_string());
        }

        let link = |issue: &Issue| {
            IssueLink::new(
                issue.id,
                issue.date,
                &issue.sha256,
                &format!("{kind}/{}.{kind}", issue.id),
            )
        };
        let links: Vec<IssueLink> = self.issues().iter().map(link).collect();
        let mut paths = Vec::new();
        let mut write = |path: &str, content: &[u8]| {
            paths.push(path.to_owned());
            let is_there = files::read(&folder.join(path)).is_ok_and(|there| there == content);
            if is_there { Ok(()) } else { files::write(&folder.join(path), content) }
        };
        for (issue, link) in self.issues().iter().zip(&links) {
            write(&link.url, &self.read_issue(issue)?)?;
        }
        write(&latest_path, &latest)?;
        write(
            &format!("{kind}/issues.json"),
            format!("{:#}\n", json!({"issues": links})).as_bytes(),
        )?;

        let previous =
            self.issues().iter().rev().nth(1).map(|issue| self.read_list(issue)).transpose()?;
        let section = ListSection::new(
            &list,
            chain.first().unwrap_or(self.signer()),
            previous.as_ref(),
            &latest_path,
            links,
        );
        let page = Page { lists: vec![section], roots: Vec::new() };
        write(
            if self.kind() == Kind::Vical { "index.html" } else { "rical.html" },
            page.to_html(now).as_bytes(),
        )?;
        Ok(paths)
    }
}

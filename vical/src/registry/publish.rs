//! A folder for any static host, or for the server to watch.

use std::path::Path;

use jiff::Timestamp;
use mdoc_crypto::hash::sha256_hex;
use mdoc_kit::{FileError, files};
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

        let mut site = Site { folder, paths: Vec::new() };
        let mut twins = Vec::new();
        let mut issues = Vec::new();
        for issue in self.issues() {
            issues.push((issue, self.read_issue(issue)?));
            twins.extend(self.read_etsi_issue(issue)?.map(|twin| (issue, twin)));
        }
        let links = site.write_series(kind, kind, &issues)?;
        site.write_series(&format!("etsi/{kind}"), "jws", &twins)?;

        let previous =
            self.issues().iter().rev().nth(1).map(|issue| self.read_list(issue)).transpose()?;
        let signer = chain.first().unwrap_or(self.signer());
        // The registry may have moved to another root since it signed. The signer itself verifies the list then.
        let root = &self.state.signer.root;
        let is_under_root = chain.iter().any(|each| each.is_issued_by(root));
        let section = ListSection::new(
            &list,
            (signer, if is_under_root { root } else { signer }),
            previous.as_ref(),
            &latest_path,
            links,
        );
        let twin_path = format!("etsi/{kind}/latest.jws");
        let section = section.with_etsi_twin(self.signs_etsi().then_some(twin_path));
        let page = Page { lists: vec![section], roots: Vec::new() };
        site.write(
            if self.kind() == Kind::Vical { "index.html" } else { "rical.html" },
            page.to_html(now).as_bytes(),
        )?;
        Ok(site.paths)
    }
}

struct Site<'a> {
    folder: &'a Path,
    paths: Vec<String>,
}

impl Site<'_> {
    /// Writes each issue, the last under a fixed name too, and an index. Gives what that has.
    fn write_series(
        &mut self,
        folder: &str,
        extension: &str,
        issues: &[(&Issue, Vec<u8>)],
    ) -> Result<Vec<IssueLink>, FileError> {
        let mut links = Vec::new();
        for (issue, content) in issues {
            let url = format!("{folder}/{}.{extension}", issue.id);
            self.write(&url, content)?;
            links.push(IssueLink::new(issue.id, issue.date, &sha256_hex(content), &url));
        }
        if let Some((_, latest)) = issues.last() {
            self.write(&format!("{folder}/latest.{extension}"), latest)?;
            let index = format!("{:#}\n", json!({"issues": links}));
            self.write(&format!("{folder}/issues.json"), index.as_bytes())?;
        }
        Ok(links)
    }

    fn write(&mut self, path: &str, content: &[u8]) -> Result<(), FileError> {
        self.paths.push(path.to_owned());
        let file = self.folder.join(path);
        let is_there = files::read(&file).is_ok_and(|there| there == content);
        if is_there { Ok(()) } else { files::write(&file, content) }
    }
}

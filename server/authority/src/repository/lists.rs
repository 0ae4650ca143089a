//! The trust lists that the repository serves: the latest issue in memory, and an index of the rest.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::{Arc, OnceLock};

use flate2::Compression;
use flate2::write::GzEncoder;
use jiff::Timestamp;
use mdoc_crypto::hash::sha256_hex;
use mdoc_vical::VerifiedList;
use mdoc_vical::page::IssueLink;
use serde_json::json;

use super::file::ServedFile;
use super::verdict::{Accepted, Rejection};

/// The issues of one kind of list.
#[derive(Clone)]
pub struct Series<L = VerifiedList> {
    pub latest: Option<Arc<HeldIssue<L>>>,
    /// Kept for the page's list of changes.
    pub previous: Option<Arc<HeldIssue<L>>>,
    pub issues: BTreeMap<u64, IssueLink>,
    index: OnceLock<ServedFile>,
}

pub struct HeldIssue<L> {
    pub list: L,
    pub sha256: String,
    pub gzipped: Arc<[u8]>,
}

/// An issue that has been verified.
pub trait Issue {
    fn bytes(&self) -> &Arc<[u8]>;

    /// Later issues have greater ones.
    fn order(&self) -> (Timestamp, Option<u64>);

    /// Its number, and the path under which its series is served.
    fn place(&self) -> (u64, String);
}

impl<L: Issue> HeldIssue<L> {
    pub fn encoded(&self, as_gzip: bool) -> Arc<[u8]> {
        Arc::clone(if as_gzip { &self.gzipped } else { self.list.bytes() })
    }
}

impl<L> Default for Series<L> {
    fn default() -> Self {
        Self { latest: None, previous: None, issues: BTreeMap::new(), index: OnceLock::new() }
    }
}

impl<L: Issue> Series<L> {
    /// Takes in a new issue, which must be newer than all others.
    pub fn advance(&mut self, list: L) -> Result<Accepted, Rejection> {
        let link = link(&list);
        let accepted =
            |is_new| Accepted { path: link.url.clone(), content: list.bytes().to_vec(), is_new };
        match (&self.latest, self.issues.get(&link.issue_id)) {
            (Some(latest), _) if latest.sha256 == link.sha256 => Ok(accepted(false)),
            (_, Some(archived)) if *archived == link => Err(Rejection::Superseded),
            (Some(latest), _) if latest.list.order() >= list.order() => {
                Err(Rejection::Older("list"))
            }
            (_, Some(_)) => Err(Rejection::Invalid(format!(
                "another issue {} is served already",
                link.issue_id
            ))),
            (_, None) => {
                let accepted = accepted(true);
                self.archive(list);
                Ok(accepted)
            }
        }
    }

    /// Takes in an issue that was accepted earlier, in any order.
    pub fn archive(&mut self, list: L) {
        let link = link(&list);
        if self.issues.contains_key(&link.issue_id) {
            return;
        }
        let is_after = |held: &Option<Arc<HeldIssue<L>>>| {
            held.as_ref().is_none_or(|held| held.list.order() < list.order())
        };
        let is_latest = is_after(&self.latest);
        let is_previous = is_after(&self.previous);
        let keep = || {
            Arc::new(HeldIssue {
                gzipped: gzip(list.bytes()).into(),
                sha256: link.sha256.clone(),
                list,
            })
        };
        if is_latest {
            self.previous = self.latest.replace(keep());
        } else if is_previous {
            self.previous = Some(keep());
        }
        self.issues.insert(link.issue_id, link);
        self.index = OnceLock::new();
    }

    /// The links as JSON, made when they are first asked for.
    pub fn index(&self) -> &ServedFile {
        self.index
            .get_or_init(|| ServedFile::new(json!({"issues": self.links()}).to_string().as_bytes()))
    }

    /// The latest issue or the one before it, if it has this hash.
    pub fn held(&self, sha256: &str) -> Option<&HeldIssue<L>> {
        self.latest.iter().chain(&self.previous).map(Arc::as_ref).find(|held| held.sha256 == sha256)
    }

    /// Oldest first.
    pub fn links(&self) -> Vec<IssueLink> {
        let mut links: Vec<IssueLink> = self.issues.values().cloned().collect();
        links.sort_by_key(|link| link.date);
        links
    }
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    // Writing to memory cannot fail.
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap_or_default()
}

fn link(list: &impl Issue) -> IssueLink {
    let (id, series) = list.place();
    IssueLink::new(id, list.order().0, &sha256_hex(list.bytes()), &format!("{series}/{id}"))
}

impl Issue for VerifiedList {
    fn bytes(&self) -> &Arc<[u8]> {
        VerifiedList::bytes(self)
    }

    fn order(&self) -> (Timestamp, Option<u64>) {
        self.sequence()
    }

    /// An issue without an id is numbered by its date.
    fn place(&self) -> (u64, String) {
        (self.issue_id.unwrap_or(self.date.as_second().unsigned_abs()), self.kind.name().into())
    }
}

//! Keeps up with one list, and with those that it points to if it is a list of lists.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::future::join_all;
use jiff::Timestamp;
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::x509::{Certificate, RevocationError, TrustStore};
use mdoc_kit::files;
use mdoc_net::kept::{Held, Kept, Need, Origin};
use parking_lot::Mutex;

use super::judge::{ListJudge, Promise};
use super::source::{Environment, ListSource, Mode};
use crate::ListError;
use crate::any::AnyList;

/// One list at a URL or in a file.
pub struct Feed {
    kept: Arc<Kept<ListJudge>>,
    cache_name: String,
    below: Mutex<Below>,
}

/// The lists that one issue points to.
#[derive(Default)]
struct Below {
    issue: Option<Arc<AnyList>>,
    feeds: Vec<Arc<Feed>>,
}

/// One list at one moment.
#[derive(Clone)]
pub struct Look {
    /// Which list.
    pub source: ListSource,
    /// The issue that may be used, or why none may.
    pub verdict: Result<Arc<AnyList>, ListError>,
    /// The last good issue, however old.
    pub held: Option<Arc<AnyList>>,
    /// When the source last had that.
    pub seen_at: Option<Timestamp>,
    /// Why this program's last try gave nothing.
    pub refusal: Option<ListError>,
    /// The same in words, or what an earlier run met.
    pub trouble: Option<String>,
    /// Why it cannot be remembered, so that a later rollback would not show.
    pub cache_failure: Option<String>,
    /// What a result that rests on it should say.
    pub warnings: Vec<String>,
    /// Whether a list of lists led to it.
    pub is_below: bool,
}

impl Feed {
    /// Starts from what is remembered. It uses no network.
    pub fn open(source: ListSource, environment: &Arc<Environment>) -> Self {
        // By its place alone, so that what was seen outlasts a change of its roots.
        let cache_name = sha256_hex(source.location.as_bytes());
        let on_disk =
            environment.cache_folder.as_ref().filter(|_| environment.fetcher.keeps_files());
        if let Some(folder) = on_disk {
            take_over_from_release_0_1(&source, folder, &cache_name);
        }
        Self::open_as(cache_name, source, None, environment)
    }

    /// Asks the source now, due or not, for the list and its signer's CRLs.
    pub async fn refresh(&self) {
        let earlier = self.kept.held().content;
        let of_earlier = earlier.as_deref().and_then(AnyList::revocable_signer);
        if let Some(path) = of_earlier {
            self.judge().environment.crls.refresh(path).await;
        }
        self.kept.refresh().await;
        self.update_crls(Need::Vital).await;
    }

    /// How it stands. It never waits for the network.
    pub fn look(&self, mode: Mode) -> Look {
        let held = self.kept.held();
        let source = self.judge().source.clone();
        let name = &source.name;
        let mut warnings = Vec::from_iter(held.cache_failure.clone());
        let verdict = self.judge_held(&held, mode, &mut warnings);
        match (&verdict, &held.trouble) {
            (Err(refusal), _) => warnings.push(format!("{name} is not used: {refusal}")),
            (Ok(list), Some(trouble)) => warnings.push(format!(
                "{name}: {trouble}. The list of {:.0} is used instead",
                list.facts().date
            )),
            (Ok(_), None) => {}
        }
        Look {
            source,
            verdict,
            held: held.content,
            seen_at: held.seen_at,
            refusal: held.refusal,
            trouble: held.trouble,
            cache_failure: held.cache_failure,
            warnings,
            is_below: self.judge().promise.is_some(),
        }
    }

    pub(super) fn crls(&self) -> &mdoc_net::CrlCache {
        &self.judge().environment.crls
    }

    /// [`Feed::refresh`], and then the same for the lists below it.
    pub async fn refresh_with_those_below(&self) {
        self.refresh().await;
        join_all(self.below().iter().map(|feed| feed.refresh())).await;
    }

    /// Its own look, and then those of the lists below it. These end when it does.
    pub fn look_with_those_below(&self, mode: Mode) -> Vec<Look> {
        let own = self.look(mode);
        let below = if own.verdict.is_ok() { self.below() } else { Vec::new() };
        [own].into_iter().chain(below.iter().map(|feed| feed.look(mode))).collect()
    }

    /// Starts what is due. `need` holds for a list of which no copy serves.
    pub(super) async fn update_with_those_below(&self, need: Need) {
        self.update(need).await;
        join_all(self.below().iter().map(|feed| feed.update(need))).await;
    }

    /// The same, without waiting.
    pub(super) fn keep_up(&self) {
        self.kept.keep_up(Need::Refresh);
        if let Some(path) = self.kept.held().content.as_deref().and_then(AnyList::revocable_signer)
        {
            self.judge().environment.crls.keep_up_with(path);
        }
        self.below().iter().for_each(|feed| feed.keep_up());
    }

    fn open_as(
        cache_name: String,
        source: ListSource,
        promise: Option<Promise>,
        environment: &Arc<Environment>,
    ) -> Self {
        let origin = Origin::of(&source.location);
        let is_remembered = origin.is_url() || source.remembers_files;
        let in_folder = |folder: &PathBuf| cache_file(folder, &cache_name);
        let cache = environment.cache_folder.as_ref().filter(|_| is_remembered).map(in_folder);
        let judge = ListJudge { source, promise, environment: Arc::clone(environment) };
        let kept = Kept::open(origin, judge, cache, &environment.fetcher);
        Self { kept, cache_name, below: Mutex::default() }
    }

    pub(super) async fn update(&self, need: Need) {
        let serves = self.current(&self.kept.held()).is_ok();
        self.kept.update(if serves { Need::Refresh } else { need }).await;
        self.update_crls(need).await;
    }

    async fn update_crls(&self, need: Need) {
        if let Ok(list) = self.current(&self.kept.held()) {
            self.judge().update_crls(&list, need).await;
        }
    }

    fn judge_held(
        &self,
        held: &Held<ListJudge>,
        mode: Mode,
        warnings: &mut Vec<String>,
    ) -> Result<Arc<AnyList>, ListError> {
        let ListJudge { source: ListSource { name, .. }, environment, .. } = self.judge();
        let list = self.current(held)?;
        let doubt = match self.judge().signer_status(&list) {
            Err(RevocationError::Undetermined { .. }) if mode == Mode::Offline => {
                Some(format!("{name}: its signer's revocation was not checked"))
            }
            Err(RevocationError::Undetermined { .. }) if environment.allow_unknown_revocation => {
                Some(format!("the revocation status of the signer of {name} is undetermined"))
            }
            status => status.map(|()| None)?,
        };
        let staleness = list.as_cose().and_then(|list| list.staleness(self.now()));
        warnings.extend(staleness.map(|warning| format!("{name}: {warning}")));
        warnings.extend(doubt);
        Ok(list)
    }

    /// The held list, if it is valid and within its grace.
    fn current(&self, held: &Held<ListJudge>) -> Result<Arc<AnyList>, ListError> {
        let now = self.now();
        let grace = self.judge().source.grace;
        let cause = |otherwise: &str| held.trouble.clone().unwrap_or_else(|| otherwise.into());
        let Some(list) = &held.content else {
            let not_held = || ListError::NotHeld(cause("it has not been fetched"));
            return Err(held.refusal.clone().unwrap_or_else(not_held));
        };
        list.check_current(now)?;
        held.within(grace, now).cloned().ok_or_else(|| {
            let end = held.seen_at.and_then(|seen_at| seen_at.checked_add(grace).ok());
            let until = end.map_or(now, |end| end.min(now));
            ListError::GraceEnded { until, cause: cause("it has not been fetched since") }
        })
    }

    /// A list whose pointer is unchanged goes on as it was.
    pub(super) fn below(&self) -> Vec<Arc<Feed>> {
        let issue = self.kept.held().content.filter(|_| self.judge().promise.is_none());
        let mut below = self.below.lock();
        if below.issue.as_ref().map(Arc::as_ptr) != issue.as_ref().map(Arc::as_ptr) {
            let open = |(source, promise): (ListSource, Promise)| {
                let is_same = |feed: &&Arc<Feed>| {
                    feed.judge().source == source && feed.judge().promise.as_ref() == Some(&promise)
                };
                below.feeds.iter().find(is_same).cloned().unwrap_or_else(|| {
                    let territory = source.name.strip_prefix(&self.judge().source.name);
                    let name = [&self.cache_name, territory.unwrap_or_default()].concat();
                    let name = sha256_hex(name.as_bytes());
                    Arc::new(Self::open_as(name, source, Some(promise), &self.judge().environment))
                })
            };
            let pointers = issue.iter().flat_map(|issue| pointed_to(issue, &self.judge().source));
            *below = Below { feeds: pointers.map(open).collect(), issue: issue.clone() };
        }
        below.feeds.clone()
    }

    fn judge(&self) -> &ListJudge {
        self.kept.judge()
    }

    fn now(&self) -> Timestamp {
        self.judge().environment.fetcher.clock.now()
    }
}

fn cache_file(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("lists/{name}.cbor"))
}

/// That release named a list's files after its roots too.
fn take_over_from_release_0_1(source: &ListSource, folder: &Path, cache_name: &str) {
    let roots = TrustStore::new(source.roots.iter().cloned());
    let fingerprints: String = roots.roots().map(Certificate::fingerprint).collect();
    let old =
        cache_file(folder, &sha256_hex([&*fingerprints, &source.location].concat().as_bytes()));
    let new = cache_file(folder, cache_name);
    for extension in ["json", "cbor"].into_iter().filter(|_| !new.exists()) {
        if let Ok(content) = files::read(&old.with_extension(extension)) {
            let _ = files::write(&new.with_extension(extension), content);
        }
    }
}

/// Each is named after its territory, which outlasts a change of its address or its signers.
#[cfg(feature = "etsi")]
fn pointed_to(list: &AnyList, above: &ListSource) -> Vec<(ListSource, Promise)> {
    const MAX_POINTERS: usize = 100;

    let pointers = list.as_etsi().into_iter().flat_map(|list| list.lists_below());
    // A pointer is another party's word, so it never leads to a local file.
    let followed = pointers.filter(|pointer| {
        Origin::of(&pointer.location).is_url()
            && above.scope.has_country(pointer.territory.as_deref())
    });
    let mut counts = std::collections::HashMap::new();
    let source = |pointer: &crate::etsi::Pointer| {
        let territory = mdoc_core::encoding::printable(pointer.territory.as_deref().unwrap_or("-"));
        let count = counts.entry(territory.to_string()).and_modify(|it| *it += 1).or_insert(1);
        let number = if *count > 1 { format!("-{count}") } else { String::new() };
        let source = ListSource {
            name: format!("{}/{territory}{number}", above.name),
            location: pointer.location.clone(),
            roots: pointer.signers.clone(),
            ..above.clone()
        };
        let promise =
            Promise { list_type: pointer.list_type.clone(), territory: pointer.territory.clone() };
        (source, promise)
    };
    followed.take(MAX_POINTERS).map(source).collect()
}

#[cfg(not(feature = "etsi"))]
fn pointed_to(_list: &AnyList, _above: &ListSource) -> Vec<(ListSource, Promise)> {
    Vec::new()
}

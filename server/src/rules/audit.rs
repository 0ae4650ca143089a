//! Recording what operators do, and checking the record.

use jiff::Timestamp;
use serde_json::{Map, Value as Json, json};

use crate::store::{AdminKey, AuditEntry, AuditHead, HolderId, Store, StoreError};

/// Something that an operator is about to do. It must hold no element value.
pub struct Action {
    pub actor: String,
    pub name: &'static str,
    pub holder: Option<HolderId>,
    pub about: Map<String, Json>,
}

impl Action {
    pub fn by_key(key: &AdminKey, name: &'static str) -> Self {
        Self {
            actor: format!("key {} ({})", key.id, key.name),
            name,
            holder: None,
            about: Map::new(),
        }
    }

    pub fn by_command(name: &'static str) -> Self {
        let user =
            ["SUDO_USER", "USER"].into_iter().find_map(|variable| std::env::var(variable).ok());
        let actor = format!(
            "command ({})",
            user.unwrap_or_else(|| format!("uid {}", rustix::process::getuid().as_raw()))
        );
        Self { actor, name, holder: None, about: Map::new() }
    }

    pub fn about(mut self, name: &str, value: impl ToString) -> Self {
        self.about.insert(
            name.into(),
            value.to_string().chars().take(MAX_CHARS).collect::<String>().into(),
        );
        self
    }

    /// The entry is written first, so that nothing is done unrecorded. A failure adds a second one.
    pub fn carry_out<T, E: From<StoreError>>(
        self,
        store: &Store,
        now: Timestamp,
        work: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        let pseudonym = || {
            self.holder
                .as_ref()
                .map(|holder| store.pseudonym_of(holder))
                .transpose()
                .map(Option::flatten)
        };
        let append = |action: &str, holder, about| {
            let (actor, action) = (self.actor.clone(), action.to_owned());
            let head = store.append_audit(AuditEntry {
                number: 0,
                at: now,
                actor,
                action,
                holder,
                about,
                previous: String::new(),
                hash: String::new(),
            })?;
            // A log that is shipped elsewhere then holds a head for `audit verify --expect-head`.
            tracing::info!(number = head.number, hash = head.hash, "audited");
            Ok::<_, StoreError>(head.number)
        };
        let known = pseudonym()?;
        let entry = Map::from_iter([(
            "entry".to_owned(),
            json!(append(self.name, known.clone(), self.about.clone())?),
        )]);
        let outcome = work();
        let sequel = match (&outcome, known) {
            (Err(_), known) => Some(("failed", known)),
            (Ok(_), None) => pseudonym().ok().flatten().map(|new| ("holder.add", Some(new))),
            (Ok(_), Some(_)) => None,
        };
        // What has been done stays done, and its own entry stands.
        let _ = sequel.map(|(action, holder)| append(action, holder, entry));
        outcome
    }
}

/// Calls `visit` with every row, the oldest first.
pub fn each_row<E: From<StoreError>>(
    store: &Store,
    mut visit: impl FnMut(i64, Option<AuditEntry>) -> Result<(), E>,
) -> Result<(), E> {
    let mut next = i64::MIN;
    loop {
        let rows = store.audit_rows(next..=i64::MAX - 1)?;
        let Some((last, _)) = rows.last() else { return Ok(()) };
        next = last + 1;
        rows.into_iter().try_for_each(|(number, entry)| visit(number, entry))?;
    }
}

/// Gives the last entry, and every fault. `seen` is a hash that was noted earlier, elsewhere.
pub fn verify(store: &Store, seen: Option<&str>) -> Result<(AuditHead, Vec<String>), StoreError> {
    // Read first, so that entries which are added meanwhile do not look wrong.
    let stated = match store.audit_head() {
        Err(StoreError::Unauthentic(_)) => AuditHead::default(),
        stated => stated?,
    };
    let (mut last, mut faults, mut has_seen) = (AuditHead::start(), Vec::new(), seen.is_none());
    let mut has_head = stated == last;
    each_row(store, |number, entry| {
        match &entry {
            _ if number != last.number + 1 => faults.push(format!(
                "entries {} to {} are missing",
                last.number + 1,
                number.saturating_sub(1)
            )),
            None => faults.push(format!("entry {number} has been changed")),
            Some(entry) if entry.previous != last.hash && !last.hash.is_empty() => {
                faults.push(format!("entry {number} does not follow the one before it"))
            }
            Some(_) => {}
        }
        last = AuditHead { number, hash: entry.map(|entry| entry.hash).unwrap_or_default() };
        (has_head, has_seen) = (
            has_head || last == stated && number > 0 && !last.hash.is_empty(),
            has_seen || seen == Some(&last.hash),
        );
        Ok::<_, StoreError>(())
    })?;
    faults.extend((!has_head).then(|| {
        format!("the log should reach entry {}, and its end is missing or changed", stated.number)
    }));
    faults.extend(
        (!has_seen)
            .then(|| "no entry has the given hash, so the log was cut back or replaced".into()),
    );
    Ok((last, faults))
}

#[derive(Default)]
pub struct Filter {
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Part of the actor.
    pub actor: String,
    /// The start of the action.
    pub action: String,
    pub pseudonym: Option<String>,
}

impl Filter {
    pub fn admits(&self, entry: &AuditEntry) -> bool {
        self.since.is_none_or(|since| since <= entry.at)
            && self.until.is_none_or(|until| entry.at < until)
            && entry.actor.contains(&self.actor)
            && entry.action.contains(&self.action)
            && (self.pseudonym.is_none() || self.pseudonym == entry.holder)
    }
}

impl AuditEntry {
    pub fn details(&self) -> String {
        let pairs = self.about.iter().map(|(name, value)| {
            format!("{name}={}", value.as_str().map_or_else(|| value.to_string(), Into::into))
        });
        pairs.collect::<Vec<_>>().join(" ")
    }
}

const MAX_CHARS: usize = 256;

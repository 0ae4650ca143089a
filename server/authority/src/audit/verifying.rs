//! Checking that no entry was changed or removed.

use std::path::Path;

use mdoc_kit::Failure;
use mdoc_store::{AuditHead, AuditRow, StoreError};

use super::archive::each_archived;
use super::log::AuditLog;
use crate::access::{Operation, Principal};

pub struct Verdict {
    pub last: AuditHead,
    /// The first entry that was checked. Any before it have been archived.
    pub first: i64,
    pub faults: Vec<String>,
}

impl AuditLog {
    /// `seen` is a hash that was noted earlier, elsewhere. With `archive`, the check starts in that folder's files.
    pub fn verify(
        &self,
        principal: &Principal,
        seen: Option<&str>,
        archive: Option<&Path>,
    ) -> Result<Verdict, Failure> {
        self.gate.enter(principal, Operation::READ_AUDIT).authorize()?;
        // Read first, so that entries which are added meanwhile do not look wrong.
        let stated = match self.store.audit_head() {
            Err(StoreError::Unauthentic(_)) => AuditHead::default(),
            stated => stated?,
        };
        let archived = self.store.audit_archived()?;
        let indexed = self.store.audit_indexed()?;
        let mut chain = Chain { last: archived.clone(), faults: Vec::new(), seen };
        let first = match archive {
            Some(folder) => chain.follow_archive(folder, &archived)?,
            None => archived.number + 1,
        };
        chain.seen.take_if(|seen| **seen == archived.hash);

        let mut has_head = stated == archived;
        let mut unindexed = None;
        loop {
            let rows = self.store.audit_rows(chain.last.number + 1..=i64::MAX - 1)?;
            if rows.is_empty() {
                break;
            }
            let covered = rows.get(..rows.partition_point(|(number, _)| *number <= indexed));
            unindexed = unindexed.or(self.store.first_unindexed(covered.unwrap_or_default())?);
            for row in rows {
                chain.follow(row);
                has_head = has_head || chain.last == stated && !stated.hash.is_empty();
            }
        }
        let Chain { last, mut faults, seen } = chain;
        faults.extend((!has_head).then(|| {
            format!(
                "the log should reach entry {}, and its end is missing or changed",
                stated.number
            )
        }));
        faults.extend(seen.map(|_| match first {
            1 => "no entry has the given hash, so the log was cut back or replaced".into(),
            _ => format!("no entry from {first} on has the given hash; if it is an older one's, give --archive"),
        }));
        faults.extend(unindexed.map(|number| {
            format!(
                "the index lacks entry {number}, which filters may therefore miss; \
                 delete every row of the table audit_index, and the server builds it again"
            )
        }));
        Ok(Verdict { last, first, faults })
    }
}

struct Chain<'a> {
    last: AuditHead,
    faults: Vec<String>,
    /// Until an entry has had it.
    seen: Option<&'a str>,
}

impl Chain<'_> {
    fn follow(&mut self, (number, entry): AuditRow) {
        let expected = self.last.number + 1;
        self.faults.extend(match &entry {
            _ if number != expected => {
                Some(format!("entries {expected} to {} are missing", number - 1))
            }
            None => Some(format!("entry {number} has been changed")),
            Some(entry) if entry.previous != self.last.hash && !self.last.hash.is_empty() => {
                Some(format!("entry {number} does not follow the one before it"))
            }
            Some(_) => None,
        });
        self.last = AuditHead { number, hash: entry.map(|entry| entry.hash).unwrap_or_default() };
        self.seen.take_if(|seen| **seen == self.last.hash && !seen.is_empty());
    }

    /// Gives the number of the first entry there. The oldest files may have been destroyed.
    fn follow_archive(&mut self, folder: &Path, archived: &AuditHead) -> Result<i64, Failure> {
        let mut first = None;
        each_archived(folder, |row| {
            if first.is_none() && (1..=archived.number).contains(&row.0) {
                first = Some(row.0);
                self.last = AuditHead { number: row.0 - 1, hash: String::new() };
            }
            // A run that was cut short leaves a file whose entries the next one has too.
            if first.is_some() && row.0 > self.last.number && row.0 <= archived.number {
                self.follow(row);
            }
        })?;
        if self.last != *archived || first.is_none() && archived.number > 0 {
            let number = archived.number;
            self.faults.push(format!(
                "the archive should end with entry {number}, which is missing or changed"
            ));
        }
        self.last = archived.clone();
        Ok(first.unwrap_or(archived.number + 1))
    }
}

//! Moving old entries to files. A file holds each entry's very text, so that the chain can be checked with
//! no key and no database.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_kit::files::{self, InFile};
use mdoc_kit::{Failure, FileError};
use mdoc_sheets::{Format, Writer};
use mdoc_store::{AuditEntry, AuditHead, AuditRow};
use serde::{Deserialize, Serialize};
use serde_json::json;
use serde_json::value::RawValue;

use super::log::AuditLog;
use super::outcome::{Outcome, Outcomes};
use crate::access::{Operation, Principal};
use crate::config::AuditConfig;

#[derive(Clone)]
pub struct ArchiveOrder {
    pub folder: PathBuf,
    /// Entries are moved up to the first that is not older than this.
    pub before: Timestamp,
}

impl ArchiveOrder {
    /// By whole days, so that there is a file a day however often it is run.
    pub fn by_retention(config: &AuditConfig, now: Timestamp) -> Option<Self> {
        let first_day = now.as_second().div_euclid(86_400) - i64::from(config.retention_days?);
        let before = Timestamp::from_second(first_day * 86_400).ok()?;
        Some(Self { folder: config.archive_folder.clone()?, before })
    }
}

pub struct Archived {
    pub file: PathBuf,
    pub entries: usize,
}

#[derive(Serialize, Deserialize)]
struct Line {
    hash: String,
    outcome: Outcome,
    entry: Box<RawValue>,
}

impl AuditLog {
    /// Writes one file, unless nothing is due. Its entries are then out of the log, and wait to be deleted.
    pub fn archive_some(
        &self,
        principal: &Principal,
        order: &ArchiveOrder,
    ) -> Result<Option<Archived>, Failure> {
        let action = self.gate.enter(principal, Operation::ARCHIVE_AUDIT);
        action.authorize()?;
        let before = self.store.audit_archived()?;
        let (lines, last) = self.lines_due(before.clone(), order.before)?;
        if lines.is_empty() {
            return Ok(None);
        }
        let first = before.number + 1;
        let file = order.folder.join(format!("{PREFIX}{first:012}-{:012}.jsonl", last.number));
        let action =
            action.about("first", first).about("last", last.number).about("hash", &last.hash);
        action.run(|| {
            write(&order.folder, &file, &lines)?;
            Ok::<_, Failure>(self.store.note_archived(&last)?)
        })?;
        Ok(Some(Archived { file, entries: lines.len() }))
    }

    /// Moves all that is due.
    pub fn archive(
        &self,
        principal: &Principal,
        order: &ArchiveOrder,
    ) -> Result<Vec<Archived>, Failure> {
        // Each file adds an entry, which must not be found due in its turn.
        let newest = self.store.audit_rows_numbered(&[self.store.audit_end()?])?.pop();
        let newest = newest.and_then(|(_, entry)| entry).map_or(order.before, |entry| entry.at);
        let order = ArchiveOrder { before: order.before.min(newest), ..order.clone() };
        let mut all = Vec::new();
        while let Some(archived) = self.archive_some(principal, &order)? {
            all.push(archived);
        }
        while self.store.delete_archived()? {}
        Ok(all)
    }

    /// A break in the chain stops it: once the rows were gone, nothing could show what had been done to them.
    fn lines_due(
        &self,
        mut last: AuditHead,
        before: Timestamp,
    ) -> Result<(Vec<Line>, AuditHead), Failure> {
        let end = self.store.audit_end()?;
        let mut outcomes = Outcomes::new(&self.store, self.store.audit_indexed()?, end);
        let mut lines = Vec::new();
        let mut bytes = 0;
        while bytes < FILE_BYTES {
            let mut texts = Vec::new();
            let mut entries = Vec::new();
            for (number, text) in self.store.audit_texts(last.number + 1..=end)? {
                let entry = text.as_deref().and_then(AuditEntry::read);
                if entry.as_ref().is_some_and(|entry| entry.at >= before) {
                    break;
                }
                let entry =
                    entry.filter(|entry| number == last.number + 1 && entry.previous == last.hash);
                let (entry, text) = entry.zip(text).ok_or_else(|| broken_at(number))?;
                last = AuditHead { number, hash: entry.hash.clone() };
                bytes += text.len();
                texts.push(serde_json::from_slice(&text).map_err(|_| broken_at(number))?);
                entries.push(entry);
            }
            if entries.is_empty() {
                break;
            }
            for (record, entry) in outcomes.add_to(entries)?.into_iter().zip(texts) {
                lines.push(Line { hash: record.entry.hash, outcome: record.outcome, entry });
            }
        }
        Ok((lines, last))
    }
}

/// Visits the entries of every file in the folder, in the order of the files' names.
pub(super) fn each_archived(
    folder: &Path,
    mut visit: impl FnMut(AuditRow),
) -> Result<(), FileError> {
    let listing = std::fs::read_dir(folder).in_file(folder)?.flatten();
    let is_ours = |name: &str| name.starts_with(PREFIX) && name.ends_with(".jsonl");
    let ours = listing.filter(|each| each.file_name().to_str().is_some_and(is_ours));
    let mut all: Vec<PathBuf> = ours.map(|each| each.path()).collect();
    all.sort();
    for file in all {
        let mut lines = BufReader::new(File::open(&file).in_file(&file)?).split(b'\n');
        check_header(&lines.next().transpose().in_file(&file)?.unwrap_or_default())
            .in_file(&file)?;
        let mut number = 0;
        for line in lines {
            let line = serde_json::from_slice::<Line>(&line.in_file(&file)?).ok();
            let entry =
                line.as_ref().and_then(|line| AuditEntry::read(line.entry.get().as_bytes()));
            number = entry.as_ref().map_or(number + 1, |entry| entry.number);
            visit((number, entry.filter(|entry| line.is_some_and(|line| line.hash == entry.hash))));
        }
    }
    Ok(())
}

fn check_header(line: &[u8]) -> Result<(), String> {
    let header = mdoc_core::json::parse(line).unwrap_or_default();
    match header.get("mdoc_audit_archive").and_then(serde_json::Value::as_u64) {
        Some(FORMAT) => Ok(()),
        Some(other) => {
            Err(format!("format {other} needs a newer release; this one reads {FORMAT}"))
        }
        None => Err("is not an archive of the audit log".into()),
    }
}

fn write(folder: &Path, file: &Path, lines: &[Line]) -> Result<(), FileError> {
    files::create_private_folder(folder)?;
    let mut writer = Writer::create(file, Format::Jsonl)?;
    writer.json(&json!({"mdoc_audit_archive": FORMAT}).to_string())?;
    for line in lines {
        writer.json(&serde_json::to_string(line).in_file(file)?)?;
    }
    writer.finish()?;
    // The file's name must be on the disk too, before its entries leave the database.
    File::open(folder).and_then(|folder| folder.sync_all()).in_file(folder)
}

fn broken_at(number: i64) -> Failure {
    Failure::refused(
        ErrorCode::Tampered,
        format!(
            "the audit log is broken at entry {number}, so it is not archived; run `mdoc-server audit verify`"
        ),
    )
}

const FORMAT: u64 = 1;
const PREFIX: &str = "audit-";
const FILE_BYTES: usize = 8 << 20;

//! The database, and what a restore has left open in it.

use mdoc_kit::files::shell_word;
use mdoc_service::database::DatabaseError;
use mdoc_store::StoreError;

use super::finding::Capability::{self, Claim169, Issuance, Retrieval, StatusLists, Wallets};
use super::finding::{Finding, Findings, State};
use super::remedies::renew;
use super::situation::Situation;

pub(super) fn judge(situation: &Situation, findings: &mut Findings) {
    let Situation { config, records, now, .. } = situation;
    let file = shell_word(config.file_name());
    if let Some(error) = situation.outage {
        let of_lists = if situation.holds_status_lists { State::AtRisk } else { State::Failing };
        findings
            .add(outage(error).making(WRITERS, State::Failing).making(&[StatusLists], of_lists));
    }
    if let Some(fault) = &records.standby_fault {
        let remedy = "start the standby, or take it out of synchronous_standby_names";
        findings.add(
            Finding::new("standby-away", "standby", fault, remedy).making(WRITERS, State::Failing),
        );
    }
    if records.may_lose_commits {
        findings.add(Finding::new(
            "standby-asynchronous",
            "standby",
            "database.url names several hosts, but none is a synchronous standby, so a failover could revive tokens and undo revocations",
            "name the standby in the primary's synchronous_standby_names",
        ));
    }
    if !records.tables_without_rights.is_empty() {
        let message =
            format!("the role lacks some on {}", records.tables_without_rights.join(", "));
        let remedy = "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO the server's role";
        findings.add(
            Finding::new("database-rights", "rights", message, remedy)
                .making(WRITERS, State::Failing),
        );
    }

    if let Some(since) = records.gap_since {
        let message =
            format!("revocations since {since} may be undone, so only the admin listener starts");
        let remedy = format!(
            "if the database that served last can still be read, restore a backup with --old-database; or else see to the other findings, and run `mdoc-server serve --config {file} --accept-gap-since {since}`"
        );
        findings.add(
            Finding::new("gap-open", "restore", message, remedy)
                .making(&Capability::ALL, State::Failing),
        );
    }
    if let Some(since) = records.unaccounted.since.filter(|_| *now < records.unaccounted.until) {
        let message = format!(
            "copies that were issued between {since} and a restore are unknown here: they are valid, even if their \
             licence was revoked, and no revocation reaches them"
        );
        let remedy = format!(
            "run `mdoc-server gap revoke-copies --config {file}`, or `gap keep-copies` to accept that"
        );
        findings.add(Finding::new("gap-copies", "copies from before a restore", message, remedy));
    }
    let root = situation.keys.tls_certificate(*now).path.anchor();
    let crl = situation.contents.authority_of(root).and_then(|root| root.crl.as_ref());
    if crl
        .zip(records.set_back_at)
        .is_some_and(|(crl, at)| crl.this_update().as_second() < at.as_second())
    {
        let message = "none has been signed since the restore, so a signer that was revoked in the gap may be in use again, \
            and a move to a new root may be undone";
        findings.add(Finding::new(
            "gap-crl",
            "CRLs from before a restore",
            message,
            renew(config, ""),
        ));
    }
    if let Some(fault) = &records.key_file_fault {
        let subject = format!("data key {}", config.database.data_key_file.display());
        let message =
            format!("{fault}; the server runs on the key in its memory, and could not start again");
        findings.add(Finding::new(
            "data-key-missing",
            subject,
            message,
            "put the file back from its backup, before any restart",
        ));
    }
    if records.damaged_rows > 0 {
        let message =
            format!("this replica has met {} that were altered or damaged", records.damaged_rows);
        let remedy = "find out who has written to the database; the log names each row, and a restore mends them";
        findings.add(Finding::new("damaged-rows", "rows of the database", message, remedy));
    }
    if records.lacks_admin_key {
        let remedy = format!("run `mdoc-server key create --config {file}`");
        findings.add(Finding::new("no-admin-key", "admin keys", "there is none", remedy));
    }
}

pub(super) fn outage(error: &StoreError) -> Finding {
    let (code, remedy) = match error {
        StoreError::ClockSkew(_) => ("clock-wrong", "set this machine's clock, or the database's"),
        StoreError::Busy => (
            "database-overloaded",
            "add replicas or database capacity, or find what floods the server",
        ),
        StoreError::Database(DatabaseError::SharedSessions) => (
            "database-unavailable",
            "set the pooler's mode, or name PostgreSQL itself in database.url",
        ),
        _ => (
            "database-unavailable",
            "see that the database runs, and that database.url, its password and its role's rights are right",
        ),
    };
    Finding::new(code, "database", error, remedy)
}

/// None of these gives an answer without a commit.
const WRITERS: &[Capability] = &[Retrieval, Issuance, Wallets, Claim169];

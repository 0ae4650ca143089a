//! Audit entries, in words.

use maud::{Markup, html};
use mdoc_authority::audit::{AuditRecord, Outcome, ReadRow};

use super::frame::visit::Visit;
use super::frame::widgets::{Tone, badge, table, text, theirs};
use super::frame::words::{capitalised, label};

pub fn history_table(visit: &Visit, rows: &[ReadRow], empty: &str) -> Markup {
    let row = |(number, record): &ReadRow| match record {
        Some(record) => [visit.time(record.entry.at), actor(&record.entry.actor), deed(record)],
        None => [text(""), text(""), tampered(*number)],
    };
    table(["When", "Who", "What"], rows.iter().map(row), empty)
}

/// A person's or a key's name, before its id.
pub fn actor(actor: &str) -> Markup {
    let named = actor.strip_suffix(')').and_then(|actor| actor.split_once(" ("));
    match named.filter(|(id, _)| id.starts_with("key ") || id.starts_with("person ")) {
        Some((id, name)) => html! { (theirs(name)) small { (theirs(id)) } },
        None => match actor.strip_prefix("device ") {
            Some(id) => html! { "The holder's wallet" small { "id " (format!("{id:.8}")) } },
            None => theirs(actor),
        },
    }
}

pub fn deed(AuditRecord { entry, outcome }: &AuditRecord) -> Markup {
    let about = |name: &str| entry.about.get(name).and_then(|value| value.as_str());
    let words = match (entry.action.as_str(), about("status"), entry.about.get("enabled")) {
        ("document.status", Some("suspended"), _) => "suspend a document",
        ("document.status", Some("active"), _) => "resume a document",
        ("document.status", Some("revoked"), _) => "revoke a document",
        ("document.put" | "document.patch", ..) if about("changed").is_some() => "correct a record",
        ("retrieval.switch", _, Some(on)) if on == "true" => "turn server retrieval on",
        ("retrieval.switch", _, Some(_)) => "turn server retrieval off",
        (action, ..) => {
            ACTIONS.iter().find(|(name, _)| *name == action).map_or(action, |(_, words)| words)
        }
    };
    let mut details = Vec::new();
    details.extend(
        about("changed").map(|ids| ids.split(',').map(label).collect::<Vec<_>>().join(", ")),
    );
    details.extend(about("doctype").filter(|it| *it != mdoc_core::MDL_DOCTYPE).map(Into::into));
    details.extend(about("until").map(|end| format!("until {end}")));
    details.extend(about("device").map(|id| format!("wallet {id:.8}")));
    details.extend(about("via").filter(|it| *it == "import").map(|_| "by an import".to_owned()));
    html! {
        (capitalised(words)) " "
        @match outcome {
            Outcome::Done => {}
            Outcome::Failed => (badge(Tone::Bad, "Not done")),
            Outcome::Refused => (badge(Tone::Bad, "Not allowed")),
            Outcome::Unknown => (badge(Tone::Warn, "May not be done")),
        }
        @if !details.is_empty() { small { (details.join("; ")) } }
    }
}

pub fn tampered(number: i64) -> Markup {
    html! { (badge(Tone::Bad, "Tampered with")) " Entry " (number) " has been changed. Run " code { "mdoc-server audit verify" } "." }
}

pub fn is_look(action: &str) -> bool {
    LOOKS.contains(&action)
}

pub fn is_change(action: &str) -> bool {
    !is_look(action) && is_own_entry(action)
}

/// The others only say what became of an earlier one, which shows that too.
pub fn is_own_entry(action: &str) -> bool {
    !["failed", "unknown"].contains(&action)
}

const LOOKS: [&str; 12] = [
    "holder.read",
    "holder.report",
    "document.read",
    "document.read-status",
    "document.list",
    "register.search",
    "register.export",
    "device.list",
    "enrollment.list",
    "copies.list",
    "retrieval.read",
    "audit.trace",
];

pub const ACTIONS: &[(&str, &str)] = &[
    ("access.more-refusals", "count further refusals"),
    ("audit.archive", "archive audit entries"),
    ("audit.read", "read the audit log"),
    ("audit.trace", "find the holder of an audit entry"),
    ("client.delete", "withdraw a client"),
    ("client.list", "list the clients"),
    ("client.put", "register a client"),
    ("client.read", "look at a client"),
    ("config.reload", "take up a new configuration"),
    ("console.sign-in", "sign in"),
    ("console.sign-out", "sign out"),
    ("copies.list", "list signed copies"),
    ("copies.revoke", "revoke signed copies"),
    ("database.accept-gap", "accept what a restore lost"),
    ("database.backup", "back up the database"),
    ("database.cancel-codes", "cancel every token, offer and enrolment code"),
    ("database.keep-gap-copies", "keep the copies that a restore lost"),
    ("database.move", "move the database"),
    ("database.open-gap", "look at what a restore lost"),
    ("database.restore", "restore a backup"),
    ("database.revoke-gap-copies", "revoke the copies that a restore lost"),
    ("device.enroll", "add a wallet"),
    ("device.invite", "make an enrolment code"),
    ("device.list", "list wallets"),
    ("device.offer", "offer a document to a wallet"),
    ("device.revoke", "cut off a wallet"),
    ("document.erase", "erase a document"),
    ("document.list", "list documents"),
    ("document.patch", "patch a record through the API"),
    ("document.preview", "try a change to a record"),
    ("document.put", "add or correct a record"),
    ("document.put-many", "store several records"),
    ("document.read", "read a record"),
    ("document.read-status", "read a status"),
    ("document.reissue", "reissue a document"),
    ("document.status", "change a status"),
    ("enrollment.cancel", "cancel a code"),
    ("enrollment.list", "list open codes"),
    ("failed", "note that an entry was not done"),
    ("health.read", "read the server's health"),
    ("holder.add", "add the holder"),
    ("holder.erase", "erase a holder"),
    ("holder.read", "open the holder's page"),
    ("holder.report", "make the subject access report"),
    ("issue.claim169", "issue a printed QR code"),
    ("issue.jwt", "issue a JWT"),
    ("issue.mdoc", "issue a signed copy"),
    ("key.create", "make an admin key"),
    ("key.list", "list the admin keys"),
    ("key.revoke", "revoke an admin key"),
    ("key.rotate-data-key", "rotate the data key"),
    ("key.rotate-token-key", "rotate the token key"),
    ("key.rotation-finished", "finish a rotation"),
    ("reader.view", "look at the readers"),
    ("register.dry-run", "try an import"),
    ("register.export", "export the register"),
    ("register.import", "import a file"),
    ("register.search", "search the register"),
    ("renewal.install", "install a renewal"),
    ("renewal.request", "request a renewal"),
    ("repository.upload", "publish a file"),
    ("retrieval.read", "read the retrieval switch"),
    ("retrieval.switch", "switch server retrieval"),
    ("server.init", "set up the server"),
    ("session.end", "end a session"),
    ("session.list", "list the sessions"),
    ("token.mint", "make tokens"),
    ("unknown", "note that an entry may not have been done"),
    ("upload.discard", "discard an upload"),
    ("upload.download", "download an import's result"),
    ("upload.list", "look at uploads"),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_operation_has_words() {
        let source = include_str!("../../../authority/src/access/operation.rs");
        let names: Vec<_> =
            source.split("audited(\"").skip(1).filter_map(|it| it.split('"').next()).collect();
        assert!(names.len() > 50);
        for name in names.into_iter().chain(LOOKS) {
            assert!(ACTIONS.iter().any(|(known, _)| *known == name), "add {name} to ACTIONS");
        }
    }
}

//! What a dry run or a load found.

use maud::{Markup, html};
use mdoc_authority::ImportCounts;
use mdoc_authority::uploads::{ElementChanges, FaultKind, Stage, Upload, UploadSummary};

use crate::http::console::frame::confirmation::acknowledgement;
use crate::http::console::frame::field::Field;
use crate::http::console::frame::visit::Visit;
use crate::http::console::frame::widgets::{
    Tone, badge, card, figures, hidden, message, table, text, theirs,
};
use crate::http::console::frame::words::{count, number, sentence};

pub fn stage_badge(stage: &Stage) -> Markup {
    match stage {
        Stage::Running { is_loading: true, .. } => badge(Tone::Soft, "Being loaded"),
        Stage::Running { .. } => badge(Tone::Soft, "Being checked"),
        Stage::Interrupted { .. } => badge(Tone::Bad, "Interrupted"),
        Stage::Checked(summary) if summary.can_be_loaded() => {
            badge(Tone::Warn, "Checked, not loaded")
        }
        Stage::Stopped(_) | Stage::Checked(_) => badge(Tone::Bad, "Needs you"),
        Stage::Loaded(_) => badge(Tone::Good, "Loaded"),
    }
}

pub fn counts(upload: &Upload, summary: &UploadSummary) -> Markup {
    let ImportCounts {
        new,
        changed,
        unchanged,
        overtaken,
        suspended,
        resumed,
        revoked,
        missing,
        affected,
    } = summary.counts;
    let of_rows = [
        ("New", new),
        ("Changed", changed),
        ("Unchanged", unchanged),
        ("Bad rows", summary.bad_rows),
    ];
    let of_sync = [
        ("Suspended", suspended),
        ("Resumed", resumed),
        ("Revoked", revoked),
        ("Not in the file", missing),
    ];
    let is_sync = upload.settings.sync.is_some();
    let element = |ElementChanges { name, changed, removed, is_unusual }: &ElementChanges| {
        [
            html! { (name) @if *is_unusual { " " (badge(Tone::Warn, "Many")) small { "If that is not meant, a column may be blank or shifted." } } },
            text(number(*changed)),
            if *removed > 0 { badge(Tone::Bad, &number(*removed)) } else { text(0) },
        ]
    };
    html! {
        (figures(of_rows))
        @if is_sync { (figures(of_sync)) }
        ul.effects {
            li { "Documents whose signed copies end, or whose status changes" @if is_sync { ", or that are newly missing" } ": " strong { (number(affected)) } ". The report lists them." }
            @if summary.new_but_not_active > 0 { li { strong { "New documents that are suspended or revoked from the start, as the file says: " (number(summary.new_but_not_active)) "." } } }
            @if summary.changed_elements.iter().any(|it| it.removed > 0) { li {
                strong { "Some records lose values. " } "A row replaces the whole record, so whatever has an empty cell or no column is removed."
            } }
            @if overtaken > 0 { li { (count(overtaken, "row was", "rows were")) " left alone, since the holder was changed or erased meanwhile." } }
            @if summary.statuses_not_applied > 0 { li {
                strong { (count(summary.statuses_not_applied, "status in the file is", "statuses in the file are")) " not applied. " }
                @if is_sync { "A sync never undoes a revocation, lifts a suspension that staff made, or takes a status from a bad row." }
                @else { "An existing document's status changes only if the file is the whole register." }
            } }
            @if let Some(row) = summary.missing_kept_for_row { li {
                strong { "Holders who are not in the file are all kept as they are, " } "since row " (row) " is bad and may be about one of them."
            } }
            @for note in &summary.notes { li { (note) } }
        }
        @if !summary.changed_elements.is_empty() { (table(["Element", "Records with a new value", "Records that lose it"], summary.changed_elements.iter().map(element), "")) }
    }
}

pub fn faults(summary: &UploadSummary) -> Markup {
    html! {
        @if !summary.faults.is_empty() { (card("Bad rows", kinds(&summary.faults))) }
        @if !summary.warnings.is_empty() { (card("What loads, but may be wrong", kinds(&summary.warnings))) }
    }
}

pub fn load_form(visit: &Visit, upload: &Upload, summary: &UploadSummary) -> Markup {
    let ImportCounts { affected, suspended, resumed, revoked, .. } = summary.counts;
    let status_changes = [("revoke", revoked), ("suspend", suspended), ("resume", resumed)];
    visit.form(&html! {
        (hidden("do", "load"))
        (hidden("run", &upload.run.to_string()))
        p {
            "The good rows are written all at once, or not at all. "
            @if summary.bad_rows > 0 { strong { (count(summary.bad_rows, "bad row is", "bad rows are")) " left out. " } "You can download them, mend them, and upload them again. " }
            "Signed copies that it ends are revoked for good."
            @if revoked > 0 { strong { " So " (if revoked == 1 { "is " } else { "are " }) (count(revoked, "document", "documents")) "." } }
        }
        @if let Some(limit) = summary.passed_limit {
            (message(Tone::Bad, html! {
                strong { "This affects " (count(affected, "document", "documents")) ", and more than " (number(limit)) " is unusual. " }
                "The file may be cut short or garbled. Read the report before you go on."
            }))
            (Field::new("accepted", "If that is right, type the number of documents", "").required(true).input("text"))
        }
        (acknowledgement("I have read the dry run, and understand that loading cannot be undone."))
        p.actions {
            button.danger {
                "Load " (count(summary.good_rows, "row", "rows"))
                @for (verb, documents) in status_changes.iter().filter(|(_, documents)| *documents > 0) { ", and " (verb) " " (count(*documents, "document", "documents")) }
            }
        }
    })
}

/// The rule comes before the value, so that a long cell cannot push it out of sight.
fn kinds(all: &[FaultKind]) -> Markup {
    let row = |FaultKind { first, count: times, rows }: &FaultKind| {
        let named: Vec<String> = rows.iter().map(u32::to_string).collect();
        [
            html! { (named.join(", ")) @if *times > rows.len() { small { "and " (number(times - rows.len())) " more" } } },
            theirs(&first.column),
            text(sentence(&first.rule)),
            html! { span.cell { (theirs(&first.value)) @if first.value.chars().count() > 100 { "…" } } },
        ]
    };
    html! {
        (table(["Rows", "Column", "What is wrong", "First value"], all.iter().map(row), ""))
        @if all.len() == FaultKind::MAX_KEPT { p.soft { "These are the " (FaultKind::MAX_KEPT) " most frequent kinds." } }
    }
}

//! What a dry run or a load found.

use maud::{Markup, html};
use mdoc_authority::ImportCounts;
use mdoc_authority::uploads::{FaultKind, Stage, Upload, UploadSummary};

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
    let element = |(name, records, is_unusual): &(String, usize, bool)| {
        [
            text(name),
            html! { (number(*records)) @if *is_unusual { " " (badge(Tone::Warn, "Many")) small { "If that is not meant, a column may be blank or shifted." } } },
        ]
    };
    html! {
        (figures(of_rows))
        @if is_sync { (figures(of_sync)) }
        ul.effects {
            li { "Documents whose signed copies end, or whose status changes" @if is_sync { ", or that are newly missing" } ": " strong { (number(affected)) } ". The report lists them." }
            @if overtaken > 0 { li { (count(overtaken, "row was", "rows were")) " left alone, since the holder was changed or erased meanwhile." } }
            @if summary.statuses_not_applied > 0 { li {
                strong { (count(summary.statuses_not_applied, "status in the file is", "statuses in the file are")) " not applied. " }
                @if is_sync { "A sync never undoes a revocation, lifts a suspension that staff made, or takes a status from a bad row." }
                @else { "Statuses are applied only if the file is the whole register." }
            } }
            @if let Some(row) = summary.missing_kept_for_row { li {
                strong { "Holders who are not in the file are all kept as they are, " } "since row " (row) " is bad and may be about one of them."
            } }
            @for note in &summary.notes { li { (note) } }
        }
        @if !summary.changed_elements.is_empty() { (table(["Element that changes", "Records"], summary.changed_elements.iter().map(element), "")) }
    }
}

pub fn faults(summary: &UploadSummary) -> Markup {
    html! {
        @if !summary.faults.is_empty() { (card("Bad rows", kinds(&summary.faults))) }
        @if !summary.warnings.is_empty() { (card("What loads, but may be wrong", kinds(&summary.warnings))) }
    }
}

pub fn load_form(visit: &Visit, upload: &Upload, summary: &UploadSummary) -> Markup {
    let affected = summary.counts.affected;
    visit.form(&html! {
        (hidden("do", "load"))
        (hidden("run", &upload.run.to_string()))
        p {
            "The good rows are written all at once, or not at all. "
            @if summary.bad_rows > 0 { strong { (count(summary.bad_rows, "bad row is", "bad rows are")) " left out. " } "You can download them, mend them, and upload them again. " }
            "Signed copies that it ends are revoked for good."
        }
        @if let Some(limit) = summary.passed_limit {
            (message(Tone::Bad, html! {
                strong { "This affects " (count(affected, "document", "documents")) ", and more than " (number(limit)) " is unusual. " }
                "The file may be cut short or garbled. Read the report before you go on."
            }))
            (Field::new("accepted", "If that is right, type the number of documents", "").required(true).input("text"))
        }
        (acknowledgement("I have read the dry run, and understand that loading cannot be undone."))
        p.actions { button.danger { "Load " (count(summary.good_rows, "row", "rows")) } }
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

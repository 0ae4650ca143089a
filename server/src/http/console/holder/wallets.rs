//! A holder's wallets, the signed copies on them, and the codes that would add another.

use maud::{Markup, html};
use mdoc_authority::register::{HolderSummary, NamedDocument};
use mdoc_authority::{CopyForm, Device, LiveBatch, OpenEnrollment};

use super::deeds::Deed;
use crate::http::console::frame::visit::Visit;
use crate::http::console::frame::widgets::{grave_action, table, text, theirs};
use crate::http::console::frame::words::{count, day};

/// A report has no buttons.
pub fn wallets(visit: &Visit, holder: &HolderSummary, has_buttons: bool) -> Markup {
    let row = |device: &Device| {
        let batches: Vec<&LiveBatch> = batches_on(holder, device).collect();
        let last_fetch = batches.iter().filter_map(|live| live.batch.issued_on).max();
        let name = wallet_name(holder, device);
        let cut_off = Deed::CutOff.address(holder.id.as_str(), "", &device.id);
        [
            html! { (theirs(&name)) small { (kind_of(device)) ", id " (format!("{:.8}", device.id)) } },
            added(visit, device),
            html! { (count_copies(batches)) @if let Some(date) = last_fetch { small { "Last fetched on " (day(date)) } } },
            html! { @if has_buttons && visit.may(Deed::CutOff.operation()) { (grave_action("Cut off", &name, &cut_off)) } },
        ]
    };
    table(
        ["Wallet", "Added", "Live copies", ""],
        holder.devices.iter().map(row),
        "The holder has no wallet.",
    )
}

pub fn copies(
    visit: &Visit,
    holder: &HolderSummary,
    document: &NamedDocument,
    has_buttons: bool,
) -> Markup {
    let row = |live: &LiveBatch| {
        let place = place_of(holder, live);
        let revoke = Deed::RevokeCopies.address(holder.id.as_str(), &document.doc_type, &live.id);
        let of = format!("{} {place}", count_copies([live]));
        [
            html! { (count_copies([live])) small { (theirs(&place)) } },
            text(live.batch.issued_on.map(day).unwrap_or_default()),
            visit.time(live.valid_until),
            html! { @if has_buttons && visit.may(Deed::RevokeCopies.operation()) { (grave_action("Revoke", &of, &revoke)) } },
        ]
    };
    let list = |batches: &[LiveBatch]| {
        table(
            ["Live copies", "Issued", "Valid until", ""],
            batches.iter().rev().map(row),
            "It has no live signed copy.",
        )
    };
    let folded =
        if has_buttons { document.copies.len().saturating_sub(BATCHES_IN_VIEW) } else { 0 };
    let (ending_first, rest) = document.copies.split_at(folded);
    html! {
        (list(rest))
        @if folded > 0 { details { summary { "And " (count_copies(ending_first)) " more" } (list(ending_first)) } }
    }
}

pub fn codes(visit: &Visit, holder: &HolderSummary, has_buttons: bool) -> Markup {
    let row = |code: &OpenEnrollment| {
        let name = code_name(holder, code);
        let cancel = Deed::CancelCode.address(holder.id.as_str(), "", &code.id);
        [
            html! { (name) small { "Id " (format!("{:.8}", code.id)) } },
            visit.time(code.expires_at),
            html! { @if has_buttons && visit.may(Deed::CancelCode.operation()) { (grave_action("Cancel", &name, &cancel)) } },
        ]
    };
    table(
        ["Code", "Works until", ""],
        holder.enrollments.iter().map(row),
        "No code or offer is open.",
    )
}

/// Phones of one model give themselves one name, so those are told apart by their order.
pub fn wallet_name(holder: &HolderSummary, device: &Device) -> String {
    let name = device.name.as_deref().unwrap_or("Unnamed wallet");
    let namesakes: Vec<&Device> =
        holder.devices.iter().filter(|it| it.name == device.name).collect();
    let moment = |it: &Device| (it.enrolled_on, it.added_at);
    let is_tied = namesakes.iter().filter(|it| moment(it) == moment(device)).count() > 1;
    let older = namesakes.iter().filter(|it| moment(it) < moment(device)).count();
    match (namesakes.len(), older) {
        (1, _) => name.into(),
        _ if is_tied => format!("{name} (id {:.8})", device.id),
        (2, 0) => format!("{name} (the older one)"),
        (2, _) => format!("{name} (the newer one)"),
        (all, _) => format!("{name} (number {} of {all}, from the oldest)", older + 1),
    }
}

pub fn added(visit: &Visit, device: &Device) -> Markup {
    device.added_at.map_or_else(|| text(day(device.enrolled_on)), |at| visit.time(at))
}

pub fn batches_on<'a>(
    holder: &'a HolderSummary,
    device: &'a Device,
) -> impl Iterator<Item = &'a LiveBatch> {
    let all = holder.documents.iter().flat_map(|document| &document.copies);
    all.filter(|live| live.batch.device.as_ref() == Some(&device.id))
}

pub fn count_copies<'a>(batches: impl IntoIterator<Item = &'a LiveBatch>) -> String {
    count(
        batches.into_iter().map(|live| live.batch.entries.len()).sum(),
        "signed copy",
        "signed copies",
    )
}

pub fn place_of(holder: &HolderSummary, LiveBatch { batch, .. }: &LiveBatch) -> String {
    let device = holder.devices.iter().find(|device| batch.device.as_ref() == Some(&device.id));
    match (device, batch.form) {
        (Some(device), _) => format!("on {}", wallet_name(holder, device)),
        (None, Some(CopyForm::Claim169)) => "as a printed QR code".into(),
        (None, Some(CopyForm::Jwt)) => "as a JWT, issued through the API".into(),
        (None, _) => "issued through the API".into(),
    }
}

pub fn code_name(holder: &HolderSummary, code: &OpenEnrollment) -> String {
    let Some(offer) = &code.offer else { return "Enrolment code".into() };
    let offered = holder.documents.iter().filter(|it| offer.doc_types.contains(&it.doc_type));
    format!("Offer: {}", offered.map(|it| it.name.as_str()).collect::<Vec<_>>().join(", "))
}

fn kind_of(device: &Device) -> &'static str {
    if device.is_enrolled() { "Enrolled by a code" } else { "Took an offer" }
}

const BATCHES_IN_VIEW: usize = 6;

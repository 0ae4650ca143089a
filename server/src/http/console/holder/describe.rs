//! What each deed would do to this holder, as things stand.

use maud::{Markup, html};
use mdoc_authority::register::{HolderSummary, NamedDocument, Standing};
use mdoc_authority::{LiveBatch, Refusal, SetBy, Status, Until};

use super::deeds::Deed;
use super::standing::{by_dates, verdict};
use super::wallets::{added, batches_on, code_name, count_copies, place_of, wallet_name};
use crate::http::console::frame::confirmation::Confirmation;
use crate::http::console::frame::field::Field;
use crate::http::console::frame::form::Form;
use crate::http::console::frame::visit::Visit;
use crate::http::console::frame::widgets::{code, hidden, text, theirs};
use crate::http::console::frame::words::{count, day};

/// `sent` is a form that was refused. It fails if the deed no longer applies.
pub fn describe(
    deed: Deed,
    visit: &Visit,
    holder: &HolderSummary,
    sent: Option<&Form>,
) -> Result<Confirmation, Refusal> {
    let subject = Subject { visit, holder, sent, item: visit.query.get("item") };
    let page = match deed {
        Deed::Suspend => subject.suspend()?,
        Deed::Resume => subject.resume()?,
        Deed::Revoke => subject.revoke()?,
        Deed::RevokeCopies => subject.revoke_copies()?,
        Deed::EraseDocument => subject.erase_document()?,
        Deed::Offer => subject.offer()?,
        Deed::Enrol => subject.enrol(),
        Deed::CutOff => subject.cut_off()?,
        Deed::CancelCode => subject.cancel_code()?,
        Deed::RetrievalOff => subject.retrieval_off(),
        Deed::RetrievalOn => subject.retrieval_on(),
        Deed::Erase => subject.erase(),
    };
    Ok(Confirmation { is_final: deed.is_final(), ..page })
}

pub fn named(holder: &HolderSummary) -> Markup {
    let name = holder.particulars().and_then(|it| it.name.as_deref());
    html! { @if let Some(name) = name { (theirs(name)) ", " } "holder id " (code(holder.id.as_str())) }
}

/// What revoking these batches ends, and what it cannot.
pub fn effects_on_copies<'a>(
    holder: &HolderSummary,
    batches: impl IntoIterator<Item = &'a LiveBatch>,
) -> Vec<Markup> {
    let mut places: Vec<(String, Vec<&LiveBatch>)> = Vec::new();
    for live in batches {
        let place = place_of(holder, live);
        match places.iter_mut().find(|(known, _)| *known == place) {
            Some((_, there)) => there.push(live),
            None => places.push((place, vec![live])),
        }
    }
    let revoked = html! {
        @if places.is_empty() { "There is no live signed copy to revoke." } @else {
            strong { "These are revoked for good:" }
            ul { @for (place, there) in places { li { (count_copies(there)) " " (theirs(&place)) } } }
            "A reader notices when it next fetches the status list."
        }
    };
    vec![revoked, text(BEYOND_REACH)]
}

struct Subject<'a> {
    visit: &'a Visit,
    holder: &'a HolderSummary,
    sent: Option<&'a Form>,
    item: &'a str,
}

impl Subject<'_> {
    fn suspend(&self) -> Result<Confirmation, Refusal> {
        let document = self.unrevoked_document()?;
        let status = &document.status;
        let mut effects =
            vec![text("Readers and wallets are refused this document until the suspension ends.")];
        effects.extend(effects_on_copies(self.holder, &document.copies));
        effects.push(text("Afterwards, the holder's wallet must fetch new copies."));
        if status.status == Status::Suspended {
            effects.push(html! { strong { "It is suspended already, and this replaces that suspension:" } (verdict(self.visit, document)) });
        }
        let last_day = status.until.map(|until| match until {
            Until::LastDay(last) => last.to_string(),
            Until::Time(end) => self.visit.clock.local(end).date().to_string(),
        });
        let reason =
            self.sent.map_or(status.reason.as_deref().unwrap_or_default(), |it| it.get("reason"));
        let until = self.sent.map_or(last_day.as_deref().unwrap_or_default(), |it| it.get("until"));
        let fields = html! {
            (Field::new("reason", "Reason", reason).hint(REASON_HINT).required(true).input("text"))
            @if let Some(Until::Time(end)) = status.until { (hidden("exact_end", &end.to_string())) }
            (Field::new("until", "Last day", until).hint("It ends by itself after this day. Leave it empty to suspend until someone resumes it.").input("date"))
        };
        Ok(Confirmation {
            fields,
            ..self.on_document(document, "Suspend this document?", effects, "Yes, suspend it")
        })
    }

    fn resume(&self) -> Result<Confirmation, Refusal> {
        let document = self.unrevoked_document()?;
        if document.status.status != Status::Suspended {
            return Err(Refusal::Conflict(
                "this document is not suspended; someone may have resumed it".into(),
            ));
        }
        let mut effects = vec![
            html! { "The suspension is lifted. " @if let Some(reason) = &document.status.reason { "Its reason was: " (theirs(reason)) } },
            text(
                "The copies that it revoked stay revoked, so the holder's wallet must fetch new ones.",
            ),
        ];
        if document.standing_by_dates != Standing::InForce {
            effects.push(html! { strong { "The document will still not be in force. " } (by_dates(self.visit, document)) });
        }
        if document.status.set_by != SetBy::Operator {
            effects.push(html! { strong { "A sync suspended it, and the next may do so again unless its file changes." } });
        }
        Ok(self.on_document(document, "Resume this document?", effects, "Yes, resume it"))
    }

    fn revoke(&self) -> Result<Confirmation, Refusal> {
        let document = self.unrevoked_document()?;
        let mut effects = vec![text(
            "The document ends for good. It cannot be resumed: only a reissue gives the holder a new one.",
        )];
        effects.extend(effects_on_copies(self.holder, &document.copies));
        let reason = self.sent.map_or("", |form| form.get("reason"));
        let fields =
            Field::new("reason", "Reason", reason).hint(REASON_HINT).required(true).input("text");
        Ok(Confirmation {
            fields,
            ..self.on_document(document, "Revoke this document?", effects, "Yes, revoke it")
        })
    }

    fn revoke_copies(&self) -> Result<Confirmation, Refusal> {
        let document = self.document()?;
        let live = document.copies.iter().find(|live| live.id == self.item);
        let live = live.ok_or_else(|| gone("these copies are no longer live"))?;
        let mut effects = effects_on_copies(self.holder, [live]);
        effects.push(text("The document stays as it is. A wallet can fetch new copies, so for a lost phone, cut the wallet off instead."));
        Ok(self.on_document(document, "Revoke these copies?", effects, "Yes, revoke the copies"))
    }

    fn erase_document(&self) -> Result<Confirmation, Refusal> {
        let document = self.document()?;
        let mut effects =
            vec![text("Its record is deleted, with the tokens and offers that would release it.")];
        effects.extend(effects_on_copies(self.holder, &document.copies));
        effects.push(text("If it is the holder's last document, the holder is erased too."));
        Ok(self.on_document(document, "Erase this document?", effects, "Yes, erase the document"))
    }

    fn offer(&self) -> Result<Confirmation, Refusal> {
        let mut effects = vec![
            text(
                "You get a QR code, and a number of six digits. With both, one wallet app can fetch this document.",
            ),
            html! { strong { "Whoever has both gets the document, so be sure that you are speaking to the holder." } },
        ];
        effects.extend(self.other_codes());
        let page = self.on_document(
            self.document()?,
            "Offer this document to a wallet",
            effects,
            "Make the offer",
        );
        Ok(Confirmation { fields: self.lifetime(), ..page })
    }

    fn enrol(&self) -> Confirmation {
        let mut effects = vec![
            text(
                "You get a QR code that enrols one device with the authority's own wallet app. For any other wallet, offer a document instead.",
            ),
            html! { strong { "Whoever uses it can release all of this holder's documents from then on." } },
        ];
        effects.extend(self.other_codes());
        Confirmation {
            fields: self.lifetime(),
            ..self.on_holder(text("A new device"), "Enrol a device", effects, "Make the code")
        }
    }

    fn cut_off(&self) -> Result<Confirmation, Refusal> {
        let device = self.holder.devices.iter().find(|device| device.id == self.item);
        let device = device.ok_or_else(|| gone("this wallet has been cut off already"))?;
        let mut effects = vec![text(
            "This wallet can no longer fetch copies or release anything, and the codes that it has made stop working.",
        )];
        effects.extend(
            effects_on_copies(self.holder, batches_on(self.holder, device)).into_iter().take(1),
        );
        effects.push(text("The holder's documents and other wallets stay as they are. If the phone is found, it needs a new offer or code."));
        if !self.holder.enrollments.is_empty() {
            effects.push(text(
                "The holder has open codes or offers. If one may be on this phone, cancel it too.",
            ));
        }
        let what = html! { (theirs(&wallet_name(self.holder, device))) ", added " (added(self.visit, device)) ", id " (format!("{:.8}", device.id)) };
        Ok(self.on_holder(what, "Cut off this wallet?", effects, "Yes, cut it off"))
    }

    fn cancel_code(&self) -> Result<Confirmation, Refusal> {
        let open = self.holder.enrollments.iter().find(|open| open.id == self.item);
        let open = open.ok_or_else(|| {
            gone("this code is no longer open. If it was used, its wallet is on the holder's page")
        })?;
        let what = html! { (code_name(self.holder, open)) ", which works until " (self.visit.time(open.expires_at)) };
        Ok(self.on_holder(
            what,
            "Cancel this code?",
            vec![text("No wallet can use it any more. You can make a new one.")],
            "Yes, cancel the code",
        ))
    }

    fn retrieval_off(&self) -> Confirmation {
        let effects = vec![
            text(
                "Readers can no longer fetch this holder's documents from the server, until the authority turns it on again.",
            ),
            text(
                "Every token that has been made is withdrawn for good. Signed copies on wallets keep working.",
            ),
        ];
        self.on_holder(
            text("Server retrieval"),
            "Turn server retrieval off?",
            effects,
            "Yes, turn it off",
        )
    }

    fn retrieval_on(&self) -> Confirmation {
        let effect = match self.holder.retrieval.off_by_holder {
            true => {
                "The authority's block is lifted. Retrieval stays off, because the holder has turned it off too."
            }
            false => "Readers can fetch this holder's documents again, with new tokens.",
        };
        self.on_holder(
            text("Server retrieval"),
            "Turn server retrieval on?",
            vec![text(effect)],
            "Yes, turn it on",
        )
    }

    fn erase(&self) -> Confirmation {
        let HolderSummary { documents, devices, .. } = self.holder;
        let mut effects = vec![html! {
            "The holder is deleted, with " (count(documents.len(), "document", "documents")) ", "
            (count(devices.len(), "wallet", "wallets")) ", and every token and code."
        }];
        effects.extend(effects_on_copies(self.holder, documents.iter().flat_map(|it| &it.copies)));
        effects.push(text("Their audit entries stay, but nothing leads from them to the holder. Backups still hold the record, and so may sheets that were uploaded in the last day and drafts of the last two hours."));
        effects.push(text(
            "If the holder is still in the file of a later import, that adds them again.",
        ));
        let born = self.holder.particulars().and_then(|it| it.birth_date);
        let what = html! { "Everything about this holder" @if let Some(born) = born { ", born on " (day(born)) } };
        Confirmation {
            version: self.holder.tag(),
            ..self.on_holder(what, "Erase this holder?", effects, "Yes, erase the holder")
        }
    }

    fn other_codes(&self) -> Option<Markup> {
        let open = self.holder.enrollments.len();
        let words = format!(
            "The holder has {} already, and a new one cancels none.",
            count(open, "open code or offer", "open codes or offers")
        );
        (open > 0).then(|| html! { strong { (words) } })
    }

    fn lifetime(&self) -> Markup {
        let seconds = self.sent.map_or("", |form| form.get("seconds"));
        Field::new("seconds", "It works for", seconds).select(LIFETIMES)
    }

    fn on_document(
        &self,
        document: &NamedDocument,
        title: &str,
        effects: Vec<Markup>,
        button: &str,
    ) -> Confirmation {
        let what = html! { (document.name) " " (theirs(document.particulars.number.as_deref().unwrap_or_default())) };
        Confirmation {
            version: document.tag.clone(),
            ..self.on_holder(what, title, effects, button)
        }
    }

    fn on_holder(
        &self,
        what: Markup,
        title: &str,
        effects: Vec<Markup>,
        button: &str,
    ) -> Confirmation {
        let subject = html! { (what) small { (named(self.holder)) } };
        Confirmation {
            title: title.into(),
            subject,
            effects,
            button: button.into(),
            ..Confirmation::default()
        }
    }

    fn document(&self) -> Result<&NamedDocument, Refusal> {
        let found =
            self.holder.documents.iter().find(|it| it.doc_type == self.visit.query.get("doctype"));
        found.ok_or_else(|| gone("the holder has no such document"))
    }

    fn unrevoked_document(&self) -> Result<&NamedDocument, Refusal> {
        let document = Some(self.document()?).filter(|it| it.status.status != Status::Revoked);
        document.ok_or_else(|| {
            Refusal::Conflict("this document has been revoked, which is final".into())
        })
    }
}

fn gone(words: &str) -> Refusal {
    Refusal::NotFound(words.into())
}

const BEYOND_REACH: &str = "A printed QR code that was issued without a status entry cannot be revoked, and is not listed here. If there is one, it still verifies until it expires.";
const REASON_HINT: &str = "Colleagues see it, and so does the holder in their subject access report. At most 200 characters.";
const LIFETIMES: [(&str, &str); 4] = [
    ("900", "15 minutes: the holder is here"),
    ("86400", "1 day"),
    ("604800", "7 days"),
    ("2592000", "30 days: it goes by post"),
];

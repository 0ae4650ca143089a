//! What saving would change, and what it would end.

use maud::{Markup, html};
use mdoc_authority::Status;
use mdoc_authority::register::{HolderSummary, NamedDocument, Preview, Standing};
use mdoc_core::Record;

use super::draft::Draft;
use crate::http::console::frame::visit::Visit;
use crate::http::console::frame::widgets::{Tone, message, table, text};
use crate::http::console::frame::words::label;
use crate::http::console::holder::{effects_on_copies, show_value, standing_badge};

pub struct Review<'a> {
    pub preview: &'a Preview,
    /// `None` for a new one.
    pub existing: Option<(&'a HolderSummary, &'a NamedDocument)>,
    pub is_reissue: bool,
}

impl Review<'_> {
    /// Whether saving ends something for good.
    pub fn is_final(&self) -> bool {
        let has_copies = self.existing.is_some_and(|(_, document)| !document.copies.is_empty());
        self.is_reissue || has_copies && self.preview.revokes_copies
    }

    pub fn show(&self, visit: &Visit, draft: &Draft) -> Markup {
        let Preview { record, changed, warnings, .. } = self.preview;
        let value = |record: Option<&Record>, namespace: &str, id: &str| match record
            .and_then(|it| it.get(namespace, id))
        {
            Some(value) => show_value(visit, id, value),
            None => html! { span.soft { "Nothing" } },
        };
        let slots = draft
            .slots
            .iter()
            .filter(|it| changed.contains(&(it.namespace.clone(), it.id.clone())));
        let changes = match self.existing {
            Some((_, old)) => table(
                ["What", "Now", "After saving"],
                slots.map(|it| {
                    [
                        text(label(&it.id)),
                        value(Some(&old.record), &it.namespace, &it.id),
                        value(Some(record), &it.namespace, &it.id),
                    ]
                }),
                "No value changes.",
            ),
            None => table(
                ["What", "Value"],
                slots.map(|it| [text(label(&it.id)), value(Some(record), &it.namespace, &it.id)]),
                "",
            ),
        };
        html! {
            @if !warnings.is_empty() {
                (message(Tone::Warn, html! {
                    p { strong { "This can be saved, but check it:" } }
                    ul { @for warning in warnings { li { (label(&warning.element)) " " (warning.message) "." } } }
                }))
            }
            h2 { "What changes" }
            div.changes { (changes) }
            h2 { "What this does" }
            ul.effects { @for effect in self.effects() { li { (effect) } } }
        }
    }

    fn effects(&self) -> Vec<Markup> {
        let mut all = Vec::new();
        match self.existing {
            None if self.preview.is_new_holder => all.push(text("A new holder is added, with this document.")),
            None => all.push(html! { strong { "There is a holder with this id already, and the document becomes theirs." } " Go back if this is someone else." }),
            Some((holder, old)) if self.is_reissue => {
                all.push(text("The old document ends, with its tokens and offers. A new one takes its place, and is active."));
                if old.status.status != Status::Active {
                    all.push(html! { strong { "The old one is " (old.status.status.name()) ". Reissuing lifts that: the holder will have an active document again." } });
                }
                all.extend(effects_on_copies(holder, &old.copies));
            }
            Some((holder, old)) if self.preview.revokes_copies => {
                all.extend(effects_on_copies(holder, &old.copies));
                all.push(text("The holder's wallets can fetch new copies, with the new values."));
            }
            Some(_) => all.push(text("Signed copies keep their old values, and stay valid until they expire: this server is set up not to revoke them.")),
        }
        if let Some((_, old)) =
            self.existing.filter(|(_, old)| !self.is_reissue && old.status.status != Status::Active)
        {
            all.push(html! { "The document stays " (old.status.status.name()) "." });
        }
        if self.preview.standing != Standing::InForce {
            all.push(html! { "By its dates it will be " (standing_badge(self.preview.standing)) });
        }
        if self.existing.is_some() {
            all.push(text("If the register is loaded from another system, change the record there too, or the next import puts the old values back."));
        }
        all
    }
}

//! A page that says what an action will do, and asks whether to go on.

use actix_web::HttpResponse;
use maud::{Markup, html};
use mdoc_authority::Refusal;

use super::form::Form;
use super::visit::{Frame, Visit};
use super::widgets::{alert_of, hidden};

#[derive(Default)]
pub struct Confirmation {
    pub title: String,
    /// Whom or what it is about.
    pub subject: Markup,
    /// What will happen, a sentence or two in each.
    pub effects: Vec<Markup>,
    pub fields: Markup,
    pub button: String,
    /// Whether it ends something for good.
    pub is_final: bool,
    /// Of what the page shows, so that the form does nothing once that has changed.
    pub version: String,
}

impl Confirmation {
    /// `refusal` is that of the form that has just been sent.
    pub fn show(self, visit: &Visit, frame: Frame, refusal: Option<&Refusal>) -> HttpResponse {
        let way_out = frame.back.as_ref().map_or("/", |(_, address)| address);
        let form = html! {
            (hidden("version", &self.version))
            (self.fields)
            @if self.is_final { (acknowledgement(FOR_GOOD)) }
            p.actions {
                button class=(if self.is_final { "danger" } else { "primary" }) { (self.button) }
                a.button href=(way_out) { "Go back" }
            }
        };
        let content = html! {
            (alert_of(refusal))
            div.card.narrow {
                p.subject { (self.subject) }
                h2 { "What this does" }
                ul.effects { @for effect in &self.effects { li { (effect) } } }
                (visit.form(&form))
            }
        };
        visit.page(Frame { title: self.title, ..frame }.refused(refusal), &content)
    }
}

/// The second click of a double click can land on a button of the next page, but cannot also tick this.
pub fn acknowledgement(words: &str) -> Markup {
    html! { label.choice.acknowledgement { input type="checkbox" name="understood" value="yes" required autocomplete="off"; span { (words) } } }
}

pub fn check_acknowledged(form: &Form) -> Result<(), Refusal> {
    let unticked =
        || Refusal::BadValue("nothing was done; tick the box to say that you understand".into());
    form.filled("understood").map(drop).ok_or_else(unticked)
}

pub const FOR_GOOD: &str = "I understand that what this ends cannot be brought back.";

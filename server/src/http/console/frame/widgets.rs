//! Small pieces of pages.

use maud::{Markup, html};
use mdoc_authority::Refusal;

use super::words::{explain, number};

#[derive(Clone, Copy, PartialEq)]
pub enum Tone {
    Good,
    Warn,
    Bad,
    Soft,
}

impl Tone {
    pub fn class(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Warn => "warn",
            Self::Bad => "bad",
            Self::Soft => "soft",
        }
    }
}

pub fn badge(tone: Tone, words: &str) -> Markup {
    html! { span class={ "badge " (tone.class()) } { (words) } }
}

/// It takes the focus, so that a screen reader starts with it.
pub fn alert(content: impl maud::Render) -> Markup {
    html! { div.message.bad role="alert" tabindex="-1" autofocus { (content) } }
}

pub fn alert_of(refusal: Option<&Refusal>) -> Markup {
    html! { @if let Some(refusal) = refusal { (alert(explain(refusal))) } }
}

pub fn message(tone: Tone, content: impl maud::Render) -> Markup {
    html! { div class={ "message " (tone.class()) } { (content) } }
}

pub fn card(heading: &str, content: impl maud::Render) -> Markup {
    html! { section.card { h2 { (heading) } (content) } }
}

/// `empty` stands in the table's place when there is no row. On a narrow screen each row becomes a list.
pub fn table<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [Markup; N]>,
    empty: &str,
) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if rows.is_empty() { p.soft { (empty) } } @else {
            table {
                thead { tr { @for name in heading { th scope="col" { @if name.is_empty() { span.unseen { "Action" } } (name) } } } }
                tbody {
                    @for row in rows {
                        tr { @for (name, cell) in heading.iter().zip(row) { td data-name=[(!name.is_empty()).then_some(name)] { (cell) } } }
                    }
                }
            }
        }
    }
}

pub fn figures<'a>(all: impl IntoIterator<Item = (&'a str, usize)>) -> Markup {
    html! { dl.figures { @for (name, figure) in all { div { dt { (name) } dd { (number(figure)) } } } } }
}

/// A link that looks like a button. `of` tells it from others with the same words, for those who hear the page.
pub fn action(words: &str, of: &str, address: &str) -> Markup {
    html! { a.button href=(address) { (words) @if !of.is_empty() { span.unseen { " " (of) } } } }
}

/// The same, for one that leads to the confirmation of something that cannot be undone.
pub fn grave_action(words: &str, of: &str, address: &str) -> Markup {
    html! { a.button.grave href=(address) { (words) "…" @if !of.is_empty() { span.unseen { " " (of) } } } }
}

pub fn hidden(name: &str, value: &str) -> Markup {
    html! { input type="hidden" name=(name) value=(value); }
}

pub fn text(value: impl std::fmt::Display) -> Markup {
    html! { (value) }
}

/// Someone's own words, which cannot turn the words around them from right to left.
pub fn theirs(value: &str) -> Markup {
    html! { bdi { (value) } }
}

pub fn code(value: &str) -> Markup {
    html! { code { (value) } }
}

/// For our own messages, which have their commands between backticks.
pub fn with_code(message: &str) -> Markup {
    html! { @for (position, part) in message.split('`').enumerate() { @if position % 2 == 1 { code { (part) } } @else { (part) } } }
}

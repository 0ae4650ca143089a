//! What someone is told once their form has been carried out. It is kept in the database, and an address
//! only names it, so no link can claim that something was done.

use jiff::Timestamp;
use maud::{Markup, html};
use mdoc_authority::LocalClock;
use mdoc_authority::access::Sessions;
use mdoc_core::encoding::base64;
use mdoc_core::qr::QrCode;
use serde::{Deserialize, Serialize};

use super::widgets::Tone;
use super::words::sentence;

#[derive(Clone, Serialize, Deserialize)]
pub struct Receipt {
    /// The page that shows it.
    pub to: String,
    pub at: Timestamp,
    words: String,
    warnings: Vec<String>,
    secret: Option<Secret>,
    is_done: bool,
    /// Whether the form has ended its sender's own session. The page for signing in then shows it.
    pub ends_session: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Secret {
    /// With its name.
    Text(String, String),
    /// For a wallet. `id` is what the holder's page lists it by.
    Code { id: String, content: String, tx_code: Option<String>, until: Timestamp },
}

impl Receipt {
    pub fn done(to: impl Into<String>, words: impl Into<String>) -> Self {
        Self {
            to: to.into(),
            at: Timestamp::UNIX_EPOCH,
            words: words.into(),
            warnings: Vec::new(),
            secret: None,
            is_done: true,
            ends_session: false,
        }
    }

    /// For what was not done, or may not have been.
    pub fn doubtful(to: impl Into<String>, words: impl Into<String>) -> Self {
        Self { is_done: false, ..Self::done(to, words) }
    }

    pub fn with_warnings(self, warnings: impl IntoIterator<Item = String>) -> Self {
        Self { warnings: warnings.into_iter().collect(), ..self }
    }

    pub fn with_secret(self, secret: Option<Secret>) -> Self {
        Self { secret, ..self }
    }

    pub fn ending_session(self, ends_session: bool) -> Self {
        Self { ends_session, ..self }
    }

    /// A code that has been used or cancelled is no longer shown.
    pub fn forget_code_unless(&mut self, is_open: impl Fn(&str) -> bool) {
        if self.secret.take_if(|it| matches!(it, Secret::Code { id, .. } if !is_open(id))).is_some()
        {
            self.words += " It has been used or cancelled since, or has expired.";
        }
    }

    pub fn show(&self, clock: &LocalClock) -> Markup {
        let tone = if self.is_done && self.warnings.is_empty() { Tone::Good } else { Tone::Warn };
        html! {
            div class={ "message " (tone.class()) } role="status" tabindex="-1" autofocus {
                p.unprinted[matches!(self.secret, Some(Secret::Code { .. }))] { strong { (self.words) } " " span.soft { (clock.local(self.at).strftime("(%H:%M)")) } }
                @for warning in &self.warnings { p { (sentence(warning)) } }
                @if let Some(secret) = &self.secret { (secret.show(clock)) }
            }
        }
    }
}

impl Secret {
    fn show(&self, clock: &LocalClock) -> Markup {
        let passing = html! { "This page shows it for " (Sessions::RECEIPT_MINUTES) " minutes, and nothing shows it after that." };
        match self {
            Self::Text(name, secret) => {
                html! { p { "Copy the " (name) " now. " (passing) } code.secret { (secret) } }
            }
            Self::Code { content, tx_code, until, .. } => {
                let picture = QrCode::new(content).and_then(|qr| qr.to_png()).unwrap_or_default();
                html! {
                    div.handover {
                        img.qr alt="The QR code for the holder's wallet" src={ "data:image/png;base64," (base64(picture)) };
                        div {
                            @let end = clock.local(*until).strftime("%-d %B %Y, %H:%M").to_string();
                            p.unprinted { "Have the holder scan this with their wallet. It works once, until " (end) ". " (passing) }
                            div.printed {
                                p { "To get your document on your phone, open your wallet app and scan this code. It works once, until " (end) "." }
                                @if tx_code.is_some() { p { "The app will ask for a number of six digits, which you get from us separately." } }
                                p { "Show this page to nobody else. If you did not ask for it, tell the authority that issued your document." }
                            }
                            @if let Some(digits) = tx_code {
                                p.unprinted { "Their wallet will ask for this number. Tell it to them by another way than the QR code; it is left out when you print this page." }
                                code.secret.digits.unprinted { (digits) }
                            }
                            details { summary { "The QR code as text" } code.secret { (content) } }
                        }
                    }
                }
            }
        }
    }
}

/// The name of the receipt of a form that has ended its own session.
pub const FAREWELL: &str = "farewell";

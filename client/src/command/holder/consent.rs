//! `mdoc-client holder consent`.

use std::time::{Duration, Instant};

use mdoc_client::holder::{ConsentRequest, Consents};
use mdoc_client::{Error, NetError};
use mdoc_core::ErrorCode;
use mdoc_core::encoding::printable;
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, note};
use serde_json::json;

use super::approval::ApprovalFlag;
use super::failure::explain;
use super::history::{self, Event};
use super::wallet::{Wallet, WalletFlags};

/// Wait for one reader's request, and answer it
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Consent {
    #[command(flatten)]
    wallet: WalletFlags,
    #[command(flatten)]
    approval: ApprovalFlag,
    /// How long to wait for a reader
    #[arg(long, value_name = "SECONDS", default_value_t = 120)]
    wait: u32,
}

impl Consent {
    pub async fn run(self) -> Result<Report, Failure> {
        self.approval.check()?;
        let wallet = self.wallet.open()?;
        let deadline = Instant::now() + Duration::from_secs(self.wait.into());
        let mut seen = None;
        loop {
            let news = next(&wallet, seen.as_ref(), deadline).await?;
            // What is left over from an earlier code must not pass for the reader who stands there now.
            let on_show = history::code_on_show(&wallet.folder)?;
            let is_current =
                |hash: &String| on_show.as_ref().is_none_or(|(_, shown)| shown == hash);
            let is_recent = |at| on_show.as_ref().is_some_and(|(shown_at, _)| at >= *shown_at);
            let request = news
                .requests
                .iter()
                .rfind(|each| is_current(&each.token_sha256) || is_recent(each.asked_at));
            for notice in &news.cancelled {
                history::add(&wallet.folder, Event::Cancelled)?;
                // Another device may have dismissed it first.
                let _ = wallet.enrolled()?.dismiss(notice).await;
                if request.is_none() && is_current(&notice.token_sha256) {
                    return Ok(cancelled());
                }
                note(format_args!("warning: earlier, {}", Error::Cancelled));
            }
            if let Some(request) = request {
                return self.answer(&wallet, request).await;
            }
            if Instant::now() >= deadline {
                return Err(Failure::refused(
                    ErrorCode::NoAnswer,
                    format!("no reader asked within {} seconds", self.wait),
                ));
            }
            if seen.replace(news).is_none() {
                note("Waiting for a reader…");
            }
        }
    }

    async fn answer(&self, wallet: &Wallet, request: &ConsentRequest) -> Result<Report, Failure> {
        let approval = self.approval.decide(request)?;
        match wallet.enrolled()?.answer(request, &approval).await {
            Err(Error::Cancelled) => {
                return Ok(history::add(&wallet.folder, Event::Cancelled).map(|()| cancelled())?);
            }
            outcome => outcome.map_err(explain)?,
        }
        let (approved, refused) = request.outcome(&approval);
        let names: Vec<_> = approved.iter().map(|each| printable(&each.id)).collect();
        let text = if names.is_empty() {
            "Nothing is shared.".into()
        } else {
            format!("Approved {}.", names.join(", "))
        };
        let report = Report::new(
            text,
            json!({"reader": request.reader, "approved": approved, "refused": refused, "cancelled": false}),
        );
        history::add(
            &wallet.folder,
            Event::Answered { reader: request.reader.clone(), approved, refused },
        )?;
        Ok(report)
    }
}

/// The first call does not wait, so that a wrong address or a revoked device shows at once.
async fn next(
    wallet: &Wallet,
    seen: Option<&Consents>,
    deadline: Instant,
) -> Result<Consents, Failure> {
    let Some(seen) = seen else {
        return wallet
            .enrolled()?
            .consents(&Consents::default(), Duration::ZERO)
            .await
            .map_err(explain);
    };
    loop {
        match wallet
            .enrolled()?
            .consents(seen, deadline.saturating_duration_since(Instant::now()).max(PAUSE))
            .await
        {
            // A replica that restarts is away for a moment.
            Err(Error::Network(
                NetError::Broken(_)
                | NetError::Unreachable { .. }
                | NetError::Status { status: 502..=504, .. },
            )) if Instant::now() < deadline => tokio::time::sleep(PAUSE).await,
            outcome => return outcome.map_err(explain),
        }
    }
}

fn cancelled() -> Report {
    let message = Error::Cancelled.to_string();
    Report::new(format!("Warning: {message}."), json!({"cancelled": true})).negative_if(
        true,
        ErrorCode::Cancelled,
        &message,
    )
}

const PAUSE: Duration = Duration::from_secs(1);

const EXAMPLES: &str = "\
Examples:
  mdoc-client holder consent --wallet wallet
  mdoc-client holder consent --wallet wallet --approve age_over_18,portrait";

//! `mdoc-client holder consent`.

use std::time::{Duration, Instant};

use mdoc_client::holder::{ConsentRequest, Consents};
use mdoc_client::{Error, NetError};
use mdoc_core::encoding::printable;
use mdoc_kit::command::{Failure, Report, note};
use serde_json::json;

use super::approval::ApprovalFlag;
use super::history::{self, Event};
use super::wallet::{Wallet, WalletFlags};
use crate::retrieve::explain;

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
        let consents = self.wait_for_news(&wallet).await?;
        for id in &consents.cancelled {
            history::add(&wallet.folder, Event::Cancelled)?;
            // Another device may have dismissed it first.
            let _ = wallet.holder.dismiss(id).await;
        }
        // Of several, the newest is the reader who stands there now.
        match consents.requests.last() {
            Some(request) if consents.cancelled.is_empty() => self.answer(&wallet, request).await,
            Some(request) => {
                note(format_args!("warning: earlier, {}", Error::Cancelled));
                self.answer(&wallet, request).await
            }
            None => Ok(cancelled()),
        }
    }

    async fn wait_for_news(&self, wallet: &Wallet) -> Result<Consents, Failure> {
        let (started, patience, mut has_answered) =
            (Instant::now(), Duration::from_secs(self.wait.into()), false);
        loop {
            let left = patience.saturating_sub(started.elapsed());
            // The first call does not wait, so that a wrong address or a revoked device shows at once.
            let wait = if has_answered { left.max(PAUSE) } else { Duration::ZERO };
            match wallet.holder.consents(&Consents::default(), wait).await {
                Ok(news) if !(news.requests.is_empty() && news.cancelled.is_empty()) => {
                    return Ok(news);
                }
                Ok(_) if !has_answered => note("Waiting for a reader…"),
                Ok(_) if left < patience && started.elapsed() >= patience => {}
                // A replica that restarts ends its waits early, and is away for a moment.
                Ok(_)
                | Err(Error::Network(
                    NetError::Broken(_)
                    | NetError::Unreachable { .. }
                    | NetError::Status { status: 503, .. },
                )) if has_answered => tokio::time::sleep(PAUSE / 4).await,
                outcome => drop(outcome.map_err(explain)?),
            }
            has_answered = true;
            if started.elapsed() >= patience {
                return Err(Failure::refused(format!(
                    "no reader asked within {} seconds",
                    self.wait
                )));
            }
        }
    }

    async fn answer(&self, wallet: &Wallet, request: &ConsentRequest) -> Result<Report, Failure> {
        let approval = self.approval.decide(request)?;
        match wallet.holder.answer(request, &approval).await {
            Err(Error::Cancelled) => {
                return Ok(history::add(&wallet.folder, Event::Cancelled).map(|()| cancelled())?);
            }
            outcome => outcome.map_err(explain)?,
        }
        let (approved, refused): (Vec<_>, Vec<_>) =
            request.elements.iter().cloned().partition(|each| approval.gives(each));
        let names: Vec<_> = approved.iter().map(|each| printable(&each.id)).collect();
        let text = if names.is_empty() {
            "Approved nothing.".into()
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

fn cancelled() -> Report {
    let message = Error::Cancelled.to_string();
    Report::new(format!("Warning: {message}."), json!({"cancelled": true, "error": message}))
        .negative_if(true)
}

const PAUSE: Duration = Duration::from_secs(1);

const EXAMPLES: &str = "\
Examples:
  mdoc-client holder consent --wallet wallet
  mdoc-client holder consent --wallet wallet --approve age_over_18,portrait";

//! `mdoc-client holder consent`.

use std::time::Duration;

use mdoc_client::Error;
use mdoc_core::ErrorCode;
use mdoc_core::encoding::printable;
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, note};
use serde_json::json;

use super::approval::ApprovalFlag;
use super::folder::WalletFlags;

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
        let mut waited = wallet.next_request(Duration::ZERO).await;
        if self.wait > 0 && matches!(waited, Ok(None)) {
            note("Waiting for a reader…");
            waited = wallet.next_request(Duration::from_secs(self.wait.into())).await;
        }
        let request = match waited {
            Err(Error::Cancelled) => return Ok(cancelled()),
            outcome => outcome.map_err(self.wallet.explain())?.ok_or_else(|| {
                let message = format!("no reader asked within {} seconds", self.wait);
                Failure::refused(ErrorCode::NoAnswer, message)
            })?,
        };

        let approval = self.approval.decide(&request)?;
        match wallet.answer(&request, &approval).await {
            Err(Error::Cancelled) => return Ok(cancelled()),
            Err(error) if error.code() == ErrorCode::OutcomeUnknown => {
                let message = format!(
                    "{error}. The reader may have your answer; `holder status` finds out, and mends the history"
                );
                return Err(Failure::refused(error.code(), message));
            }
            outcome => outcome.map_err(self.wallet.explain())?,
        }
        let (approved, refused) = request.outcome(&approval);
        let names: Vec<_> = approved.iter().map(|each| printable(&each.id)).collect();
        let text = if names.is_empty() {
            "Nothing is shared.".into()
        } else {
            format!("Approved {}.", names.join(", "))
        };
        Ok(Report::new(
            text,
            json!({"reader": request.reader, "approved": approved, "refused": refused, "cancelled": false}),
        ))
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

const EXAMPLES: &str = "\
Examples:
  mdoc-client holder consent --wallet wallet
  mdoc-client holder consent --wallet wallet --approve age_over_18,portrait";

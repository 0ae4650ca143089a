//! `mdoc-server check`.

use mdoc_authority::health::{Finding, check};
use mdoc_core::ErrorCode;
use mdoc_kit::Failure;
use mdoc_kit::command::{At, Report};
use serde_json::{Value as Json, json};

use super::arguments::ConfigFile;
use crate::http::Sockets;

/// Test everything that `serve` needs, changing nothing, and give a remedy for each problem
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  mdoc-server check --config server.toml\n\nExit codes: 0 it can serve; 1 it cannot; 2 the configuration cannot be read."
)]
pub struct Check {
    #[command(flatten)]
    config: ConfigFile,
    #[command(flatten)]
    at: At,
}

impl Check {
    pub fn run(self) -> Result<Report, Failure> {
        let config = self.config.load()?;
        let mut findings = check(&config, self.at.now())?;
        if let Err(failure) = Sockets::bind(&config) {
            findings.push(Finding {
                level: "warning",
                subject: "listeners".into(),
                message: failure.to_string(),
                remedy: "unless this server is running already, free that port or choose another"
                    .into(),
            });
        }

        let as_json = |Finding { level, subject, message, remedy }: &Finding| json!({"level": level, "subject": subject, "message": message, "remedy": remedy});
        let line = |Finding { level, subject, message, remedy }: &Finding| {
            let cause = if message.is_empty() {
                String::new()
            } else {
                format!(": {message}\n         Remedy: {remedy}.")
            };
            format!("{level:8} {subject}{cause}\n")
        };
        let errors = findings.iter().filter(|finding| finding.level == "error").count();
        let verdict = if errors == 0 {
            "The server can serve.".into()
        } else {
            format!("The server cannot serve: mend the {errors} marked as errors.")
        };
        Ok(Report::new(
            findings.iter().map(line).collect::<String>() + &verdict,
            json!({"ok": errors == 0, "findings": findings.iter().map(as_json).collect::<Json>()}),
        )
        .negative_if(errors > 0, ErrorCode::CheckFailed, &verdict))
    }
}

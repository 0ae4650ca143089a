//! `mdoc-verifier check`.

use std::sync::Arc;

use mdoc_core::ErrorCode;
use mdoc_kit::command::{Report, table};
use mdoc_kit::{Clock, Failure, SystemClock};
use mdoc_service::health::Level;

use super::config_file::ConfigFile;
use crate::health::Judgement;
use crate::service::Service;
use crate::setup::{Reach, Setup};
use crate::store::Store;

/// Try the configuration, the database and the trust lists, and say what needs doing
#[derive(clap::Args)]
#[command(
    after_help = "It exits with 1 if anything is failing.\n\nExample:\n  mdoc-verifier check --config verifier.toml"
)]
pub struct Check {
    #[command(flatten)]
    config: ConfigFile,
}

impl Check {
    pub fn run(self) -> Result<Report, Failure> {
        let clock: Arc<dyn Clock> = Arc::new(SystemClock);
        let setup = Setup::load(self.config.load()?, Reach::Public, &clock)?;
        let judgement = judge(setup, clock)?;
        let states = judgement.capabilities.iter();
        let mut text = table(states.map(|(name, state)| [*name, state.name()].map(String::from)));
        for finding in &judgement.findings {
            let level = finding.level.name();
            text += &format!(
                "\n{level}: {}: {}\n  {}\n",
                finding.subject, finding.message, finding.remedy
            );
        }
        let is_failing = judgement.findings.iter().any(|finding| finding.level == Level::Error);
        let report = Report::new(text, judgement.to_json());
        Ok(report.negative_if(
            is_failing,
            ErrorCode::CheckFailed,
            "something is failing; see the findings",
        ))
    }
}

fn judge(setup: Setup, clock: Arc<dyn Clock>) -> Result<Judgement, Failure> {
    let store = match Store::open(&setup.config) {
        Err(failure) if failure.code() == ErrorCode::Unavailable => {
            mdoc_net::block_on(setup.reader.refresh_lists()).map_err(Failure::internal)?;
            return Ok(Judgement::without_database(&setup, &failure, clock.now()));
        }
        store => store?,
    };
    let service = Service::new(setup, store, Reach::Public, clock);
    service.metrics.sessions.set(service.store.count_sessions(service.clock.now())?);
    let judgement = mdoc_net::block_on(async {
        service.setup().reader.refresh_lists().await;
        service.judgement().await
    });
    judgement.map_err(Failure::internal)
}

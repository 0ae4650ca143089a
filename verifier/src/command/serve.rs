//! `mdoc-verifier serve`.

use std::sync::Arc;
use std::time::Duration;

use mdoc_kit::command::Report;
use mdoc_kit::{Failure, SystemClock};
use mdoc_service::listeners::{StopSignals, exit_soon_after};
use mdoc_service::log::start_logging;

use super::config_file::ConfigFile;
use crate::http::{Running, Sockets};
use crate::service::Service;
use crate::setup::Reach;

/// Run the verifier until SIGTERM or Ctrl-C
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Serve {
    #[command(flatten)]
    config: ConfigFile,
}

impl Serve {
    pub fn run(self) -> Result<Report, Failure> {
        let config = self.config.load()?;
        start_logging(&config.log);
        let sockets = Sockets::bind(&config)?;
        let service = Service::open(config, Reach::Public, Arc::new(SystemClock))?;
        actix_web::rt::System::new().block_on(async {
            let mut signals = StopSignals::catch().map_err(Failure::internal)?;
            let running = Running::start(&service, sockets, |_| {})?;
            crate::jobs::start(&service);
            signals.wait().await;
            exit_soon_after(Duration::ZERO);
            running.stop().await;
            Ok(Report::silent())
        })
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-verifier serve --config verifier.toml
  MDOC_VERIFIER__API__LISTEN=10.1.0.5:9444 mdoc-verifier serve --config verifier.toml";
